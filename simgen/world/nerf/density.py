"""Fitting the density by volume rendering.

The field is the sum of its levels, and a sample's opacity is its sigmoid. A ray's loss is the
negative log-likelihood of ending where it was measured: its transmittance through all the
samples before the return, times the opacity of the sample just behind it.
"""

import numpy as np

from simgen.arrays import Floats, Ints
from simgen.jit import ONE, ZERO, f32, inlined, kernel, parallel_for, sigmoid
from simgen.world.nerf.grid import Adagrad, corner, locate
from simgen.world.nerf.space import Ray, entry_at, inverses, point_on, skip_distance, span

LEVELS = 4
SCALES = (0.5 ** np.arange(LEVELS)).astype(np.float32)
EMPTY = -5.0  # the field's initial value
STEP = 1.0  # between samples, in cells
NEGLIGIBLE = 0.02  # most samples lie in empty space, and their gradients are not worth scattering
SOLID_DEPTH = 0.5  # cells behind a return that may be taken as solid

# A training ray's columns after origin and direction, all in grid units.
CLEAR_UNTIL, OPAQUE_AT, WEIGHT = 6, 7, 8  # OPAQUE_AT is NaN for a ray that only passes through

_CHUNK = 256  # rays
_CAPACITY = 48 * _CHUNK  # samples


class DensityTrainer:
    def __init__(self, table: Floats, index: Ints, rate: float) -> None:
        self._optimiser, self._index = Adagrad(table, SCALES, rate), index

    @property
    def table(self) -> Floats:
        return self._optimiser.table

    def step(self, rays: Floats, jitter: Floats, lr_scale: float) -> None:
        """Learn from (N, 9) rays, with their samples shifted by (N,) shares of a step."""
        chunks = -(-len(rays) // _CHUNK)
        samples, counts = np.empty((chunks, _CAPACITY, 4), np.float32), np.empty(chunks, np.int64)
        arguments = rays, jitter, self.table, self._index, samples, counts
        parallel_for(_differentiate, len(rays), *arguments, grain=_CHUNK)
        found = np.concatenate(
            [chunk[:count] for chunk, count in zip(samples, counts, strict=True)]
        )
        gradient = np.ascontiguousarray(found[:, 3:])
        self._optimiser.step(np.ascontiguousarray(found[:, :3]), [gradient] * LEVELS, lr_scale)


@inlined
def field_at(table: Floats, x: float, y: float, z: float) -> float:
    total, scale = f32(EMPTY), ONE
    for level in range(LEVELS):
        cell = locate(x, y, z, scale)
        for number in range(8):
            slot, weight = corner(cell, number, table.shape[1])
            total += weight * table[level, slot, 0]
        scale *= f32(0.5)
    return total


@inlined
def _record(
    table: Floats, ray: Ray, t: float, opaque: float, weight: float, samples: Floats, count: int
) -> int:
    x, y, z = point_on(ray, t)
    gradient = sigmoid(field_at(table, x, y, z)) - opaque
    if abs(gradient) < NEGLIGIBLE or count == len(samples):
        return count
    samples[count, 0], samples[count, 1], samples[count, 2] = x, y, z
    samples[count, 3] = weight * gradient
    return count + 1


@kernel
def _differentiate(
    start: int,
    stop: int,
    rays: Floats,
    jitter: Floats,
    table: Floats,
    index: Ints,
    all_samples: Floats,
    counts: Ints,
) -> None:
    """List the samples that matter, as position and the loss's gradient by the field there."""
    samples, count = all_samples[start // _CHUNK], 0
    for n in range(start, stop):
        ray = rays[n, 0], rays[n, 1], rays[n, 2], rays[n, 3], rays[n, 4], rays[n, 5]
        near, far = span(ray, index)
        clear_until, opaque_at, weight = rays[n, CLEAR_UNTIL], rays[n, OPAQUE_AT], rays[n, WEIGHT]
        if near < opaque_at < far - SOLID_DEPTH:
            deeper = opaque_at + f32(SOLID_DEPTH) * jitter[n]
            count = _record(table, ray, opaque_at, ONE, weight, samples, count)
            count = _record(table, ray, deeper, ONE, weight, samples, count)
            if near < clear_until:
                count = _record(table, ray, clear_until, ZERO, weight, samples, count)
        number, inverse_direction = int(near / STEP + 1 - jitter[n]), inverses(ray)
        while True:
            t = f32(STEP) * (f32(number) + jitter[n])
            if not t < min(far, clear_until):
                break
            x, y, z = point_on(ray, t)
            entry = entry_at(index, x, y, z)
            if entry < 0:
                number += 1 + int(skip_distance(inverse_direction, x, y, z, entry) / f32(STEP))
            else:
                count = _record(table, ray, t, ZERO, weight, samples, count)
                number += 1
    counts[start // _CHUNK] = count
