"""The fitted density, baked for rendering.

The levels nest, so their sum is trilinear within every finest cell. Storing that sum in the bricks
that hold any matter loses nothing, and turns 32 scattered reads into 8 that lie together.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simgen.arrays import Floats, Ints
from simgen.jit import ONE, ZERO, f32, inlined, kernel, spread
from simgen.world.nerf import density
from simgen.world.nerf.grid import locate
from simgen.world.nerf.space import BRICK, Ray, Space, brick_at, clear_way, point_on, span

SIDE = BRICK + 1  # values along a brick's edge
UNIT = 1 / 256  # of a stored value
STEP = 0.5  # between samples, in cells
FAINT = -3.0  # the field below which a sample is taken as air
AIR = -100.0  # the field outside the bricks
HALF = math.log(2)  # the optical depth at which half of the light is gone


@dataclass(frozen=True, eq=False)
class Bricks:
    space: Space
    places: Ints  # (B, 3) int32
    values: Ints  # (B, SIDE ** 3) int16

    @classmethod
    def bake(cls, table: Floats, space: Space, places: Ints) -> "Bricks":
        values = np.empty((len(places), SIDE**3), np.int16)
        spread(_bake, len(places), table, places, values)
        matter = values.max(axis=1) > FAINT / UNIT
        return cls(space, places[matter], values[matter])

    @cached_property
    def index(self) -> Ints:
        return self.space.index(self.places)

    @cached_property
    def cells(self) -> Ints:
        """(B,) a bit for each of a brick's cells that holds matter. Most hold only air."""
        cells = np.zeros(len(self.values), np.uint64)
        spread(_mark_cells, len(cells), self.values, cells, grain=8192)
        return cells

    def march(self, origins: Floats, directions: Floats, far: float) -> Floats:
        """(2, N) range and incidence of rays, all in grid units. A miss has infinite range."""
        found = np.empty((2, len(origins)), np.float32)
        arguments = origins, directions, f32(far), self.index, self.cells, self.values, found
        spread(_march, len(origins), *arguments, grain=2048)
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
def _mark_cells(start: int, stop: int, values: Ints, cells: Ints) -> None:
    for brick in range(start, stop):
        for cell in range(BRICK**3):
            first, top = ((cell >> 4) * SIDE + (cell >> 2 & 3)) * SIDE + (cell & 3), -(1 << 15)
            for n in range(8):
                top = max(
                    top, values[brick, first + ((n >> 2) * SIDE + (n >> 1 & 1)) * SIDE + (n & 1)]
                )
            cells[brick] |= np.uint64(top > FAINT / UNIT) << np.uint64(cell)


@inlined
def _holds_matter(cells: int, x: float, y: float, z: float) -> bool:
    cell = (int(x) & 3) << 4 | (int(y) & 3) << 2 | int(z) & 3
    return bool(np.uint64(cells) >> np.uint64(cell) & np.uint64(1))


@inlined
def _sample(
    values: Ints, brick: int, x: float, y: float, z: float
) -> tuple[float, float, float, float]:
    """The field and its slope along x, y and z."""
    i, j, k, u, v, w = locate(x, y, z, ONE)
    first = ((i & 3) * SIDE + (j & 3)) * SIDE + (k & 3)
    a, da = _edge(values, brick, first, w)
    b, db = _edge(values, brick, first + SIDE, w)
    c, dc = _edge(values, brick, first + SIDE**2, w)
    d, dd = _edge(values, brick, first + SIDE**2 + SIDE, w)
    back, front = _mix(a, b, v), _mix(c, d, v)
    slope_z = _mix(_mix(da, db, v), _mix(dc, dd, v), u)
    return _mix(back, front, u) * f32(UNIT), front - back, _mix(b - a, d - c, u), slope_z


@inlined
def _edge(values: Ints, brick: int, first: int, w: float) -> tuple[float, float]:
    low = f32(values[np.uint32(brick), np.uint32(first)])
    rise = f32(values[np.uint32(brick), np.uint32(first + 1)]) - low
    return low + w * rise, rise


@inlined
def _mix(a: float, b: float, share: float) -> float:
    return a + share * (b - a)


@inlined
def _median_depth(ray: Ray, limit: float, index: Ints, cells: Ints, values: Ints) -> float:
    """Where half of the light is gone. The mean depth would put points in the air behind edges.

    A solid surface lies where opacity passes one half, between two samples. Foliage never gets
    that dense: it uses the light up bit by bit, and the ray ends at its densest sample so far.
    """
    step, air, t = f32(STEP), f32(AIR), ZERO
    near, far = span(ray, index)
    number, far = int(near / step) + 1, min(far, limit)
    field, before, peak, peak_t, depth = air, air, air, f32(np.inf), ZERO
    while step * f32(number) < far:
        t = step * f32(number)
        x, y, z = point_on(ray, t)
        brick = brick_at(index, x, y, z)
        field = air
        if brick >= 0 and _holds_matter(cells[np.uint32(brick)], x, y, z):
            field = _sample(values, brick, x, y, z)[0]
        if field > 0 or (depth > HALF and field < before):
            break
        if field > FAINT:
            depth += f32(STEP / density.STEP) * math.log1p(math.exp(field))
            if field > peak:
                peak, peak_t = field, t
        number += 1 if brick >= 0 else 1 + int(clear_way(ray, x, y, z, -brick) / step)
        before = field
    if field > 0:
        x, y, z = point_on(ray, max(t - step, near))
        brick = brick_at(index, x, y, z)
        before = min(_sample(values, brick, x, y, z)[0], ZERO) if brick >= 0 else air
        return t - step * field / (field - before)
    return peak_t if depth > HALF else f32(np.inf)


@kernel
def _march(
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
        t = _median_depth(ray, limit, index, cells, values)
        found[0, n], found[1, n] = t, 0
        if span(ray, index)[0] <= t < limit:
            x, y, z = point_on(ray, t)
            brick = brick_at(index, x, y, z)
            if brick >= 0:
                _, a, b, c = _sample(values, brick, x, y, z)
                found[1, n] = abs(a * u + b * v + c * w) / math.sqrt(a * a + b * b + c * c + ONE)
