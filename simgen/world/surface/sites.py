"""Voxel downsampling to one site (an oriented point) for each voxel, on its local PCA plane."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from simgen.arrays import Bools, Floats, Ints
from simgen.jit import parallel_for
from simgen.world.protocol import FitSettings, Observations
from simgen.world.voxels import Groups

_VOXEL = {"draft": 2.0, "standard": 1.3, "best": 1.0}  # times the detail
_NEIGHBOURS = 12
_FLAT = 0.3  # the most variance across a plane, as a share of that along its narrower side
_SENSOR_BIAS = 0.02  # towards the sensor. It decides only where the neighbours lie on a line.
_SPACING_RANK = 3  # the neighbour whose distance is the spacing


@dataclass(frozen=True, eq=False)
class Sites:
    voxel_m: float
    points_m: Floats  # (S, 3) float32
    normals: Floats  # (S, 3) float32, on the side of the sensor
    spacing_m: Floats  # (S,) float32, infinite where there are hardly any other sites
    returns: Floats  # (S,) how many each stands for
    of_ray: Ints  # (N,) each observed ray's site, or -1 if it did not end on this world

    @classmethod
    def downsample(cls, seen: Observations, settings: FitSettings) -> "Sites":
        ends_m, voxel_m = seen.ends_m[seen.hit], _VOXEL[settings.quality] * settings.detail_m
        voxels = Groups.of_voxels(ends_m, voxel_m)
        means_m, facing = voxels.mean(ends_m), -voxels.mean(seen.directions[seen.hit])
        facing[~facing.any(axis=1), 2] = 1  # seen equally from opposite sides
        facing /= np.linalg.norm(facing, axis=1, keepdims=True)
        of_ray = np.full(len(seen), -1, np.int32)
        of_ray[seen.hit] = voxels.group
        sites = cls(
            voxel_m, means_m.copy(), facing, np.empty_like(facing[:, 0]), voxels.sum(), of_ray
        )
        tree = cKDTree(means_m, balanced_tree=False, compact_nodes=False)
        parallel_for(sites._fit_planes, len(means_m), tree, means_m, grain=1 << 14)
        return sites

    def __len__(self) -> int:
        return len(self.points_m)

    def only(self, kept: Bools) -> "Sites":
        renumbered = np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1).astype(np.int32)
        columns = self.points_m, self.normals, self.spacing_m, self.returns
        points_m, normals, spacing_m, returns = (column[kept] for column in columns)
        return Sites(self.voxel_m, points_m, normals, spacing_m, returns, renumbered[self.of_ray])

    def _fit_planes(self, start: int, stop: int, tree: cKDTree, means_m: Floats) -> None:
        """Where the neighbours are planar, take their normal and project out the range noise."""
        own, facing, voxel_m = slice(start, stop), self.normals[start:stop], self.voxel_m
        gaps_m, near = tree.query(means_m[own], _NEIGHBOURS)
        self.spacing_m[own] = gaps_m[:, _SPACING_RANK]
        near = near[:, : len(means_m)]
        offsets_m = means_m[near] - means_m[own, None]
        weights = np.sqrt(self.returns[near]).astype(np.float32)[..., None]
        weights /= weights.sum(axis=1, keepdims=True)
        middle_m = (weights * offsets_m).sum(axis=1)
        offsets_m -= middle_m[:, None]
        scatter = (weights * offsets_m).transpose(0, 2, 1) @ offsets_m
        scatter -= _SENSOR_BIAS * voxel_m**2 * facing[:, :, None] * facing[:, None]
        variances, axes = np.linalg.eigh(scatter)
        flat, normals = variances[:, 0] < _FLAT * variances[:, 1], axes[:, :, 0]
        normals *= np.copysign(1, np.einsum("ij,ij->i", normals, facing))[:, None]
        lift_m = np.einsum("ij,ij->i", normals, middle_m).clip(-voxel_m / 2, voxel_m / 2)
        self.points_m[own] += (flat * lift_m)[:, None] * normals
        self.normals[own] = np.where(flat[:, None], normals, facing)
