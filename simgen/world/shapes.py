"""An analytic world of boxes, cylinders and ellipsoids, ray traced through a BVH.

Each solid is a unit shape, from -1 to 1 on every axis, under an affine map. Rays are taken into
that unit frame, where distances along them stay what they were.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from simgen.arrays import Floats, Ints
from simgen.jit import inlined, kernel
from simgen.world.protocol import NO_LABEL, Hits

BOX, CYLINDER, ELLIPSOID = range(3)
_REACH_M = 800.0  # where half the rays would come back from a white wall, met head-on

Span = tuple[float, float]
_Vector = tuple[float, float, float]


class Material(NamedTuple):
    intensity: float  # head-on, 0 to 1
    drop: float = 0.0  # the share of rays that it absorbs at any angle
    gloss: float = 0.0  # the share that it reflects specularly, unless they hit it head-on


@dataclass(frozen=True, eq=False)
class Solid:
    form: int
    world_from_unit: Floats  # (4, 4) affine
    material: Material
    label: int = NO_LABEL
    top: _Vector = (-1.0, 1.0, 1.0)  # a box's top face in its unit frame: least x, most x, most y


def box(x_m: Span, y_m: Span, z_m: Span, material: Material, top: _Vector = Solid.top) -> Solid:
    """A box between these bounds. A smaller `top` slopes its sides, as a cabin's or a roof's."""
    return Solid(BOX, _filling(x_m, y_m, z_m), material, top=top)


def cylinder(x_m: Span, y_m: Span, z_m: Span, material: Material, axis: int = 2) -> Solid:
    """The cylinder that fills these bounds, around axis 0, 1 or 2."""
    columns = [(axis + 1) % 3, (axis + 2) % 3, axis, 3]
    return Solid(CYLINDER, _filling(x_m, y_m, z_m)[:, columns], material)


def ellipsoid(x_m: Span, y_m: Span, z_m: Span, material: Material) -> Solid:
    return Solid(ELLIPSOID, _filling(x_m, y_m, z_m), material)


def around(centre_m: float, extent_m: float) -> Span:
    return centre_m - extent_m / 2, centre_m + extent_m / 2


def placed(solids: Iterable[Solid], new_from_old: Floats, label: int = NO_LABEL) -> list[Solid]:
    """The solids under an affine map, with this label."""
    return [
        replace(solid, world_from_unit=new_from_old @ solid.world_from_unit, label=label)
        for solid in solids
    ]


def bounds_m(solids: Sequence[Solid]) -> Floats:
    """(N, 2, 3) low and high corners of boxes along the world's axes that hold the solids."""
    maps = np.array([solid.world_from_unit for solid in solids])
    half_m = np.abs(maps[:, :3, :3]).sum(axis=2)
    return np.stack([maps[:, :3, 3] - half_m, maps[:, :3, 3] + half_m], axis=1)


def material_hits(
    range_m: Floats, incidence: Floats, material: ArrayLike, label: ArrayLike
) -> Hits:
    """The returns from surfaces with one `Material` and label, or with one for each ray."""
    intensity, absorbed, gloss = np.asarray(material, np.float32).T
    strength = np.square(_REACH_M / np.maximum(range_m, 1.0)) * intensity * incidence
    detected = 1 - 1 / (1 + strength * strength * strength)
    specular = gloss * (1 - np.square(np.square(incidence * incidence)))
    return Hits(
        range_m,
        incidence,
        intensity * (0.6 + 0.4 * incidence),
        1 - detected * (1 - absorbed) * (1 - specular),
        np.where(np.isfinite(range_m), label, NO_LABEL).astype(np.uint16),
    )


class Shapes:
    """A `World` of one or more solids. A ray does not see a solid that it starts in."""

    def __init__(self, solids: Sequence[Solid]) -> None:
        unit_from_world = np.linalg.inv([solid.world_from_unit for solid in solids])
        self._solids = np.c_[
            unit_from_world[:, :3].reshape(-1, 12), [(*solid.top, solid.form) for solid in solids]
        ]
        self._materials = np.array([solid.material for solid in solids], np.float32)
        self._labels = np.array([solid.label for solid in solids], np.uint16)
        nodes = np.array(_build_bvh(bounds_m(solids), np.arange(len(solids))))
        self._bounds_m, self._links = nodes[:, :6].copy(), nodes[:, 6:].astype(np.int64)

    def cast(self, origins_m: Floats, directions: Floats, max_range_m: float) -> Hits:
        range_m, normals, met = self.trace(origins_m, directions, max_range_m)
        incidence = -np.einsum("nk,nk->n", normals, directions.astype(np.float32, copy=False))
        return material_hits(range_m, incidence.clip(0, 1), self._materials[met], self._labels[met])

    def trace(
        self, origins_m: Floats, directions: Floats, max_range_m: float
    ) -> tuple[Floats, Floats, Ints]:
        """(N,) ranges, (N, 3) normals, and the (N,) solids that are met."""
        rays = np.concatenate([origins_m, directions], axis=1, dtype=np.float32)
        range_m, met = np.full(len(rays), np.inf, np.float32), np.zeros(len(rays), np.int64)
        normals, world = (
            np.zeros((len(rays), 3), np.float32),
            (self._bounds_m, self._links, self._solids),
        )
        _trace(*world, np.ascontiguousarray(rays), float(max_range_m), range_m, normals, met)
        return range_m, normals, met


def _filling(*spans_m: Span) -> Floats:
    world_from_unit = np.eye(4)
    for axis, (low_m, high_m) in enumerate(spans_m):
        world_from_unit[axis, axis] = abs(high_m - low_m) / 2
        world_from_unit[axis, 3] = (low_m + high_m) / 2
    return world_from_unit


