"""Triangles whose vertices are sites."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from simgen.arrays import Array, Floats, Ints
from simgen.world.triangles import Tracer


@dataclass(frozen=True, eq=False)
class Mesh:
    vertices_m: Floats  # (S, 3) float32
    faces: Ints  # (T, 3) int32

    def arrays(self) -> dict[str, Array]:
        return {"vertices_m": self.vertices_m, "faces": self.faces}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> Self:
        return cls(arrays["vertices_m"], arrays["faces"])

    def tracer(self) -> Tracer:
        return Tracer(self.vertices_m, self.faces)

    def sites_met(self, face: Ints, weights: Floats) -> Ints:
        """The nearest corner: classes cannot be blended."""
        corner = np.c_[1 - weights.sum(axis=1), weights].argmax(axis=1)
        return np.asarray(self.faces[face, corner])
