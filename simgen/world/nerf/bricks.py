"""The fitted density, baked into a sparse voxel grid of bricks for ray marching.

The levels nest, so their sum is trilinear within every finest cell. Storing that sum in the bricks
that are occupied loses nothing, and turns 32 scattered reads into 8 that lie together.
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
from simgen.world.nerf.space import (
    BRICK,
    Ray,
    Space,
    entry_at,
    inverses,
    point_on,
    skip_distance,
    span,
)

SIDE = BRICK + 1  # values along a brick's edge
UNIT = 1 / 256  # of a stored value
STEP = 0.5  # between samples, in cells
MIN_FIELD = -3.0  # the field below which a sample is taken as empty space
OUTSIDE = -100.0  # the field outside the bricks
MEDIAN_OPTICAL_DEPTH = math.log(2)  # the optical depth at which transmittance is one half
_SOFTPLUS = tuple(map(f32, (0.00075683, 0.01903613, 0.14934794, 0.5126091, 0.69486314)))
_TOP_BITS, _TOP_MASK, _TOP_UNIT = 7, 127, 1 / 16


class Tables(NamedTuple):
    """What a ray reads. Most of a brick is empty, and the first two serve empty-space skipping."""

    entries: Ints  # a brick's entry is its number, then the top of its occupied part
    cells: Ints  # (B,) an occupancy bit for each of a brick's cells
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
        occupied = values.max(axis=1) > MIN_FIELD / UNIT
        return cls(space, places[occupied], values[occupied])

    @cached_property
    def tables(self) -> Tables:
        cells, tops = np.zeros(len(self.values), np.uint64), np.zeros(len(self.values), np.int32)
        parallel_for(_occupancy, len(cells), self.values, cells, tops, grain=8192)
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
def _occupancy(start: int, stop: int, values: Ints, cells: Ints, tops: Ints) -> None:
    min_field = MIN_FIELD / UNIT
    for brick in range(start, stop):
        for cell in range(BRICK**3):
            first, layer = ((cell >> 4) * SIDE + (cell >> 2 & 3)) * SIDE + (cell & 3), cell & 3
            for edge in (first, first + SIDE, first + SIDE**2, first + SIDE**2 + SIDE):
                below, above = values[brick, edge], values[brick, edge + 1]
                if max(below, above) > min_field:
                    cells[brick] |= np.uint64(1) << np.uint64(cell)
                    share = 1 if above > min_field else (below - min_field) / (float(below) - above)
                    tops[brick] = max(tops[brick], math.ceil((layer + share) / _TOP_UNIT))


@inlined
def _is_occupied(cells: np.uint64, x: float, y: float, z: float) -> bool:
    cell = (int(x) & 3) << 4 | (int(y) & 3) << 2 | int(z) & 3
    return bool(cells >> np.uint64(cell) & np.uint64(1))


@inlined
def _sample(
    values: Ints, entry: int, x: float, y: float, z: float
) -> tuple[float, float, float, float]:
    """The field and its gradient along x, y and z."""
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
def _optical_depth(field: float) -> float:
    """A step's optical depth: the field's softplus, to 0.3% between `MIN_FIELD` and 0."""
    softplus = ZERO
    for term in _SOFTPLUS:
        softplus = softplus * field + term
    return softplus * f32(STEP / density.STEP) if field > f32(MIN_FIELD) else ZERO


@inlined
def _past(way: float) -> float:
    """The fewest whole steps that are longer."""
    return f32(STEP) * f32(1 + int(way * f32(1 / STEP)))


@inlined
def _median_depth(
    ray: Ray, near: float, far: float, index: Ints, cells: Ints, values: Ints
) -> float:
    """Where transmittance falls to one half. The mean depth would give flying points at edges.

    A solid surface lies where opacity passes one half, between two samples. Foliage never gets
    that dense: transmittance falls gradually, and the ray ends at its densest sample so far.
    """
    t, inverse_direction, step, outside = _past(near), inverses(ray), f32(STEP), f32(OUTSIDE)
    before, peak, peak_t, depth = outside, outside, f32(np.inf), ZERO
    while t < far:
        x, y, z = point_on(ray, t)
        entry = entry_at(index, x, y, z)
        end = min(t + _past(skip_distance(inverse_direction, x, y, z, entry)), far)
        above = z - f32(int(z) & -BRICK) - f32(entry & _TOP_MASK) * f32(_TOP_UNIT)
        if entry < 0 or above > 0:
            if depth > f32(MEDIAN_OPTICAL_DEPTH):
                return peak_t
            t = (
                end
                if entry < 0 or inverse_direction[2] > 0
                else min(t + _past(-above * inverse_direction[2]), end)
            )
        occupied = cells[np.uint32(entry >> _TOP_BITS)] if t < end else np.uint64(0)
        while t < end:
            x, y, z = point_on(ray, t)
            field = (
                _sample(values, entry, x, y, z)[0] if _is_occupied(occupied, x, y, z) else outside
            )
            if field > 0:
                x, y, z = point_on(ray, max(t - step, near))
                entry = entry_at(index, x, y, z)
                before = min(_sample(values, entry, x, y, z)[0], ZERO) if entry >= 0 else outside
                return t - step * field / (field - before)
            if depth > f32(MEDIAN_OPTICAL_DEPTH) and field < before:
                return peak_t
            if field > outside:
                depth += _optical_depth(field)
                peak, peak_t = max(field, peak), t if field > peak else peak_t
            before, t = field, t + step
    return peak_t if depth > f32(MEDIAN_OPTICAL_DEPTH) else f32(np.inf)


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
