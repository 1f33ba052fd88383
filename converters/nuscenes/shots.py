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
from .index import Index, SceneMetadata
from .records import ImageRecord, SceneRecords


def with_cameras(log: Log, index: Index, rows: SceneRecords, metadata: SceneMetadata) -> Log:
    """The log, whose frames are the scene's scans, with each camera that has an image on disk."""
    base = index.root if metadata.cameras else None  # only simgen stores more than the colour
    cameras: dict[str, Camera] = {}
    shots: dict[str, dict[str, Shot]] = {scan.sample: {} for scan in rows.scans}
    for channel, images in _by_channel(rows, metadata).items():
        if not any((index.root / image.filename).is_file() for image in images):
            continue
        name, broken = metadata.cameras.get(channel, channel), 0
        for image in images:
            size_px = image.width, image.height
            camera = parse_camera(name, rows.calibrations[image.calibration], size_px)
            if camera is None or image.ego_pose not in rows.ego_poses:
                broken += 1
                continue
            world_from_ego = poses_from(np.array([rows.ego_poses[image.ego_pose]]))[0]
            file = index.root / image.filename
            shots.setdefault(image.sample, {})[name] = Shot(
                name,
                (image.timestamp_us - rows.scans[0].timestamp_us) / 1e6,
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
        replace(frame, shots=tuple(shots[scan.sample].values())) if scan.keyframe else frame
        for frame, scan in zip(log.frames, rows.scans, strict=True)
    )
    return replace(log, rig=replace(log.rig, cameras=tuple(cameras.values())), frames=frames)


def _by_channel(rows: SceneRecords, metadata: SceneMetadata) -> dict[str, list[ImageRecord]]:
    """In the order of the rig that simgen wrote, or else of the sensor table."""
    calibrations = sorted(rows.calibrations.values(), key=lambda row: row["place"])
    channels = (*metadata.cameras, *(row["channel"] for row in calibrations))
    found: dict[str, list[ImageRecord]] = {channel: [] for channel in channels}
    for image in rows.images:
        found[rows.calibrations[image.calibration]["channel"]].append(image)
    return found
