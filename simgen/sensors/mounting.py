"""Where a LiDAR sits on its vehicle, for logs that do not say."""

import numpy as np

from simgen.arrays import Floats
from simgen.log.poses import Trajectory, invert, pose, rotate

_USUAL_HEIGHT_M = 1.8


def estimate_mounting(points_m: Floats, path: Trajectory) -> Floats:
    """`ego_from_lidar` of an upright sensor: its height, and its yaw in quarter turns."""
    flat_m, below_m = np.hypot(*points_m[:, :2].T), -points_m[:, 2]
    below_m = below_m[(flat_m > 2.5) & (flat_m < 12) & (below_m > 0.1) & (below_m < 6)]
    height_m = _USUAL_HEIGHT_M
    if len(below_m):  # the ground is the level at which most points lie
        level_m = np.bincount((below_m * 10).round().astype(int)).argmax() / 10
        height_m = float(np.median(below_m[np.abs(below_m - level_m) < 0.15]))
    steps_m = rotate(invert(path.poses[:-1]), np.diff(path.poses[:, :3, 3], axis=0))
    x_m, y_m, _ = steps_m.sum(axis=0)
    quarters = round(np.arctan2(y_m, x_m) / (np.pi / 2)) if np.hypot(x_m, y_m) > 1 else 0
    return pose((0.0, 0.0, round(height_m, 2)), -quarters * np.pi / 2)
