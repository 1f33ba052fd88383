"""Which bricks of space hold anything, and how rays leap over the rest."""

import math
from dataclasses import dataclass

import numpy as np

from simgen.arrays import Bools, Floats, Ints
from simgen.jit import ONE, ZERO, f32, inlined

BRICK = 4  # finest cells along a brick's edge
_LONGEST_LEAP = 10  # bricks
_MOST_BRICKS = 48_000_000  # bounds the dense index at 200 MB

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
        cell_m = max(cell_m, float(np.prod(high_m - low_m) / _MOST_BRICKS) ** (1 / 3) / BRICK)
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

    def index(self, bricks: Ints) -> Ints:
        """For each place, its brick's number, or minus the distance to the nearest brick."""
        covered = np.zeros(self.shape, bool)
        covered[tuple(bricks.T)] = True
        distance = np.zeros(self.shape, np.int8)
        for _ in range(_LONGEST_LEAP):
            distance -= ~covered
            covered = _grown(covered)
        index = distance.astype(np.int32)
        index[tuple(bricks.T)] = np.arange(len(bricks))
        return index


def _grown(mask: Bools) -> Bools:
    for axis in range(3):
        before = np.moveaxis(mask, axis, 0)
        mask = mask.copy()
        after = np.moveaxis(mask, axis, 0)
        after[1:] |= before[:-1]
        after[:-1] |= before[1:]
    return mask


@inlined
def span(ray: Ray, index: Ints) -> tuple[float, float]:
    """Where a ray enters and leaves the box, a little inside it. It may leave before it enters."""
    near, far = ZERO, f32(1e9)
    for axis in range(3):
        inverse = ONE / _nonzero(ray[3 + axis])
        low = (f32(0.01) - ray[axis]) * inverse
        high = (f32(BRICK * index.shape[axis] - 0.01) - ray[axis]) * inverse
        near, far = max(near, min(low, high)), min(far, max(low, high))
    return near, far


@inlined
def point_on(ray: Ray, t: float) -> tuple[float, float, float]:
    return ray[0] + t * ray[3], ray[1] + t * ray[4], ray[2] + t * ray[5]


@inlined
def brick_at(index: Ints, x: float, y: float, z: float) -> int:
    return index[np.uint32(x) >> 2, np.uint32(y) >> 2, np.uint32(z) >> 2]  # type: ignore[no-any-return]


@inlined
def clear_way(ray: Ray, x: float, y: float, z: float, distance: int) -> float:
    """How far a ray surely stays in empty bricks, from a place `distance` bricks from any other."""
    reach = f32(BRICK * distance - BRICK / 2)
    return min(_to_face(x, ray[3], reach), _to_face(y, ray[4], reach), _to_face(z, ray[5], reach))


@inlined
def _to_face(x: float, direction: float, reach: float) -> float:
    centre = f32((np.uint32(x) >> 2) * BRICK + BRICK // 2)
    return (centre + math.copysign(reach, direction) - x) / _nonzero(direction)


@inlined
def _nonzero(x: float) -> float:
    return math.copysign(max(abs(x), f32(1e-9)), x)
