"""Estimated poses for a log that has none, kept in the cache."""

import hashlib
from dataclasses import replace

from simgen.files import read_bytes
from simgen.log.formats import ReaderOptions
from simgen.log.log import Log
from simgen.log.poses import Trajectory, invert
from simgen.sensors.odometry import estimate_poses
from simgen.storage.cache import Cache, key_of

_METHOD = 2  # raise it when the same scans would give other poses


def with_estimated_poses(log: Log, options: ReaderOptions) -> Log:
    """Frames without a scan, such as held-out ones, are placed between their neighbours."""
    frames = [frame for frame in log.frames if frame.load]
    times_s = [frame.time_s for frame in frames]
    content = [hashlib.sha256(read_bytes(f.scan_file)).hexdigest() for f in frames if f.scan_file]
    key = key_of(_METHOD, content, times_s, options.columns, options.dtype)
    known = Cache().get("odometry", key, lambda: {"poses": estimate_poses(frames)})["poses"]
    poses = Trajectory(times_s, known).at([frame.time_s for frame in log.frames])
    pairs = zip(log.frames, invert(poses[0]) @ poses, strict=True)
    return replace(log, frames=tuple(replace(f, world_from_lidar=pose) for f, pose in pairs))
