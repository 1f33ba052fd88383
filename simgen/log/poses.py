"""Rigid poses as (..., 4, 4) float64 matrices, and smooth paths through them.

`a_from_b` takes points in frame b to frame a. Axes are x forward, y left, z up.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicHermiteSpline
from scipy.spatial.transform import Rotation

from simgen.arrays import Floats

_GAP_STEPS = 2.5  # an interval this many times as long as one beside it is a gap
# A cubic overshoots by about a tenth of its excess travel, so these allow 2 cm and 0.2 degrees.
_EXCESS_M, _EXCESS_QUATERNION = 0.2, 0.02


def pose(
    position_m: ArrayLike = (0.0, 0.0, 0.0),
    yaw_rad: ArrayLike = 0.0,
    pitch_rad: ArrayLike = 0.0,
    roll_rad: ArrayLike = 0.0,
) -> Floats:
    """Poses that roll about x, pitch about y, yaw about z and then move. Arguments broadcast."""
    angles_rad = np.stack(np.broadcast_arrays(roll_rad, pitch_rad, yaw_rad), axis=-1)
    rotation = Rotation.from_euler("xyz", angles_rad.reshape(-1, 3)).as_matrix()
    return assemble(rotation.reshape(*angles_rad.shape, 3), np.asarray(position_m, float))


def assemble(rotation: Floats, position_m: Floats) -> Floats:
    poses = np.zeros((*np.broadcast_shapes(rotation.shape[:-2], position_m.shape[:-1]), 4, 4))
    poses[..., :3, :3], poses[..., :3, 3], poses[..., 3, 3] = rotation, position_m, 1.0
    return poses


def invert(a_from_b: Floats) -> Floats:
    rotation = np.swapaxes(a_from_b[..., :3, :3], -1, -2)
    return assemble(rotation, -rotate(rotation, a_from_b[..., :3, 3]))


def rotate(a_from_b: Floats, vectors: Floats) -> Floats:
    """Turn (..., 3) vectors by one pose or by poses that broadcast against them."""
    # Spelt out because BLAS would start threads that compete with the kernels'.
    x, y, z = vectors[..., 0], vectors[..., 1], vectors[..., 2]
    rows = [a_from_b[..., row, :] for row in range(3)]
    return np.stack([r[..., 0] * x + r[..., 1] * y + r[..., 2] * z for r in rows], axis=-1)


def transform(a_from_b: Floats, points_m: Floats) -> Floats:
    """Move (..., 3) points by one pose or by poses that broadcast against them."""
    return np.asarray(rotate(a_from_b, points_m) + a_from_b[..., :3, 3])


def yaw_of(a_from_b: Floats) -> Floats:
    return np.asarray(np.arctan2(a_from_b[..., 1, 0], a_from_b[..., 0, 0]))


def angle_between(a: Floats, b: Floats) -> Floats:
    """In radians, for (..., 3) vectors of any length."""
    return np.asarray(np.arctan2(np.linalg.norm(np.cross(a, b), axis=-1), np.sum(a * b, axis=-1)))


def wrap(angle_rad: ArrayLike) -> Floats:
    """The same angles, from -pi up to pi."""
    return np.asarray((np.asarray(angle_rad) + np.pi) % (2 * np.pi) - np.pi)


def is_rigid(poses: Floats, tolerance: float = 1e-2) -> bool:
    rotation = poses[..., :3, :3]
    if not np.isfinite(poses).all():
        return False
    error = np.abs(rotation @ np.swapaxes(rotation, -1, -2) - np.eye(3)).max(initial=0.0)
    return bool(error < tolerance and (np.linalg.det(rotation) > 0).all())


class Trajectory:
    """A smooth path through poses at rising times. Past its ends it keeps its velocity.

    In a gap whose ends lie too close for the speeds there, the body brakes, stands and sets off.
    """

    def __init__(self, times_s: ArrayLike, poses: Floats) -> None:
        self.times_s: Floats = np.asarray(times_s, float)  # (N,)
        self.poses: Floats = np.asarray(poses, float)  # (N, 4, 4)
        quaternions = Rotation.from_matrix(self.poses[:, :3, :3]).as_quat()
        flips = np.sum(quaternions[1:] * quaternions[:-1], axis=1) < 0
        quaternions[1:] *= np.cumprod(np.where(flips, -1.0, 1.0))[:, None]
        knots, elapsed_s = np.c_[self.poses[:, :3, 3], quaternions], self.times_s - self.times_s[0]
        if len(knots) == 1:
            knots, elapsed_s = np.repeat(knots, 2, axis=0), np.array([0.0, 1.0])
        slopes = np.gradient(knots, elapsed_s, axis=0, edge_order=2 if len(knots) > 2 else 1)
        self._position = _spline(elapsed_s, knots[:, :3], slopes[:, :3], _EXCESS_M)
        self._rotation = _spline(elapsed_s, knots[:, 3:], slopes[:, 3:], _EXCESS_QUATERNION)

    def at(self, times_s: ArrayLike) -> Floats:
        """(..., 4, 4) poses at (...) times."""
        elapsed_s = np.asarray(times_s, float) - self.times_s[0]
        if len(self.poses) == 1:
            return np.tile(self.poses[0], (*elapsed_s.shape, 1, 1))
        inside_s = self._clamped(elapsed_s).ravel()
        beyond_s = (elapsed_s.ravel() - inside_s)[:, None]
        position_m, quaternions = (
            spline(inside_s) + beyond_s * spline(inside_s, 1)
            for spline in (self._position, self._rotation)
        )
        poses = assemble(Rotation.from_quat(quaternions).as_matrix(), position_m)
        return poses.reshape(*elapsed_s.shape, 4, 4)

    def velocity_m_s(self, times_s: ArrayLike) -> Floats:
        """(..., 3) velocities at (...) times."""
        elapsed_s = np.asarray(times_s, float) - self.times_s[0]
        return np.asarray(self._position(self._clamped(elapsed_s), 1))

    def motion(self, time_s: float, offsets_s: Floats) -> Floats:
        """Where the body is at `time_s + offsets_s`, in its own frame at `time_s`."""
        return invert(self.at(time_s)) @ self.at(time_s + np.asarray(offsets_s, float))

    def _clamped(self, elapsed_s: Floats) -> Floats:
        return np.asarray(np.clip(elapsed_s, 0.0, self._position.x[-1]))


def _spline(times_s: Floats, knots: Floats, slopes: Floats, excess: float) -> CubicHermiteSpline:
    """Through (N, K) knots, with two more in each gap that holds a stop: its start and its end."""
    steps_s, chords = np.diff(times_s), np.diff(knots, axis=0)
    beside_s = np.minimum(np.r_[np.inf, steps_s[:-1]], np.r_[steps_s[1:], np.inf])
    speeds, lengths = np.linalg.norm(slopes, axis=1), np.linalg.norm(chords, axis=1)
    gaps = steps_s > _GAP_STEPS * beside_s
    both = speeds[:-1] + speeds[1:]
    # Braking evenly for half of the gap and speeding up for the rest covers `both * steps_s / 4`.
    stops = gaps & (both * steps_s > 4 * lengths + excess)
    if not len(at := np.flatnonzero(stops)):
        return CubicHermiteSpline(times_s, knots, slopes)
    # The slope at an end of the path only mirrors its neighbour's, so the body stands there.
    slopes = slopes.copy()
    slopes[[0, -1]] *= ~stops[[0, -1], None]
    speeds = np.linalg.norm(slopes, axis=1)
    both = speeds[at] + speeds[at + 1]
    braking_s = np.clip(2 * lengths[at] / both, 0.1 * beside_s[at], 0.49 * steps_s[at])
    rests = knots[at] + chords[at] * (speeds[at] / both)[:, None]
    rests_s = np.c_[times_s[at] + braking_s, times_s[at + 1] - braking_s].ravel()
    places = np.repeat(at + 1, 2)
    slopes = np.insert(slopes, places, 0.0, axis=0)
    knots = np.insert(knots, places, np.repeat(rests, 2, axis=0), axis=0)
    return CubicHermiteSpline(np.insert(times_s, places, rests_s), knots, slopes)
