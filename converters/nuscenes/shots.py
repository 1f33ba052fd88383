"""A scene's cameras, and their keyframe images."""

from dataclasses import replace
from functools import partial

import numpy as np

from simgen.log.camera import Camera, Shot
from simgen.log.log import Log
from simgen.progress import logger

from ..pictures import load_picture
from .cameras import parse_camera
from .conventions import poses_from
from .index import Facts, Index
from .records import ImageRecord, SceneRecords


def with_cameras(log: Log, index: Index, rows: SceneRecords, facts: Facts) -> Log:
    """The log, whose frames are the scene's turns, with each camera that has an image on disk."""
    base = index.root if facts.cameras else None  # only simgen stores more than the colour
    cameras: dict[str, Camera] = {}
    shots: dict[str, dict[str, Shot]] = {turn.sample: {} for turn in rows.turns}
    for channel, exposures in _by_channel(rows, facts).items():
        if not any((index.root / exposure.filename).is_file() for exposure in exposures):
            continue
        name, broken = facts.cameras.get(channel, channel), 0
        for exposure in exposures:
            size_px = exposure.width, exposure.height
            camera = parse_camera(name, rows.calibrations[exposure.calibration], size_px)
            if camera is None or exposure.ego_pose not in rows.ego_poses:
                broken += 1
                continue
            world_from_ego = poses_from(np.array([rows.ego_poses[exposure.ego_pose]]))[0]
            file = index.root / exposure.filename
            shots.setdefault(exposure.sample, {})[name] = Shot(
                name,
                (exposure.timestamp_us - rows.turns[0].timestamp_us) / 1e6,
                world_from_ego @ camera.ego_from_camera,
                partial(load_picture, file, cameras.setdefault(name, camera).size_px, base),
                file,
            )
        if broken:
            logger.warning(
                "%s: %d images of %s in %s lack a valid calibration, size or pose, and are left "
                "out. Unpack the dataset's metadata again.",
                *(index.folder, broken, channel, log.name),
            )
    frames = tuple(
        replace(frame, shots=tuple(shots[turn.sample].values())) if turn.keyframe else frame
        for frame, turn in zip(log.frames, rows.turns, strict=True)
    )
    return replace(log, rig=replace(log.rig, cameras=tuple(cameras.values())), frames=frames)


def _by_channel(rows: SceneRecords, facts: Facts) -> dict[str, list[ImageRecord]]:
    """In the order of the rig that simgen wrote, or else of the sensor table."""
    calibrations = sorted(rows.calibrations.values(), key=lambda row: row["place"])
    channels = (*facts.cameras, *(row["channel"] for row in calibrations))
    found: dict[str, list[ImageRecord]] = {channel: [] for channel in channels}
    for exposure in rows.exposures:
        found[rows.calibrations[exposure.calibration]["channel"]].append(exposure)
    return found
