"""Poses from the scans alone, by KISS-ICP (Vizzo et al., 2023)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter

from simgen import progress
from simgen.arrays import Floats
from simgen.log.level import UP, levelling
from simgen.log.log import Frame
from simgen.log.poses import Trajectory, invert, pose, rotate
from simgen.sensors.road import RoadCues, find_road

_NEAREST_M, _FARTHEST_M = 2.5, 100.0  # the vehicle's own body would hold the sensor still
_CELL_M, _CELLS = 0.2, 512  # of the view from above
_UPRIGHT_M = 0.4  # a cell whose points span more height than this holds no mere ground
_LONGEST_STEP_M = 10.0
_ASKEW_RAD = np.radians(10)


def estimate_poses(frames: Sequence[Frame]) -> Floats:
    """(N, 4, 4) `first_from_lidar` of frames that all have scans."""
    first_m = _points_m(frames[0])
    odometry, times_s = _kiss_icp(first_m), [frame.time_s for frame in frames]
    poses: list[Floats] = []
    for at, frame in enumerate(progress.counted(frames, "Estimating poses", len(frames))):
        points_m = _points_m(frame)
        if at == 1:
            odometry.last_delta = _first_step(first_m, points_m, level_from_lidar(frames[0]))
        elif at > 1:  # by time, as held-out frames leave gaps
            ahead = Trajectory(times_s[at - 2 : at], np.array(poses[-2:])).at(frame.time_s)
            odometry.last_delta = invert(poses[-1]) @ ahead
        odometry.register_frame(points_m, np.empty(0))
        poses.append(np.array(odometry.last_pose))
    return np.array(poses)


def level_from_lidar(frame: Frame) -> Floats | None:
    """The rotation that gives a view from above. None if the LiDAR's z does, up or down."""
    road = find_road([frame.scan(labels=False).points_m], RoadCues(UP))
    return levelling(road.up) if road and abs(road.up[2]) < np.cos(_ASKEW_RAD) else None


def _points_m(frame: Frame) -> Floats:
    points_m = frame.scan(labels=False).points_m.astype(float)
    return np.asarray(points_m[np.linalg.norm(points_m, axis=1) > _NEAREST_M])


def _kiss_icp(points_m: Floats) -> Any:
    from kiss_icp.config import KISSConfig, config
    from kiss_icp.kiss_icp import KissICP

    reach_m = np.linalg.norm(points_m, axis=1).max(initial=0.0)
    return KissICP(
        KISSConfig(
            data=config.DataConfig(max_range=_FARTHEST_M, deskew=False),
            mapping=config.MappingConfig(voxel_size=np.clip(reach_m / 100, 0.25, 1.0)),
            # One thread adds in one order, so the poses repeat to the bit.
            registration=config.RegistrationConfig(max_num_threads=1),
        )
    )


def _first_step(first_m: Floats, second_m: Floats, rotation: Floats | None) -> Floats:
    """The shift that best overlays two scans' upright things, seen from above.

    KISS-ICP starts from rest, and may stay there: the rings on the road move with the sensor.
    """
    if rotation is not None:
        step = _first_step(rotate(rotation, first_m), rotate(rotation, second_m), None)
        return invert(rotation) @ step @ rotation
    first, second = (np.fft.rfft2(_upright(points_m)) for points_m in (first_m, second_m))
    overlap = np.fft.irfft2(first * second.conj())
    # Long walls overlap wherever the sensor is along them, so only a narrow peak counts.
    overlap = gaussian_filter(overlap, 0.7, mode="wrap") - gaussian_filter(overlap, 3, mode="wrap")
    shift_m = np.fft.fftfreq(_CELLS) * _CELLS * _CELL_M
    overlap[np.hypot(shift_m[:, None], shift_m) > _LONGEST_STEP_M] = -np.inf
    x, y = np.unravel_index(overlap.argmax(), overlap.shape)
    return pose(np.append(shift_m[[x, y]], 0.0))


def _upright(points_m: Floats) -> Floats:
    cell = np.floor(points_m[:, :2] / _CELL_M + _CELLS / 2)
    inside = ((cell >= 0) & (cell < _CELLS)).all(axis=1)
    (x, y), up_m = cell[inside].astype(int).T, points_m[inside, 2]
    top_m, bottom_m = np.full((_CELLS, _CELLS), -np.inf), np.full((_CELLS, _CELLS), np.inf)
    np.maximum.at(top_m, (x, y), up_m)
    np.minimum.at(bottom_m, (x, y), up_m)
    return np.asarray(top_m - bottom_m > _UPRIGHT_M, float)
