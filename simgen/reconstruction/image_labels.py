"""Projecting a source's `image_labels` onto a block's scans."""

from collections.abc import Sequence

import numpy as np

from simgen import progress
from simgen.errors import SimgenError
from simgen.jit import parallel_map
from simgen.labels.projection import Labeller, project_labels
from simgen.log.images import ImageRef, image_refs
from simgen.log.log import Frame, Log
from simgen.log.poses import Trajectory, transform
from simgen.progress import logger
from simgen.storage.cache import key_of
from simgen.world.classes import PseudoLabels


def pseudo_labels_key(labeller: Labeller, log: Log, frames: Sequence[Frame]) -> str:
    def key(image: ImageRef) -> str:
        return key_of(labeller.key(log, image), image.geometry())

    return key_of(list(parallel_map(key, _covered(labeller, log, frames))))


def pseudo_labels_of(
    labeller: Labeller, log: Log, frames: Sequence[Frame], path: Trajectory
) -> PseudoLabels:
    def seen(frame: Frame) -> list[PseudoLabels]:
        if not (images := _covered(labeller, log, [frame])):
            return []
        found, points_m = [], transform(path.at(frame.time_s), frame.scan(labels=False).points_m)
        for image in images:
            try:
                labels = labeller.labels(log, image)
            except SimgenError as error:
                logger.warning("%s These labels are left out.", error)
                continue
            where = image.camera, image.world_from_camera(path)
            found.append(project_labels(points_m.astype(np.float32), labels, *where))
        return found

    parts = progress.counted(parallel_map(seen, frames), "Labelling from images", len(frames))
    nothing = PseudoLabels(np.empty((0, 3), np.float32), np.empty(0, np.uint16))
    return PseudoLabels.join([nothing, *(part for found in parts for part in found)])


def _covered(labeller: Labeller, log: Log, frames: Sequence[Frame]) -> list[ImageRef]:
    return [image for image in image_refs(frames, log.rig.cameras) if labeller.covers(log, image)]
