"""Rigid poses as (..., 4, 4) float64 matrices, and smooth paths through them.

`a_from_b` takes points in frame b to frame a. Axes are x forward, y left, z up.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicHermiteSpline
from scipy.spatial.transform import Rotation

from simgen.arrays import Floats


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
    """A smooth path through poses at rising times. Past its ends it keeps its velocity."""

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
        self._spline = CubicHermiteSpline(elapsed_s, knots, slopes)

    def at(self, times_s: ArrayLike) -> Floats:
        """(..., 4, 4) poses at (...) times."""
        elapsed_s = np.asarray(times_s, float) - self.times_s[0]
        if len(self.poses) == 1:
            return np.tile(self.poses[0], (*elapsed_s.shape, 1, 1))
        inside_s = self._clamped(elapsed_s).ravel()
        beyond_s = (elapsed_s.ravel() - inside_s)[:, None]
        knots = self._spline(inside_s) + beyond_s * self._spline(inside_s, 1)
        poses = assemble(Rotation.from_quat(knots[:, 3:]).as_matrix(), knots[:, :3])
        return poses.reshape(*elapsed_s.shape, 4, 4)

    def velocity_m_s(self, times_s: ArrayLike) -> Floats:
        """(..., 3) velocities at (...) times."""
        elapsed_s = np.asarray(times_s, float) - self.times_s[0]
        return np.asarray(self._spline(self._clamped(elapsed_s), 1)[..., :3])

    def motion(self, time_s: float, offsets_s: Floats) -> Floats:
        """Where the body is at `time_s + offsets_s`, in its own frame at `time_s`."""
        return invert(self.at(time_s)) @ self.at(time_s + np.asarray(offsets_s, float))

    def _clamped(self, elapsed_s: Floats) -> Floats:
        return np.asarray(np.clip(elapsed_s, 0.0, self._spline.x[-1]))
