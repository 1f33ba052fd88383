"""How sharply two scans' surfaces overlap, to tell which deskewing they need.

Deskewing moves a surface along the drive by an amount that depends on its azimuth. Seen from two
places it has two azimuths, so the wrong deskewing leaves two copies that no rigid motion joins.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from simgen.arrays import Floats, Ints
from simgen.log.poses import Trajectory, invert, pose, rotate, transform
from simgen.sensors.cloud import Cloud
from simgen.sensors.firing import CloudTiming

_NEAREST_M, _FARTHEST_M = 3.0, 50.0
_VOXEL_M = 0.25
_NEIGHBOURS = 10
_MOST_PROBES = 1500  # of each kind: facing along the drive, and not
_REACH_M = 1.0  # from a probe to its match
_NOISE_M, _WIDEST_GAP_M = 0.01, 0.3
_SCALES_M = (0.3, 0.1, 0.05, 0.03, 0.03)  # of the robust weights, for each step of the alignment


@dataclass(frozen=True, eq=False)
class CloudPair:
    """Two clouds some metres apart. The first is probed against the surfaces of the second."""

    clouds: tuple[Cloud, Cloud]
    times_s: tuple[float, float]
    path: Trajectory
    probes: Ints  # (P,) points of the first
    normals: Floats  # (P, 3) in the second's frame
    telling: Ints  # the probes whose surfaces face along the drive
    targets: Ints  # points of the second

    @classmethod
    def of(
        cls, clouds: tuple[Cloud, Cloud], times_s: tuple[float, float], path: Trajectory
    ) -> "CloudPair":
        second_from_first = invert(path.at(times_s[1])) @ path.at(times_s[0])
        probes, targets = (_one_for_each_voxel(cloud.points_m) for cloud in clouds)
        flat, normals = _planes(clouds[0].points_m[probes])
        probes, normals = probes[flat], rotate(second_from_first, normals[flat])
        drive_m = second_from_first[:3, 3]
        facing = np.abs(normals @ drive_m) > 0.5 * np.linalg.norm(drive_m)
        telling, others = (
            np.random.default_rng(0).permutation(np.flatnonzero(kind))[:_MOST_PROBES]
            for kind in (facing, ~facing)
        )
        kept = np.r_[telling, others]
        return cls(
            clouds, times_s, path, probes[kept], normals[kept], np.arange(len(telling)), targets
        )

    def overlap(self, timing: CloudTiming) -> Floats:
        """Each telling probe's log likelihood, once point-to-plane ICP has undone pose errors."""
        if not (len(self.telling) and len(self.targets)):
            return np.zeros(len(self.telling))
        first_m, second_m = (
            timing.deskewed_m(cloud.select(kept), self.path, time_s)
            if cloud.time is None
            else timing.deskewed_m(cloud, self.path, time_s)[kept]  # its times need their span
            for cloud, kept, time_s in zip(
                self.clouds, (self.probes, self.targets), self.times_s, strict=True
            )
        )
        first, second = self.path.at(self.times_s)
        points_m, tree = (
            transform(invert(second) @ first, first_m),
            KDTree(second_m, balanced_tree=False),
        )
        for scale_m in _SCALES_M:
            distance_m, match = tree.query(points_m, distance_upper_bound=_REACH_M)
            found = np.isfinite(distance_m)
            gap_m = np.sum((second_m[match * found] - points_m) * self.normals, axis=1)
            weight = found / (1 + (gap_m / scale_m) ** 2) ** 2
            slopes = np.c_[self.normals, np.cross(points_m, self.normals)]
            weighted = slopes.T * weight
            step = np.linalg.solve(weighted @ slopes + 1e-3 * np.eye(6), weighted @ gap_m)
            points_m = transform(pose(step[:3], step[5], step[4], step[3]), points_m)
        gap_m = np.where(found, np.abs(gap_m), _REACH_M)[self.telling].clip(0, _WIDEST_GAP_M)
        return np.asarray(-np.log(np.hypot(gap_m, _NOISE_M)))


def _one_for_each_voxel(points_m: Floats) -> Ints:
    flat_m = np.hypot(points_m[:, 0], points_m[:, 1])
    near = np.flatnonzero((flat_m > _NEAREST_M) & (flat_m < _FARTHEST_M))
    voxel = np.floor(points_m[near] / _VOXEL_M).astype(np.int64) @ [1 << 40, 1 << 20, 1]
    return np.asarray(near[np.unique(voxel, return_index=True)[1]])


def _planes(points_m: Floats) -> tuple[Ints, Floats]:
    """Which points lie on a plane, and not just on one ring's line, and every point's normal."""
    if len(points_m) < _NEIGHBOURS:
        return np.zeros(0, int), np.zeros_like(points_m)
    patches_m = points_m[KDTree(points_m).query(points_m, _NEIGHBOURS)[1]]
    patches_m = patches_m - patches_m.mean(axis=1, keepdims=True)
    spread, axes = np.linalg.eigh(patches_m.transpose(0, 2, 1) @ patches_m)
    flat = (spread[:, 0] < 0.1 * spread[:, 1]) & (spread[:, 1] > 0.05 * spread[:, 2])
    return np.flatnonzero(flat), axes[:, :, 0]
