"""The id from which a scene's tokens and file names follow, so that datasets can be merged."""

import hashlib
import json
from collections.abc import Iterator

import numpy as np

from simgen.log.log import Log, Scan


def scene_id(name: str, log: Log, first_scan: Scan) -> str:
    """32 hex digits, from content alone.

    Tokens are needed before the second scan is loaded. In a generated log, the `simgen_id` in
    `extra` stands for the later ones.
    """
    texts = [name, log.name, log.description, log.taxonomy.name, log.extra]
    digest = hashlib.blake2b(
        json.dumps(texts, sort_keys=True, default=str).encode(), digest_size=16
    )
    for part in _content(log, first_scan):
        is_text = part is None or isinstance(part, str)
        content = json.dumps(part).encode() if is_text else np.asarray(part, "<f8").tobytes()
        digest.update(len(content).to_bytes(8, "little") + content)
    return digest.hexdigest()


def _content(log: Log, scan: Scan) -> Iterator[object]:
    """Texts, numbers and arrays."""
    rig, timing = log.rig, log.rig.sweep
    yield from (rig.ego_from_lidar, rig.rings, rig.columns)
    yield timing.period_s, timing.start_azimuth_rad, timing.stamp
    for camera in rig.cameras:
        yield from (camera.name, camera.ego_from_camera, camera.intrinsics, camera.size_px)
    for frame in log.frames:
        yield frame.time_s, frame.keyframe, frame.labelled, frame.load is None
        yield frame.world_from_lidar
        for box in frame.boxes:
            yield from (box.track, box.attribute, box.world_from_box)
            yield box.label, box.instance, box.moving, *box.size_m
        for shot in frame.shots:
            yield from (shot.camera, shot.time_s, shot.world_from_camera)
    yield from (scan.points_m, scan.intensity, scan.ring, scan.offset_s, scan.label, scan.instance)