def _build_bvh(corners_m: Floats, members: Ints) -> list[tuple[float, ...]]:
    """A BVH in depth-first order: two corners, the nodes in the branch, a solid or -1."""
    if len(members) == 1:
        return [(*corners_m[members[0]].ravel(), 1, members[0])]
    # Split by the surface area heuristic.
    orders = members[corners_m[members].sum(axis=1).argsort(axis=0, kind="stable")]
    low_m, high_m = corners_m[orders, 0], corners_m[orders, 1]
    cost = _sah_cost(low_m, high_m)[:-1] + _sah_cost(low_m[::-1], high_m[::-1])[-2::-1]
    cut, axis = divmod(int(cost.argmin()), 3)
    below = _build_bvh(corners_m, orders[: cut + 1, axis]) + _build_bvh(
        corners_m, orders[cut + 1 :, axis]
    )
    return [(*low_m[:, 0].min(axis=0), *high_m[:, 0].max(axis=0), len(below) + 1, -1), *below]


def _sah_cost(low_m: Floats, high_m: Floats) -> Floats:
    x, y, z = (np.maximum.accumulate(high_m) - np.minimum.accumulate(low_m)).T
    # A power above 1 halves a pile of equal solids, which would otherwise be peeled one by one.
    return np.asarray((x * y + y * z + z * x) * np.arange(1, len(low_m) + 1) ** 1.01).T


@inlined
def _dot(a: _Vector, b: _Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel
def _entry(start: _Vector, step: _Vector, form: float, top: _Vector) -> tuple[float, _Vector]:
    """How many steps take a ray into a unit shape, or infinity, and the normal there."""
    enter, leave, normal = -np.inf, np.inf, (0.0, 0.0, 1.0)
    if form != BOX:
        curved_z = 1.0 if form == ELLIPSOID else 0.0
        p, d = (start[0], start[1], start[2] * curved_z), (step[0], step[1], step[2] * curved_z)
        a, b, c = _dot(d, d), _dot(p, d), _dot(p, p) - 1
        if b * b < a * c or (a == 0 and c > 0):
            return np.inf, normal
        if a > 0:
            root = np.sqrt(b * b - a * c)
            enter, leave = (-b - root) / a, (-b + root) / a
            normal = (p[0] + enter * d[0], p[1] + enter * d[1], p[2] + enter * d[2])
    rear, front, side = (1 + top[0]) / 2, (1 - top[1]) / 2, (1 - top[2]) / 2
    faces = (
        (0.0, 0.0, 1.0),
        (0.0, 0.0, -1.0),
        (-1.0, 0.0, rear),
        (1.0, 0.0, front),
        (0.0, 1.0, side),
        (0.0, -1.0, side),
    )
    for index in range(6 if form == BOX else 2):
        face = faces[index]
        gap = (1.0 if index < 2 else 1 - face[2]) - _dot(face, start)
        rate = _dot(face, step)
        if rate > 0:
            leave = min(leave, gap / rate)
        elif rate < 0 and gap / rate > enter:
            enter, normal = gap / rate, face
        elif rate == 0 and gap < 0:
            return np.inf, normal
    return (enter if 0 <= enter <= leave else np.inf), normal


@kernel
def _trace(
    bounds_m: Floats,
    links: Ints,
    solids: Floats,
    rays: Floats,
    max_range_m: float,
    range_m: Floats,
    normals: Floats,
    met: Ints,
) -> None:
    for ray in range(len(rays)):
        x, y, z = rays[ray, 0] * 1.0, rays[ray, 1] * 1.0, rays[ray, 2] * 1.0
        u, v, w = rays[ray, 3] * 1.0, rays[ray, 4] * 1.0, rays[ray, 5] * 1.0
        per_u, per_v, per_w = 1 / (u or 1e-30), 1 / (v or 1e-30), 1 / (w or 1e-30)
        nearest_m, node = max_range_m, 0
        while node < len(links):
            x0, x1 = (bounds_m[node, 0] - x) * per_u, (bounds_m[node, 3] - x) * per_u
            y0, y1 = (bounds_m[node, 1] - y) * per_v, (bounds_m[node, 4] - y) * per_v
            z0, z1 = (bounds_m[node, 2] - z) * per_w, (bounds_m[node, 5] - z) * per_w
            enter_m = max(min(x0, x1), min(y0, y1), min(z0, z1), 0.0)
            if enter_m > min(max(x0, x1), max(y0, y1), max(z0, z1), nearest_m):
                node += links[node, 0]
                continue
            i, node = links[node, 1], node + 1
            if i < 0:
                continue
            a = solids[i, 0], solids[i, 1], solids[i, 2]
            b = solids[i, 4], solids[i, 5], solids[i, 6]
            c = solids[i, 8], solids[i, 9], solids[i, 10]
            start = (
                _dot(a, (x, y, z)) + solids[i, 3],
                _dot(b, (x, y, z)) + solids[i, 7],
                _dot(c, (x, y, z)) + solids[i, 11],
            )
            step = _dot(a, (u, v, w)), _dot(b, (u, v, w)), _dot(c, (u, v, w))
            top = solids[i, 12], solids[i, 13], solids[i, 14]
            hit_m, unit_normal = _entry(start, step, solids[i, 15], top)
            if hit_m < nearest_m:
                normal = (
                    _dot(unit_normal, (a[0], b[0], c[0])),
                    _dot(unit_normal, (a[1], b[1], c[1])),
                    _dot(unit_normal, (a[2], b[2], c[2])),
                )
                nearest_m, range_m[ray], met[ray] = hit_m, hit_m, i
                length = np.sqrt(_dot(normal, normal))
                for axis in range(3):
                    normals[ray, axis] = normal[axis] / length
