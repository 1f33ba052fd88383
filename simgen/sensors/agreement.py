"""How well two scans agree under a relative pose, and the best pose that registration finds.

Only upright structure counts. The rings on the road move with the sensor, so they agree best under
no motion at all.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, ndimage
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

from simgen.arrays import Floats, Ints
from simgen.log.poses import assemble, invert, pose, transform

_NEAREST_M, _FARTHEST_M = 2.5, 60.0  # nearer points may lie on the vehicle
_MOST_POINTS, _MOST_PROBES, _FEWEST_PROBES = 40_000, 1200, 100
_CELL_M, _UPRIGHT_M = 0.5, 0.5  # a cell whose points span more height holds no mere ground
_TOLERANCE_M, _TOLERANCE_RAD = 0.1, 0.006  # sideways: noise, and the angle between two firings
_SQUASH = np.array([1.0, 1.0, 0.25])  # rings lie farther apart, and some logs record no height
_CELLS, _FARTHEST_SHIFT_M = 256, 25.0  # of the search from above
_YAWS_RAD = np.radians(np.arange(-30, 31, 2.0))


@dataclass(frozen=True, eq=False)
class Structure:
    """A scan's points on upright surfaces, in a frame whose z axis is roughly vertical."""

    level_from_lidar: Floats  # (4, 4)
    points_m: Floats  # (N, 3)

    @classmethod
    def of(cls, points_m: Floats, level_from_lidar: Floats | None = None) -> "Structure":
        range_m = np.linalg.norm(points_m, axis=1)
        near = np.flatnonzero((range_m > _NEAREST_M) & (range_m < _FARTHEST_M))
        if len(near) > _MOST_POINTS:  # not every n-th, which in firing order skips whole beams
            near = np.random.default_rng(0).choice(near, _MOST_POINTS, replace=False)
        points_m = points_m[near].astype(float)
        if level_from_lidar is None:
            level_from_lidar = _levelling(points_m)
        points_m = transform(level_from_lidar, points_m)
        cell = np.ravel_multi_index(tuple(_cells(points_m).T), (_CELLS, _CELLS), "wrap")
        top_m, bottom_m = np.full(_CELLS**2, -np.inf), np.full(_CELLS**2, np.inf)
        np.maximum.at(top_m, cell, points_m[:, 2])
        np.minimum.at(bottom_m, cell, points_m[:, 2])
        return cls(level_from_lidar, points_m[(top_m - bottom_m)[cell] > _UPRIGHT_M])

    @property
    def suffices(self) -> bool:
        return len(self.probes_m) >= _FEWEST_PROBES

    @cached_property
    def probes_m(self) -> Floats:
        """One for each voxel, so that a bus alongside counts for no more than its size."""
        probes_m = _thinned(self.points_m, _CELL_M)
        return np.random.default_rng(0).permutation(probes_m)[:_MOST_PROBES]

    @cached_property
    def _tree(self) -> cKDTree:
        return cKDTree(self.points_m * _SQUASH, balanced_tree=False)

    def agreement(self, other: "Structure", own_from_other: Floats) -> float:
        """The share of the other scan's structure that lies on this one's, from 0 to 1.

        `own_from_other` is between the LiDARs' frames.
        """
        levelled = self.level_from_lidar @ own_from_other @ invert(other.level_from_lidar)
        moved_m = transform(levelled, other.probes_m)
        tolerance_m = _TOLERANCE_M + _TOLERANCE_RAD * np.linalg.norm(other.probes_m, axis=1)
        gap_m, _ = self._tree.query(moved_m * _SQUASH, distance_upper_bound=tolerance_m.max())
        return float(np.mean(gap_m < tolerance_m))

    def weighted(self, offsets_m: Floats) -> Floats:
        """(N, 3) offsets in the LiDAR's frame, levelled, with their height counting for less."""
        return np.asarray(transform(self.level_from_lidar, offsets_m) * _SQUASH)

    def registered(self, other: "Structure", guess: Floats) -> Floats:
        """The `own_from_other` of the best agreement, by KISS-ICP's registration.

        It starts both from the guess, and from a search that knows nothing of it.
        """
        from kiss_icp.mapping import VoxelHashMap
        from kiss_icp.registration import Registration

        voxels = VoxelHashMap(1.0, np.inf, max_points_per_voxel=20)
        voxels.add_points(self.points_m)
        # One thread adds in one order, so the result repeats to the bit.
        icp = Registration(max_num_iterations=30, convergence_criterion=1e-3, max_num_threads=1)
        into, out_of = self.level_from_lidar, other.level_from_lidar
        found = [guess]
        for start in (into @ guess @ invert(out_of), self._best_overlay(other)):
            if not np.linalg.norm(start[:3, 3]) < 2 * _FARTHEST_M:
                continue
            # KISS-ICP ends the process on a rotation that is not exactly orthonormal.
            start = assemble(Rotation.from_matrix(start[:3, :3]).as_matrix(), start[:3, 3])
            aligned = icp.align_points_to_map(other.probes_m, voxels, start, 1.0, 0.1)
            found += [invert(into) @ aligned @ out_of] if np.isfinite(aligned).all() else []
        return max(found, key=lambda candidate: self.agreement(other, candidate))

    def _best_overlay(self, other: "Structure") -> Floats:
        """Correlative scan matching from above: every shift at once, for each of a few yaws."""
        own, others_m = fft.rfft2(_occupancy(self.points_m)), _thinned(other.points_m, _CELL_M)
        shift_m = fft.fftfreq(_CELLS) * _CELLS * _CELL_M
        reachable = np.hypot(shift_m[:, None], shift_m) < _FARTHEST_SHIFT_M
        # A band-pass: long walls overlap wherever the sensor is along them, so only peaks count.
        own = np.subtract(*(ndimage.fourier_gaussian(own, width, _CELLS) for width in (0.7, 3.0)))
        peaks = []
        for yaw_rad in _YAWS_RAD:
            turned = fft.rfft2(_occupancy(transform(pose(yaw_rad=yaw_rad), others_m)))
            overlap = fft.irfft2(own * turned.conj()) * reachable
            x, y = np.unravel_index(overlap.argmax(), overlap.shape)
            peaks.append((overlap[x, y], (shift_m[x], shift_m[y], 0.0), yaw_rad))
        return pose(*max(peaks)[1:])


def _levelling(points_m: Floats) -> Floats:
    """A street is far wider than high. The sensor's own z serves unless it is clearly tilted."""
    if len(voxels_m := _thinned(points_m, 1.0)) < _FEWEST_PROBES:
        return np.eye(4)
    covariance = np.cov(voxels_m.T)
    variances, axes = np.linalg.eigh(covariance)
    if covariance[2, 2] < 4 * variances[0]:
        return np.eye(4)
    rotation, _ = Rotation.align_vectors([0, 0, np.copysign(1, axes[2, 0])], axes[:, 0])
    return assemble(rotation.as_matrix(), np.zeros(3))


def _cells(points_m: Floats) -> Ints:
    return np.asarray(np.floor(points_m[:, :2] / _CELL_M).astype(int) % _CELLS)


def _occupancy(points_m: Floats) -> Floats:
    image = np.zeros((_CELLS, _CELLS), np.float32)
    image[tuple(_cells(points_m).T)] = 1
    return image


def _thinned(points_m: Floats, voxel_m: float) -> Floats:
    voxel = np.floor(points_m / voxel_m).astype(int) % 1024
    return np.asarray(points_m[np.unique(voxel @ [1 << 20, 1 << 10, 1], return_index=True)[1]])
