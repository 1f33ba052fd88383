"""Estimated poses for a log that has none, kept in the cache."""

import hashlib
from dataclasses import replace

from simgen.files import read_bytes
from simgen.log.formats import ReaderOptions
from simgen.log.guess import Guess
from simgen.log.log import Frame, Log
from simgen.log.poses import Trajectory, invert
from simgen.sensors.odometry import estimate_poses, level_from_lidar
from simgen.sources.pose_corrections import with_poses
from simgen.storage.cache import Cache, key_of
from simgen.storage.versions import VERSIONS


def with_estimated_poses(log: Log, options: ReaderOptions, reader: list[object]) -> Log:
    """Frames without a scan, such as held-out ones, are placed between their neighbours."""
    frames = [frame for frame in log.frames if frame.load]
    times_s = [frame.time_s for frame in frames]
    content = list(map(_content, frames))
    points = [value for value in (options.point_units, options.point_axes) if value]
    key = key_of(
        VERSIONS["odometry"], content, times_s, options.columns, options.dtype, *reader, *points
    )
    if level_from_lidar(frames[0]) is not None:  # release 0.1 took every LiDAR for upright
        key = key_of(key, "levelled")
    known = Cache().get("odometry", key, lambda: {"poses": estimate_poses(frames)})["poses"]
    poses = Trajectory(times_s, known).at([frame.time_s for frame in log.frames])
    log = with_poses(log, invert(poses[0]) @ poses)
    guess = Guess("poses", "estimated by KISS-ICP", "measured", "poses")
    return replace(log, guesses=(*log.guesses, guess))


def _content(frame: Frame) -> str:
    if frame.scan_file is None:
        return key_of(frame.scan(labels=False).points_m)
    return hashlib.sha256(read_bytes(frame.scan_file)).hexdigest() + frame.decoding
