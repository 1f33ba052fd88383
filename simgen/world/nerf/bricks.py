"""The fitted density, baked for rendering.

The levels nest, so their sum is trilinear within every finest cell. Storing that sum in the bricks
that hold any matter loses nothing, and turns 32 scattered reads into 8 that lie together.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from simgen.arrays import Floats, Ints
from simgen.jit import ONE, ZERO, f32, inlined, kernel, parallel_for
from simgen.world.nerf import density
from simgen.world.nerf.grid import locate
from simgen.world.nerf.space import BRICK, Ray, Space, entry_at, inverses, point_on, span, way_on

SIDE = BRICK + 1  # values along a brick's edge
UNIT = 1 / 256  # of a stored value
STEP = 0.5  # between samples, in cells
FAINT = -3.0  # the field below which a sample is taken as air
AIR = -100.0  # the field outside the bricks
HALF = math.log(2)  # the optical depth at which half of the light is gone
_SOFTPLUS = tuple(map(f32, (0.00075683, 0.01903613, 0.14934794, 0.5126091, 0.69486314)))
_TOP_BITS, _TOP_MASK, _TOP_UNIT = 7, 127, 1 / 16


class Tables(NamedTuple):
    """What a ray reads. Most of a brick is air, which the first two let it skip."""

    entries: Ints  # a brick's entry is its number, then the height of its highest matter
    cells: Ints  # (B,) a bit for each of a brick's cells that holds matter
    values: Ints  # flat


@dataclass(frozen=True, eq=False)
class Bricks:
    space: Space
    places: Ints  # (B, 3) int32
    values: Ints  # (B, SIDE ** 3) int16

    @classmethod
    def bake(cls, table: Floats, space: Space, places: Ints) -> "Bricks":
        values = np.empty((len(places), SIDE**3), np.int16)
        parallel_for(_bake, len(places), table, places, values)
        matter = values.max(axis=1) > FAINT / UNIT
        return cls(space, places[matter], values[matter])

    @cached_property
    def tables(self) -> Tables:
        cells, tops = np.zeros(len(self.values), np.uint64), np.zeros(len(self.values), np.int32)
        parallel_for(_outline, len(cells), self.values, cells, tops, grain=8192)
        index = self.space.index(self.places, np.arange(len(tops)) << _TOP_BITS | tops)
        return Tables(index, cells, self.values.ravel())

    def march(self, origins: Floats, directions: Floats, far: float) -> Floats:
        """(2, N) range and incidence of rays, all in grid units. A miss has infinite range."""
        found = np.empty((2, len(origins)), np.float32)
        parallel_for(
            march, len(origins), origins, directions, f32(far), *self.tables, found, grain=2048
        )
        return found


@kernel
def _bake(start: int, stop: int, table: Floats, places: Ints, values: Ints) -> None:
    for brick in range(start, stop):
        for n in range(SIDE**3):
            x = f32(BRICK * places[brick, 0] + n // SIDE**2)
            y = f32(BRICK * places[brick, 1] + n // SIDE % SIDE)
            z = f32(BRICK * places[brick, 2] + n % SIDE)
            values[brick, n] = round(min(max(density.field_at(table, x, y, z), -100), 100) / UNIT)


@kernel
def _outline(start: int, stop: int, values: Ints, cells: Ints, tops: Ints) -> None:
    faint = FAINT / UNIT
    for brick in range(start, stop):
        for cell in range(BRICK**3):
            first, layer = ((cell >> 4) * SIDE + (cell >> 2 & 3)) * SIDE + (cell & 3), cell & 3
            for edge in (first, first + SIDE, first + SIDE**2, first + SIDE**2 + SIDE):
                below, above = values[brick, edge], values[brick, edge + 1]
                if max(below, above) > faint:
                    cells[brick] |= np.uint64(1) << np.uint64(cell)
                    share = 1 if above > faint else (below - faint) / (float(below) - above)
                    tops[brick] = max(tops[brick], math.ceil((layer + share) / _TOP_UNIT))


@inlined
def _holds_matter(cells: np.uint64, x: float, y: float, z: float) -> bool:
    cell = (int(x) & 3) << 4 | (int(y) & 3) << 2 | int(z) & 3
    return bool(cells >> np.uint64(cell) & np.uint64(1))


@inlined
def _sample(
    values: Ints, entry: int, x: float, y: float, z: float
) -> tuple[float, float, float, float]:
    """The field and its slope along x, y and z."""
    i, j, k, u, v, w = locate(x, y, z, ONE)
    first = (entry >> _TOP_BITS) * SIDE**3 + ((i & 3) * SIDE + (j & 3)) * SIDE + (k & 3)
    a, da = _edge(values, first, w)
    b, db = _edge(values, first + SIDE, w)
    c, dc = _edge(values, first + SIDE**2, w)
    d, dd = _edge(values, first + SIDE**2 + SIDE, w)
    back, front = _mix(a, b, v), _mix(c, d, v)
    slope_z = _mix(_mix(da, db, v), _mix(dc, dd, v), u)
    return _mix(back, front, u) * f32(UNIT), front - back, _mix(b - a, d - c, u), slope_z


@inlined
def _edge(values: Ints, first: int, w: float) -> tuple[float, float]:
    low = f32(values[np.uint64(first)])
    rise = f32(values[np.uint64(first + 1)]) - low
    return low + w * rise, rise


@inlined
def _mix(a: float, b: float, share: float) -> float:
    return a + share * (b - a)


@inlined
def _thickness(field: float) -> float:
    """A step's optical depth: the field's softplus, to 0.3% between `FAINT` and 0."""
    softplus = ZERO
    for term in _SOFTPLUS:
        softplus = softplus * field + term
    return softplus * f32(STEP / density.STEP) if field > f32(FAINT) else ZERO


@inlined
def _past(way: float) -> float:
    """The fewest whole steps that are longer."""
    return f32(STEP) * f32(1 + int(way * f32(1 / STEP)))


@inlined
def _median_depth(
    ray: Ray, near: float, far: float, index: Ints, cells: Ints, values: Ints
) -> float:
    """Where half of the light is gone. The mean depth would put points in the air behind edges.

    A solid surface lies where opacity passes one half, between two samples. Foliage never gets
    that dense: it uses the light up bit by bit, and the ray ends at its densest sample so far.
    """
    t, per, step, air = _past(near), inverses(ray), f32(STEP), f32(AIR)
    before, peak, peak_t, depth = air, air, f32(np.inf), ZERO
    while t < far:
        x, y, z = point_on(ray, t)
        entry = entry_at(index, x, y, z)
        end = min(t + _past(way_on(per, x, y, z, entry)), far)
        above = z - f32(int(z) & -BRICK) - f32(entry & _TOP_MASK) * f32(_TOP_UNIT)
        if entry < 0 or above > 0:
            if depth > f32(HALF):
                return peak_t
            t = end if entry < 0 or per[2] > 0 else min(t + _past(-above * per[2]), end)
        matter = cells[np.uint32(entry >> _TOP_BITS)] if t < end else np.uint64(0)
        while t < end:
            x, y, z = point_on(ray, t)
            field = _sample(values, entry, x, y, z)[0] if _holds_matter(matter, x, y, z) else air
            if field > 0:
                x, y, z = point_on(ray, max(t - step, near))
                entry = entry_at(index, x, y, z)
                before = min(_sample(values, entry, x, y, z)[0], ZERO) if entry >= 0 else air
                return t - step * field / (field - before)
            if depth > f32(HALF) and field < before:
                return peak_t
            if field > air:
                depth += _thickness(field)
                peak, peak_t = max(field, peak), t if field > peak else peak_t
            before, t = field, t + step
    return peak_t if depth > f32(HALF) else f32(np.inf)


@kernel
def march(
    start: int,
    stop: int,
    origins: Floats,
    directions: Floats,
    limit: float,
    index: Ints,
    cells: Ints,
    values: Ints,
    found: Floats,
) -> None:
    for n in range(start, stop):
        u, v, w = directions[n, 0], directions[n, 1], directions[n, 2]
        ray = origins[n, 0], origins[n, 1], origins[n, 2], u, v, w
        near, far = span(ray, index)
        t = _median_depth(ray, near, min(far, limit), index, cells, values)
        found[0, n], found[1, n] = t, 0
        if near <= t < limit:
            x, y, z = point_on(ray, t)
            entry = entry_at(index, x, y, z)
            if entry >= 0:
                _, a, b, c = _sample(values, entry, x, y, z)
                found[1, n] = abs(a * u + b * v + c * w) / math.sqrt(a * a + b * b + c * c + ONE)
