"""Assets' appearance. Colours are linear RGB, and everything is in the box's frame."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Protocol, Self

import numpy as np
from scipy.spatial import cKDTree

from simgen.arrays import Array, Floats, Ints

if TYPE_CHECKING:  # checking a recipe needs no kernels
    from simgen.world.shapes import Shapes
    from simgen.world.triangles import Tracer

Colour = tuple[float, float, float]

GAMMA = 2.2  # between linear light and an image's values
BODY_COLOURS: Sequence[Colour] = (
    *((0.55, 0.03, 0.03), (0.04, 0.13, 0.5), (0.75, 0.75, 0.75), (0.05, 0.05, 0.06)),
    *((0.75, 0.5, 0.04), (0.04, 0.3, 0.2), (0.32, 0.34, 0.38)),
)
_MESH_GLOSS = 0.2


@dataclass(frozen=True, eq=False)
class SurfaceSample:
    """Shading inputs where N rays hit an asset."""

    albedo: Floats  # (N, 3)
    normal: Floats | None = None  # (N, 3); None if the albedo has its shading in it
    gloss: Floats | float = 0.0


class Paint(Protocol):
    def surface(
        self, origins_m: Floats, directions: Floats, range_m: Floats, variant: int
    ) -> SurfaceSample:
        """For rays that meet the asset. `variant` chooses the colours that it leaves open."""


@dataclass(frozen=True, eq=False)
class SolidPaint:
    shapes: "Shapes"
    colours: Floats  # (S, 3) of its solids, NaN for the body
    gloss: Floats  # (S,)
    bodies: Sequence[Colour]

    def surface(
        self, origins_m: Floats, directions: Floats, range_m: Floats, variant: int
    ) -> SurfaceSample:
        _, normal, solid = self.shapes.trace(origins_m, directions, np.inf)
        body = self.bodies[variant % len(self.bodies)]
        colours = np.where(np.isnan(self.colours), body, self.colours)
        return SurfaceSample(colours[solid], normal, self.gloss[solid])


@dataclass(frozen=True, eq=False)
class MeshMaterials:
    """What a mesh file says about the colours of its T faces."""

    colours: Floats  # (T, 3, 3) at the corners, NaN where it says nothing
    uvs: Floats  # (T, 3, 2) across and down a texture, from 0 to 1
    texture: Ints  # (T,) or -1
    textures: Sequence[Ints]  # (H, W, 3) uint8 sRGB, which multiply the colours


@dataclass(frozen=True, eq=False)
class MeshPaint:
    tracer: "Tracer"
    materials: MeshMaterials

    def surface(
        self, origins_m: Floats, directions: Floats, range_m: Floats, variant: int
    ) -> SurfaceSample:
        met, materials = self.tracer.trace(origins_m, directions, np.inf), self.materials
        face = np.where(np.isfinite(met.range_m), met.face, 0)
        weights = np.c_[1 - met.weights.sum(axis=1), met.weights]
        albedo, uvs = (
            np.einsum("nc,nck->nk", weights, a[face]) for a in (materials.colours, materials.uvs)
        )
        for number, image in enumerate(materials.textures):
            rays, size = materials.texture[face] == number, np.array(image.shape[1::-1])
            column, row = (np.floor(uvs[rays] * size).astype(int) % size).T
            albedo[rays] *= (image[row, column] / 255) ** GAMMA
        a, b, c = self.tracer.vertices_m[self.tracer.faces[face].T]
        normal = np.cross(b - a, c - a)
        normal *= -np.sign(np.einsum("nk,nk->n", normal, directions))[:, None]
        normal /= np.linalg.norm(normal, axis=1, keepdims=True) + 1e-30
        body = BODY_COLOURS[variant % len(BODY_COLOURS)]
        return SurfaceSample(np.where(np.isnan(albedo), body, albedo), normal, _MESH_GLOSS)


@dataclass(frozen=True, eq=False)
class PhotoPaint:
    """Pixels of a real object, mirrored onto its left half. They texture both halves."""

    points_m: Floats  # (P, 3)
    albedo: Floats  # (P, 3)

    def arrays(self) -> dict[str, Array]:
        return {"points_m": self.points_m, "albedo": self.albedo}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> Self:
        return cls(arrays["points_m"], arrays["albedo"])

    def surface(
        self, origins_m: Floats, directions: Floats, range_m: Floats, variant: int
    ) -> SurfaceSample:
        ends_m = origins_m + directions * range_m[:, None]
        ends_m[:, 1] = np.abs(ends_m[:, 1])
        gap_m, near = self._tree.query(ends_m, range(1, min(4, len(self.points_m)) + 1), eps=0.5)
        weights = (gap_m + 0.02) ** -2
        weights /= weights.sum(axis=1, keepdims=True)
        return SurfaceSample(np.einsum("nk,nkc->nc", weights, self.albedo[near]))

    @cached_property
    def _tree(self) -> cKDTree:
        return cKDTree(self.points_m)
