"""Empty-space skipping: a grid of occupied bricks, with a distance field over the rest."""

import math
from dataclasses import dataclass

import numpy as np

from simgen.arrays import Floats, Ints
from simgen.jit import ONE, ZERO, f32, inlined, kernel

BRICK = 4  # finest cells along a brick's edge
_MAX_SKIP = 100  # bricks
_ROUNDING = 0.004  # cells by which float32 may misplace a point
_MAX_BRICKS = 48_000_000  # bounds the dense index at 200 MB

Vector = tuple[float, float, float]
Ray = tuple[float, float, float, float, float, float]  # origin and direction, in grid units


@dataclass(frozen=True, eq=False)
class Space:
    """A box of bricks."""

    corner_m: Floats  # (3,) float32
    cell_m: float
    shape: tuple[int, ...]  # bricks along x, y and z

    @classmethod
    def around(cls, points_m: Floats, cell_m: float) -> "Space":
        low_m, high_m = points_m.min(axis=0), points_m.max(axis=0)
        cell_m = max(cell_m, float(np.prod(high_m - low_m) / _MAX_BRICKS) ** (1 / 3) / BRICK)
        brick_m = BRICK * cell_m
        shape = tuple(int(n) for n in (high_m - low_m) // brick_m + 4)
        return cls((low_m - 1.5 * brick_m).astype(np.float32), cell_m, shape)

    def to_grid(self, points_m: Floats) -> Floats:
        return np.asarray((points_m - self.corner_m) * f32(1 / self.cell_m), np.float32)

    def near(self, points: Floats, reach: float) -> Ints:
        """(B, 3) bricks within `reach` cells, at most half a brick, of points in grid units."""
        occupied = np.zeros(self.shape, bool)
        sides = [((points + side) / BRICK).astype(np.int32).T for side in (-reach, reach)]
        for a, b, c in np.ndindex(2, 2, 2):
            occupied[sides[a][0], sides[b][1], sides[c][2]] = True
        return np.argwhere(occupied).astype(np.int32)

    def index(self, bricks: Ints, entries: Ints | int = 0) -> Ints:
        """For each place, its brick's entry, or minus the distance to the nearest in its layer.

        Rays run low over the road, where no skip would be long if the road below counted.
        """
        index = np.full(self.shape, -1, np.int32)
        index[1:-1, 1:-1] = -_MAX_SKIP
        index[tuple(bricks.T)] = 0
        _measure_distances(index)
        index[tuple(bricks.T)] = entries
        return index


@kernel
def _measure_distances(index: Ints) -> None:
    """A chessboard distance transform, in a forward and a backward sweep."""
    rows, columns, layers = index.shape
    for way in (1, -1):
        for a in range(1, rows - 1):
            for b in range(1, columns - 1):
                i, j = (a, b) if way > 0 else (rows - 1 - a, columns - 1 - b)
                for k in range(layers):
                    behind = (
                        index[i - way, j - 1, k],
                        index[i - way, j, k],
                        index[i - way, j + 1, k],
                    )
                    index[i, j, k] = max(index[i, j, k], max(max(behind), index[i, j - way, k]) - 1)


@inlined
def span(ray: Ray, index: Ints) -> tuple[float, float]:
    """Where a ray enters and leaves the box, a little inside it. It may leave before it enters."""
    near, far, inverse_direction = ZERO, f32(1e9), inverses(ray)
    for axis in range(3):
        inverse = inverse_direction[axis]
        low = (f32(0.01) - ray[axis]) * inverse
        high = (f32(BRICK * index.shape[axis] - 0.01) - ray[axis]) * inverse
        near, far = max(near, min(low, high)), min(far, max(low, high))
    return near, far


@inlined
def point_on(ray: Ray, t: float) -> Vector:
    return ray[0] + t * ray[3], ray[1] + t * ray[4], ray[2] + t * ray[5]


@inlined
def entry_at(index: Ints, x: float, y: float, z: float) -> int:
    return index[np.uint32(x) >> 2, np.uint32(y) >> 2, np.uint32(z) >> 2]  # type: ignore[no-any-return]


@inlined
def inverses(ray: Ray) -> Vector:
    return ONE / _nonzero(ray[3]), ONE / _nonzero(ray[4]), ONE / _nonzero(ray[5])


@inlined
def skip_distance(inverse_direction: Vector, x: float, y: float, z: float, entry: int) -> float:
    """How far a ray with these `inverses` surely stays in this brick, or else in empty ones."""
    half = f32(BRICK / 2 - _ROUNDING)
    reach = half + f32(BRICK * max(-entry - 1, 0))
    return min(
        _to_face(x, inverse_direction[0], reach),
        _to_face(y, inverse_direction[1], reach),
        _to_face(z, inverse_direction[2], half),
    )


@inlined
def _to_face(x: float, inverse_direction: float, reach: float) -> float:
    centre = f32((int(x) & -BRICK) + BRICK // 2)
    return max((centre + math.copysign(reach, inverse_direction) - x) * inverse_direction, ZERO)


@inlined
def _nonzero(x: float) -> float:
    return math.copysign(max(abs(x), f32(1e-9)), x)
