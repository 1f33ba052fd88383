"""The multi-resolution hash grid of Instant-NGP, and its sparse Adagrad step.

Positions are in grid units, in which the finest cell is 1 wide. A table is (L, T, F): L levels of
T slots, a power of two, with F features each.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from simgen.arrays import Floats, Ints
from simgen.jit import ONE, add_eight, f32, inlined, kernel, parallel_for

PRIME_Y, PRIME_Z = 2654435761, 805459861  # x is not scrambled, so its neighbours share a cache line
ADAGRAD_FLOOR = 1e-2
_BATCH, _MIN_STEPS = 8192, 80
_RUN = 4  # neighbouring rays that stay together in a batch, because they share cache lines

Cell = tuple[int, int, int, float, float, float]


@inlined
def locate(x: float, y: float, z: float, scale: float) -> Cell:
    """The cell of a position with no negative coordinate, and the place within that cell."""
    x, y, z = x * scale, y * scale, z * scale
    i, j, k = int(x), int(y), int(z)
    return i, j, k, x - f32(i), y - f32(j), z - f32(k)


@inlined
def corner(cell: Cell, number: int, slots: int) -> tuple[np.uint64, float]:
    """The slot and the trilinear weight of one of a cell's eight corners."""
    i, j, k, u, v, w = cell
    a, b, c = number & 1, (number >> 1) & 1, number >> 2
    slot = np.uint64((i + a + ((j + b) * PRIME_Y ^ (k + c) * PRIME_Z)) & (slots - 1))
    return slot, (u if a else ONE - u) * (v if b else ONE - v) * (w if c else ONE - w)


def slots_for(points: int, most: int) -> int:
    return min(most, 1 << max(10, math.ceil(math.log2(max(points, 1)))))


def batches(count: int, budget: float, rng: np.random.Generator) -> Iterator[tuple[Ints, float]]:
    """Shuffled batches of about `budget` rays in all, with a learning-rate decay."""
    steps = max(_MIN_STEPS, int(budget / _BATCH)) if count else 0
    size = min(_BATCH, max(64, int(budget / max(steps, 1)))) // _RUN * _RUN
    runs, queue = -(-count // _RUN), np.empty(0, int)
    for step in range(steps):
        if len(queue) < size:  # a small object gets many passes at once
            passes = np.tile(np.arange(runs), (1 + _BATCH // runs, 1))
            rays = _RUN * rng.permuted(passes, axis=1).reshape(-1, 1) + np.arange(_RUN)
            queue = np.concatenate([queue, rays.ravel() % count])
        batch, queue = queue[:size], queue[size:]
        yield batch, min(1.0, 2 * (1 - step / steps) + 0.05)


class Adagrad:
    """Steps only the slots that a batch touched. Each level has a thread, so no two collide."""

    def __init__(self, table: Floats, scales: Floats, rate: float) -> None:
        self.table, self.scales, self.rate = table, scales, rate
        levels, slots, features = table.shape
        # A slot's gradient and its sum of squares lie together: one cache miss for both.
        self._state = np.zeros((levels, slots, features + 1), np.float32)

    def step(self, points: Floats, gradient: Sequence[Floats], lr_scale: float) -> None:
        """`gradient` has, for each level, the loss's (N, F) gradient at (N, 3) `points`."""
        parallel_for(
            lambda n, _: self.step_level(n, points, gradient[n], lr_scale), len(gradient), grain=1
        )

    def step_level(self, level: int, points: Floats, gradient: Floats, lr_scale: float) -> None:
        # A tuple's length is known when the kernel is compiled, so its loops unroll.
        features, rate = (0,) * self.table.shape[2], f32(self.rate * lr_scale)
        level_of = self.table[level], self._state[level], self.scales[level]
        _descend(*level_of, points, gradient, rate, features)


@kernel
def _descend(
    table: Floats,
    state: Floats,
    scale: float,
    points: Floats,
    gradient: Floats,
    rate: float,
    one_per_feature: tuple[int, ...],
) -> None:
    features = len(one_per_feature)
    values, sums = table.ravel(), state.ravel()
    touched, count = np.empty(8 * len(points) + 1, np.uint32), 0
    for n in range(len(points)):
        cell = locate(points[n, 0], points[n, 1], points[n, 2], scale)
        for number in range(8):
            slot, weight = corner(cell, number, len(table))
            first = np.uint32(slot * np.uint32(features + 1))
            touched[np.uint32(count)] = slot
            count += sums[first] == 0  # without a branch; a slot listed twice steps by zero
            if features == 8:
                add_eight(sums, np.intp(first), gradient, 8 * n, weight)
                continue
            for f in range(features):
                sums[first + np.uint32(f)] += weight * gradient[n, f]
    for n in range(count):
        first, value = np.uint32(touched[n] * (features + 1)), np.uint32(touched[n] * features)
        squares = sums[first + np.uint32(features)]
        for f in range(features):
            squares += sums[first + np.uint32(f)] ** 2
        sums[first + np.uint32(features)] = squares
        length = rate / math.sqrt(squares + f32(ADAGRAD_FLOOR))
        for f in range(features):
            values[value + np.uint32(f)] -= length * sums[first + np.uint32(f)]
            sums[first + np.uint32(f)] = 0
