"""What the network sees of a scan."""

from dataclasses import replace

import numpy as np

from simgen.arrays import Floats
from simgen.log.poses import yaw_of
from simgen.sensors.lidar import Lidar

POINTS = 512
_AHEAD_M, _ASIDE_M, _HEIGHT_M = 32.0, 18.0, (-2.0, 3.0)
_BONNET_M = 3.0  # real scans have returns from the vehicle itself
_CELL_M = np.array([0.75, 0.4, 0.5])  # finest across the road, where the lane is to be found


def front_half(points_m: Floats, lidar_m: Floats) -> Floats:
    """Of (N, 3) points in the ego's frame, those near the road ahead of a sensor at `lidar_m`."""
    ahead_m, left_m, up_m = (points_m - lidar_m * [1, 1, 0]).T
    near = (ahead_m > 0) & (ahead_m < _AHEAD_M) & (np.abs(left_m) < _ASIDE_M)
    off_vehicle = np.hypot(ahead_m, left_m) > _BONNET_M
    low = (up_m > _HEIGHT_M[0]) & (up_m < _HEIGHT_M[1])
    return np.asarray(points_m[near & off_vehicle & low])


def thinned(points_m: Floats, rng: np.random.Generator) -> Floats:
    """Voxel downsampling, or half of a sample would lie on the nearest few metres of road."""
    points_m = points_m[rng.permutation(len(points_m))]
    cells = np.floor(points_m / _CELL_M).astype(np.int64) @ [1 << 32, 1 << 16, 1]
    return np.asarray(points_m[np.unique(cells, return_index=True)[1]], np.float32)


def sampled(points_m: Floats, rng: np.random.Generator) -> Floats:
    """(POINTS, 3) in no order. Too few are repeated, and none give zeros."""
    return np.resize(points_m[rng.permutation(len(points_m))[:POINTS]], (POINTS, 3))


def narrowed(lidar: Lidar, ego_from_lidar: Floats) -> Lidar:
    """Without the rays that `front_half` would throw away, which are most of a step's work."""
    behind = np.cos(lidar.azimuth_rad + yaw_of(ego_from_lidar)) < -0.2
    ego_mask = np.maximum(
        np.zeros(lidar.shape) if lidar.ego_mask is None else lidar.ego_mask, behind
    )
    reach_m = min(lidar.max_range_m, np.hypot(_AHEAD_M, _ASIDE_M) + 3)
    return replace(lidar, ego_mask=ego_mask, max_range_m=reach_m)
