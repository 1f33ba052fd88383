"""Poses from the scans alone, by KISS-ICP (Vizzo et al., 2023)."""

from collections.abc import Iterable, Sequence

import numpy as np

from simgen import progress
from simgen.arrays import Floats
from simgen.log.log import Frame
from simgen.log.poses import Trajectory, invert

_NEAREST_M, _FARTHEST_M = 2.5, 100.0  # the vehicle's own body would hold the sensor still
_RUN_UP = 6  # scans


def estimate_poses(frames: Sequence[Frame]) -> Floats:
    """(N, 4, 4) `first_from_lidar` of frames that all have scans."""
    times_s = [frame.time_s for frame in frames]
    # KISS-ICP starts from rest. A run-up finds the speed of a log that starts on the move.
    run_up = Trajectory(times_s[:_RUN_UP], _register(frames[:_RUN_UP], None))
    return _register(progress.counted(frames, "Estimating poses", len(frames)), run_up)


def _register(frames: Iterable[Frame], run_up: Trajectory | None) -> Floats:
    from kiss_icp.config import KISSConfig, config
    from kiss_icp.kiss_icp import KissICP

    times_s: list[float] = []
    poses: list[Floats] = []
    for frame in frames:
        points_m = frame.scan(labels=False).points_m.astype(float)
        if not poses:
            reach_m = np.linalg.norm(points_m, axis=1).max(initial=0.0)
            odometry = KissICP(
                KISSConfig(
                    data=config.DataConfig(
                        max_range=_FARTHEST_M, min_range=_NEAREST_M, deskew=False
                    ),
                    mapping=config.MappingConfig(voxel_size=np.clip(reach_m / 100, 0.25, 1.0)),
                    # One thread adds in one order, so the poses repeat to the bit.
                    registration=config.RegistrationConfig(max_num_threads=1),
                )
            )
        elif len(poses) > 1:  # by time, as held-out frames leave gaps
            ahead = Trajectory(times_s[-2:], np.array(poses[-2:])).at(frame.time_s)
            odometry.last_delta = invert(poses[-1]) @ ahead
        elif run_up is not None:
            last_s = run_up.times_s[-1]
            odometry.last_delta = run_up.motion(last_s, np.array(frame.time_s - times_s[0]))
        odometry.register_frame(points_m, np.empty(0))
        times_s.append(frame.time_s)
        poses.append(np.array(odometry.last_pose))
    return np.array(poses)
