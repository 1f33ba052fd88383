"""Surfels as Embree can take them: each a square of two triangles."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from simgen.arrays import Array, Floats, Ints
from simgen.world.triangles import Tracer

_HALVES = np.array([[0, 1, 2], [0, 2, 3]], np.uint32)


@dataclass(frozen=True, eq=False)
class Surfels:
    centres_m: Floats  # (S, 3) float32
    normals: Floats  # (S, 3) float32
    radius_m: Floats  # (S,) float32, of the disc that the square encloses

    def arrays(self) -> dict[str, Array]:
        return {"centres_m": self.centres_m, "normals": self.normals, "radius_m": self.radius_m}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> Self:
        return cls(arrays["centres_m"], arrays["normals"], arrays["radius_m"])

    def tracer(self) -> Tracer:
        # Sides that follow the axes tile with their neighbours, as the voxels behind them do.
        axis = np.eye(3, dtype=np.float32)[np.abs(self.normals).argmin(axis=1)]
        across_m = np.cross(self.normals, axis)
        across_m *= (self.radius_m / np.linalg.norm(across_m, axis=1))[:, None]
        along_m = np.cross(self.normals, across_m)
        rising_m, falling_m = across_m + along_m, across_m - along_m
        corners_m = np.stack([rising_m, falling_m, -rising_m, -falling_m], axis=1)
        corners_m += self.centres_m[:, None]
        faces = 4 * np.arange(len(corners_m), dtype=np.uint32)[:, None, None] + _HALVES
        return Tracer(corners_m.reshape(-1, 3), faces.reshape(-1, 3))

    def sites_met(self, face: Ints, weights: Floats) -> Ints:
        return face // len(_HALVES)
