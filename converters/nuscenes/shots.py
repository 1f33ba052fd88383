"""A scene's cameras, and their keyframe images."""

from dataclasses import replace
from functools import partial

import numpy as np

from simgen.log.camera import Shot
from simgen.log.log import Log
from simgen.progress import logger

from ..images import load_picture
from .conventions import poses_from
from .index import Exposure, Index, Turn


def with_cameras(log: Log, index: Index, turns: list[Turn]) -> Log:
    """The log, whose frames are these turns, with each camera that has an image on disk."""
    by_channel: dict[str, dict[int, Exposure]] = {}
    for at, turn in enumerate(turns):
        for exposure in index.exposures.get(turn.sample, ()) if turn.keyframe else ():
            by_channel.setdefault(exposure.channel, {})[at] = exposure
    cameras = []
    shots: list[list[Shot]] = [[] for _ in turns]
    for channel in sorted(by_channel, key=index.channels.index):
        exposures = by_channel[channel]
        if not any((index.root / e.filename).is_file() for e in exposures.values()):
            continue
        usable = {
            at: e for at, e in exposures.items() if e.camera and e.ego_pose in index.ego_poses
        }
        if len(usable) < len(exposures):
            logger.warning(
                "%s: %d images of %s in %s lack a valid calibration, size or pose, and are left "
                "out. Unpack the dataset's metadata again.",
                *(index.folder, len(exposures) - len(usable), channel, log.name),
            )
        for at, exposure in usable.items():
            shots[at].append(_shot(index, exposure, turns[0].timestamp_us))
        cameras += [e.camera for e in usable.values() if e.camera][:1]
    frames = (replace(f, shots=tuple(own)) for f, own in zip(log.frames, shots, strict=True))
    return replace(log, rig=replace(log.rig, cameras=tuple(cameras)), frames=tuple(frames))


def _shot(index: Index, exposure: Exposure, start_us: int) -> Shot:
    camera, file = exposure.camera, index.root / exposure.filename
    assert camera is not None
    world_from_ego = poses_from(np.array([index.ego_poses[exposure.ego_pose]]))[0]
    return Shot(
        camera.name,
        (exposure.timestamp_us - start_us) / 1e6,
        world_from_ego @ camera.ego_from_camera,
        partial(load_picture, file, camera.size_px),
        file,
    )
