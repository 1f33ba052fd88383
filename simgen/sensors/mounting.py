"""Where a LiDAR sits on its vehicle, and what a drive says of the way it faces."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from simgen.arrays import Floats
from simgen.log.poses import Trajectory, angle_between, invert, pose, rotate

_USUAL_HEIGHT_M = 1.8
_STEP_M = 1.0  # a shorter chord's direction is mostly the poses' noise
_POSE_ERROR_M = 0.05
_LEVER_M = 2.0  # a LiDAR this far ahead of the rear axle moves sideways in a turn
_REVERSING_M_S, _REVERSING_M = 4.0, 40.0  # nobody reverses faster, or farther
_CLEAR_TURN_RAD = np.radians(25)


def estimate_mounting(points_m: Floats, path: Trajectory) -> Floats:
    """A reader's first guess at `ego_from_lidar`: upright, and turned by quarter turns.

    It stands only if the road's plane and the direction of travel bear it out.
    """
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


@dataclass(frozen=True, eq=False)
class Travel:
    """The way that a vehicle mostly went, in its LiDAR's frame."""

    direction: Floats  # (3,) a unit vector
    error_rad: float  # how far this may be from the vehicle's axis
    may_be_reversing: bool

    @classmethod
    def of(cls, path: Trajectory) -> "Travel | None":
        """None for a vehicle that stands."""
        places_m, ends = path.poses[:, :3, 3], [0]
        for at in range(1, len(places_m)):
            if np.linalg.norm(places_m[at] - places_m[ends[-1]]) > _STEP_M:
                ends.append(at)
        if len(ends) < 2:
            return None
        steps = invert(path.poses[ends[:-1]]) @ path.poses[ends[1:]]
        turns_rad = Rotation.from_matrix(steps[:, :3, :3]).as_rotvec()
        length_m = np.linalg.norm(steps[:, :3, 3], axis=1)
        # An arc's chord is parallel to the heading at its middle.
        chords = Rotation.from_rotvec(-turns_rad / 2).apply(steps[:, :3, 3]) / length_m[:, None]
        slip_rad = _LEVER_M * np.linalg.norm(turns_rad, axis=1) / length_m
        # A jump in the poses is long, and must not outweigh the drive.
        weight = np.minimum(length_m, 2 * np.median(length_m)) / (1 + (slip_rad / 0.02) ** 2)
        axis = np.linalg.eigh((weight * chords.T) @ chords)[1][:, 2]
        speed_m_s = length_m / np.diff(path.times_s[ends])
        axis *= np.copysign(1, np.sum(weight * speed_m_s * (chords @ axis)))
        ahead = chords @ axis > 0
        spread_rad = angle_between(chords, np.where(ahead[:, None], axis, -axis))
        error_rad = np.average(np.maximum(slip_rad, spread_rad), weights=weight)
        slow = np.quantile(speed_m_s[ahead], 0.9) < _REVERSING_M_S
        return cls(
            axis,
            float(error_rad + _POSE_ERROR_M / length_m.sum()),
            bool(slow and length_m[ahead].sum() < _REVERSING_M),
        )


def turn_axis(path: Trajectory) -> Floats | None:
    """The axis of the drive's widest turn in the LiDAR's frame, if it is more than a slope's."""
    turns_rad = Rotation.from_matrix((invert(path.poses[0]) @ path.poses)[:, :3, :3]).as_rotvec()
    widest_rad = turns_rad[np.linalg.norm(turns_rad, axis=1).argmax()]
    angle_rad = np.linalg.norm(widest_rad)
    return widest_rad / angle_rad if angle_rad > _CLEAR_TURN_RAD else None
