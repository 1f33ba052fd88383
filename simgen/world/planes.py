"""Local planes where the returns are flat, blended as in moving least squares.

A field's surface wobbles by a fraction of its cell, which a grazing ray turns into centimetres of
range. A plane through all the returns around it does not. Kerbs, edges and foliage are not flat,
and keep the field's own surface.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from simgen.arrays import Array, Floats, Ints
from simgen.jit import ONE, ZERO, f32, kernel, parallel_for
from simgen.world.voxel_hash import STEPS, centres_m, key_of_cell, keys_of, row_of, table_of

_FLAT_QUANTILE = 0.1  # of the returns: at least so many lie on flat ground or walls
_THINNEST_M, _THICKEST_M = 0.004, 0.03  # bounds on the usual thickness of a flat surface
_FLAT, _ROUGH = 1.6, 2.4  # times that thickness, between which a plane fades out
_FARTHEST_M, _LONGEST_M = 0.12, 1.5  # that a hit may move across the plane, and along its ray


@dataclass(frozen=True, eq=False)
class PlaneHits:
    """Where N rays meet the planes near their hits."""

    shift_m: Floats  # (N,) along the ray
    weight: Floats  # (N,) from 0 where nothing is flat to 1
    incidence: Floats  # (N,) the cosine between ray and normal
    slope: Floats  # (N,) the relative change of range for each radian of elevation


@dataclass(frozen=True, eq=False)
class Planes:
    """One for each of V voxels, through its returns and those of its 26 neighbours."""

    size_m: float
    keys: Ints  # (V,)
    planes: Floats  # (V, 5) float32: the normal, the distance from the voxel's centre, the weight

    @classmethod
    def fit(
        cls, points_m: Floats, size_m: float, thickness_m: float | None = None
    ) -> tuple[Self, float]:
        """With the thickness of a flat surface, from noise and pose errors. It is measured here."""
        keys, voxel, counts = np.unique(keys_of(points_m, size_m), False, True, True)
        own, moments = np.zeros((2, len(keys), 10))
        _add_moments(points_m, voxel, own)
        parallel_for(_blur, len(keys), keys, table_of(keys), own, moments, grain=8192)
        weight, planes = moments[:, 0], np.zeros((len(keys), 5), np.float32)
        if not len(at := np.flatnonzero(weight > 4)):
            return cls(size_m, keys, planes), thickness_m or _THICKEST_M
        moments = moments[at] / weight[at, None]
        mean_m, second = moments[:, 1:4], moments[:, [[4, 5, 6], [5, 7, 8], [6, 8, 9]]]
        variances, axes = np.linalg.eigh(second - mean_m[:, :, None] * mean_m[:, None])
        thick_m, wide_m, _ = np.sqrt(variances.clip(0)).T
        if thickness_m is None:
            usual_m = np.quantile(np.repeat(thick_m, counts[at]), _FLAT_QUANTILE)
            thickness_m = float(np.clip(usual_m, _THINNEST_M, _THICKEST_M))
        flat = (_ROUGH - thick_m / thickness_m) / (_ROUGH - _FLAT)
        # A single ring lies in any plane, and so do a few points.
        spans, enough = 8 * (wide_m / size_m - 0.15), (weight[at] - 4) / 6
        normal = axes[:, :, 0]
        distance_m = np.einsum("vk,vk->v", normal, mean_m - centres_m(keys[at], size_m))
        planes[at] = np.c_[normal, distance_m, np.clip([flat, spans, enough], 0, 1).prod(axis=0)]
        return cls(size_m, keys, planes), thickness_m

    def arrays(self) -> dict[str, Array]:
        return {"size_m": np.array(self.size_m), "keys": self.keys, "planes": self.planes}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> Self:
        return cls(float(arrays["size_m"]), arrays["keys"], arrays["planes"])

    def project(self, points_m: Floats, directions: Floats) -> PlaneHits:
        found = np.zeros((4, len(points_m)), np.float32)
        arguments = points_m, directions, f32(self.size_m), self._table, self.planes, found
        parallel_for(_project, len(points_m), *arguments, grain=8192)
        return PlaneHits(*found)

    @cached_property
    def _table(self) -> Ints:
        return table_of(self.keys)


@kernel
def _add_moments(points_m: Floats, voxel: Ints, moments: Floats) -> None:
    for n in range(len(points_m)):
        x, y, z = np.float64(points_m[n, 0]), np.float64(points_m[n, 1]), np.float64(points_m[n, 2])
        for k, value in enumerate((1.0, x, y, z, x * x, x * y, x * z, y * y, y * z, z * z)):
            moments[voxel[n], k] += value


@kernel
def _blur(start: int, stop: int, keys: Ints, table: Ints, own: Floats, blurred: Floats) -> None:
    for v in range(start, stop):
        for i, j, k in np.ndindex(3, 3, 3):
            row = row_of(table, keys[v] + (i - 1) * STEPS[0] + (j - 1) * STEPS[1] + k - 1)
            if row >= 0:
                weight = 1 / (1 << abs(i - 1) + abs(j - 1) + abs(k - 1))
                for m in range(10):
                    blurred[v, m] += weight * own[row, m]


@kernel
def _project(
    start: int,
    stop: int,
    points_m: Floats,
    directions: Floats,
    size_m: float,
    table: Ints,
    planes: Floats,
    found: Floats,
) -> None:
    for n in range(start, stop):
        x, y, z = (
            points_m[n, 0] / size_m - 0.5,
            points_m[n, 1] / size_m - 0.5,
            points_m[n, 2] / size_m - 0.5,
        )
        i, j, k = math.floor(x), math.floor(y), math.floor(z)
        occupied = flat = across_m = facing = up = 0.0
        for a, b, c in np.ndindex(2, 2, 2):
            row = row_of(table, key_of_cell(i + a, j + b, k + c))
            if row < 0:
                continue
            dx, dy, dz = x - i - a, y - j - b, z - k - c
            share = (1 - abs(dx)) * (1 - abs(dy)) * (1 - abs(dz))
            nx, ny, nz, distance_m, weight = planes[row]
            cosine = nx * directions[n, 0] + ny * directions[n, 1] + nz * directions[n, 2]
            signed = math.copysign(share * weight, cosine)  # all normals point away from the sensor
            occupied, flat, facing = occupied + share, flat + abs(signed), facing + signed * cosine
            across_m += signed * (distance_m - size_m * (nx * dx + ny * dy + nz * dz))
            up += signed * nz
        if facing > 1e-4 and abs(across_m) < _LONGEST_M * facing:
            near = min(max(3 - 3 * abs(across_m) / flat / _FARTHEST_M, ZERO), ONE)
            rise = directions[n, 2]
            found[0, n], found[1, n] = across_m / facing, min(2 * flat / occupied, ONE) * near
            found[2, n] = facing / flat
            found[3, n] = (rise - up / facing) / math.sqrt(max(1 - rise * rise, 1e-6))
