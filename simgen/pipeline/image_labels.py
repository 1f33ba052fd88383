"""A source's `image_labels`: opening them, and carrying them onto a block's scans."""

from collections.abc import Sequence

import numpy as np

from simgen import progress
from simgen.errors import SimgenError
from simgen.jit import mapped
from simgen.labels.folder import LabelFolder
from simgen.labels.hints import Labeller, hints
from simgen.labels.legend import legend
from simgen.log.album import Print, prints
from simgen.log.log import Frame, Log
from simgen.log.poses import Trajectory, transform
from simgen.pipeline.cache import key_of
from simgen.progress import logger
from simgen.recipe.schema import ImageLabels
from simgen.world.classes import Hints


def open_labeller(wanted: ImageLabels, logs: Sequence[Log], scenes: Sequence[str]) -> Labeller:
    """For these logs, which are among a dataset's scenes."""
    classes = legend(wanted.classes, logs[0].taxonomy)
    albums = {log: prints(log.frames, log.rig.cameras) for log in logs}
    if blind := [log.name for log in logs if not albums[log]]:
        raise SimgenError(
            f"{blind[0]}: has no images on disk for `image_labels` to belong to. Download them, "
            "choose other scenes, or remove that key."
        )
    if wanted.path is None:
        from simgen.labels.segmenter import DEFAULT_MODEL, Segmenter  # brings torch

        return Segmenter(wanted.model or DEFAULT_MODEL, classes)
    folder = LabelFolder(wanted.path, classes, scenes)
    for log, album in albums.items():
        if not any(folder.covers(log, image) for image in album):
            file, camera = album[0].shot.file, album[0].camera.name
            raise SimgenError(
                f"{wanted.path}: has no label image for any image of {log.name}. Name them like "
                f"the images, as in {camera}/{file.stem if file else album[0].frame.number}.png."
            )
    return folder


def hints_key(labeller: Labeller, log: Log, frames: Sequence[Frame]) -> str:
    def key(image: Print) -> str:
        return key_of(labeller.key(log, image), image.geometry())

    return key_of(list(mapped(key, _covered(labeller, log, frames))))


def hints_of(labeller: Labeller, log: Log, frames: Sequence[Frame], path: Trajectory) -> Hints:
    def seen(frame: Frame) -> list[Hints]:
        if not (album := _covered(labeller, log, [frame])):
            return []
        found, points_m = [], transform(path.at(frame.time_s), frame.scan(labels=False).points_m)
        for image in album:
            try:
                labels = labeller.labels(log, image)
            except SimgenError as error:
                logger.warning("%s These labels are left out.", error)
                continue
            where = image.camera, image.world_from_camera(path)
            found.append(hints(points_m.astype(np.float32), labels, *where))
        return found

    parts = progress.counted(mapped(seen, frames), "Labelling from images", len(frames))
    nothing = Hints(np.empty((0, 3), np.float32), np.empty(0, np.uint16))
    return Hints.join([nothing, *(part for found in parts for part in found)])


def _covered(labeller: Labeller, log: Log, frames: Sequence[Frame]) -> list[Print]:
    return [image for image in prints(frames, log.rig.cameras) if labeller.covers(log, image)]
