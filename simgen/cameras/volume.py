"""Volume rendering of colour: density samples along each ray, and then a surface or the sky.

The surface is the LiDAR's. Volume density covers geometry that the LiDAR missed: above the beams,
between them, far off, and within the actors' boxes. All positions lie in one atlas, in metres, in
which the static background, the sky dome and each actor's box have a place, so one set of
multi-resolution hash grids holds them all.
"""

import math
from typing import NamedTuple

import numpy as np

from simgen.arrays import Bools, Floats
from simgen.cameras.snapshot import FAR_M
from simgen.jit import ONE, ZERO, f32, inlined, kernel, sigmoid
from simgen.world.nerf.grid import corner, locate

# A ray's columns, after its direction. BOX is the row of the box that its surface is in, or -1.
RANGE, PIXEL_ANGLE, SLANT, EYE, BOX = 3, 4, 5, 6, 7
RAY_COLUMNS = 8
# An eye's columns, after its place in the atlas: the rows of the boxes that it sees.
FIRST_BOX, END_BOX = 3, 4
# A box's columns, after the eye's place in the box's frame.
ROTATION, HALF, PLACE, AXIS, COSINE = 3, 12, 15, 18, 21
BOX_COLUMNS = 22
# A sample's columns, after its place in the atlas. WIDTH is that of a pixel there.
WIDTH, AT, LENGTH, OWNER, ALPHA, WEIGHT, COLOUR = 3, 4, 5, 6, 7, 8, 9
SAMPLE_COLUMNS, MAX_SAMPLES = 12, 160

OCCUPANCY_CELL_M = 1.0  # of the occupancy grid, outside which there is no density
DOME_M = 100.0  # the sky's radius, and the place of its centre on every axis
NEAREST_M, SHORTEST_STEP_M, STEP_SHARE = 2.0, 0.25, 0.03
_BOX_STEP_M, _MAX_IN_BOX = 0.15, 16
_INITIAL_LOGIT = -3.5  # the initial density logit
MIN_WEIGHT = 0.004  # a sample of less weight is taken as empty space
_GREY = 0.4


class Grids(NamedTuple):
    """Each table is (L, T, F), from coarse to fine, with its (L,) cells to the metre."""

    occupancy: Bools  # (X, Y, Z) the static background's occupancy grid
    background_m: Floats  # (3,) where that grid starts in the atlas
    density: Floats
    density_scales: Floats
    colour: Floats
    colour_scales: Floats
    view_colour: Floats  # view-dependent colour: its dot product with the ray is added
    view_colour_scales: Floats


@inlined
def fade(width_m: float, scale: float) -> float:
    """Anti-aliasing: a level fades out as its cells get smaller than a pixel."""
    return min(f32(2) - width_m * scale, ONE)


@inlined
def _scalar_at(table: Floats, scales: Floats, samples: Floats, k: int) -> float:
    total = ZERO
    for level in range(len(scales)):
        share = fade(samples[k, WIDTH], scales[level])
        if share <= 0:
            break
        cell = locate(samples[k, 0], samples[k, 1], samples[k, 2], scales[level])
        for number in range(8):
            slot, weight = corner(cell, number, table.shape[1])
            total += share * weight * table[level, slot, 0]
    return total


@inlined
def _vector_at(
    table: Floats, scales: Floats, samples: Floats, k: int
) -> tuple[float, float, float]:
    a, b, c = ZERO, ZERO, ZERO
    for level in range(len(scales)):
        share = fade(samples[k, WIDTH], scales[level])
        if share <= 0:
            break
        cell = locate(samples[k, 0], samples[k, 1], samples[k, 2], scales[level])
        for number in range(8):
            slot, weight = corner(cell, number, table.shape[1])
            a += share * weight * table[level, slot, 0]
            b += share * weight * table[level, slot, 1]
            c += share * weight * table[level, slot, 2]
    return a, b, c


@inlined
def direction_in_box(ray: Floats, boxes: Floats, box: int, axis: int) -> float:
    """One coordinate of the ray's direction, in a box's frame or, for -1, in the world's."""
    if box < 0:
        return ray[axis]  # type: ignore[no-any-return]
    row = ROTATION + 3 * axis
    return boxes[box, row] * ray[0] + boxes[box, row + 1] * ray[1] + boxes[box, row + 2] * ray[2]  # type: ignore[no-any-return]


@inlined
def _set_sample(
    samples: Floats,
    k: int,
    ray: Floats,
    eye: Floats,
    boxes: Floats,
    box: int,
    t: float,
    length: float,
) -> None:
    for axis in range(3):
        start = eye[axis] if box < 0 else boxes[box, axis] + boxes[box, PLACE + axis]
        samples[k, axis] = start + t * direction_in_box(ray, boxes, box, axis)
    samples[k, WIDTH], samples[k, AT] = t * ray[PIXEL_ANGLE], t
    samples[k, LENGTH], samples[k, OWNER] = length, box


@inlined
def _sample_ray(
    ray: Floats, jitter: float, eye: Floats, boxes: Floats, grids: Grids, samples: Floats
) -> int:
    """List the ray's samples from near to far. The last is its surface, or the sky."""
    occupancy, count, end = grids.occupancy, 0, min(ray[RANGE], f32(FAR_M))
    x, y, z = (
        eye[0] - grids.background_m[0],
        eye[1] - grids.background_m[1],
        eye[2] - grids.background_m[2],
    )
    t = f32(NEAREST_M) + jitter * f32(SHORTEST_STEP_M)
    while t < end:
        step = max(f32(SHORTEST_STEP_M), f32(STEP_SHARE) * t)
        i = math.floor((x + t * ray[0]) * f32(1 / OCCUPANCY_CELL_M))
        j = math.floor((y + t * ray[1]) * f32(1 / OCCUPANCY_CELL_M))
        k = math.floor((z + t * ray[2]) * f32(1 / OCCUPANCY_CELL_M))
        within = (
            0 <= i < occupancy.shape[0]
            and 0 <= j < occupancy.shape[1]
            and 0 <= k < occupancy.shape[2]
        )
        if within and occupancy[i, j, k]:
            _set_sample(samples, count, ray, eye, boxes, -1, t, ONE)
            count += 1
        t += step
    for box in range(int(eye[FIRST_BOX]), int(eye[END_BOX])):
        towards = ZERO
        for axis in range(3):
            towards += ray[axis] * boxes[box, AXIS + axis]
        if towards < boxes[box, COSINE]:
            continue
        enter, leave = ZERO, end
        for axis in range(3):
            direction, half = direction_in_box(ray, boxes, box, axis), boxes[box, HALF + axis]
            low, high = (
                (-half - boxes[box, axis]) / direction,
                (half - boxes[box, axis]) / direction,
            )
            enter, leave = max(enter, min(low, high)), min(leave, max(low, high))
        step = max(f32(_BOX_STEP_M), (leave - enter) / f32(_MAX_IN_BOX))
        t = enter + jitter * step
        while t < leave and count < MAX_SAMPLES - 1:
            k = count
            while k and samples[k - 1, AT] > t:
                for column in range(ALPHA):
                    samples[k, column] = samples[k - 1, column]
                k -= 1
            _set_sample(samples, k, ray, eye, boxes, box, t, step / f32(2 * _BOX_STEP_M))
            count, t = count + 1, t + step
    if ray[RANGE] < np.inf:
        _set_sample(samples, count, ray, eye, boxes, int(ray[BOX]), ray[RANGE], ONE)
        samples[count, WIDTH] *= ray[SLANT]
    else:
        for axis in range(3):
            samples[count, axis] = f32(DOME_M) * (ONE + ray[axis])
        samples[count, WIDTH], samples[count, AT] = f32(DOME_M) * ray[PIXEL_ANGLE], np.inf
        samples[count, OWNER] = -1
    return count + 1


@inlined
def march(
    ray: Floats, jitter: float, eyes: Floats, boxes: Floats, grids: Grids, samples: Floats
) -> tuple[int, float, float, float]:
    """Sample the ray and alpha-composite. Returns the number of samples and the colour."""
    count = _sample_ray(ray, jitter, eyes[int(ray[EYE])], boxes, grids, samples)
    transmittance, red, green, blue = ONE, ZERO, ZERO, ZERO
    for k in range(count):
        alpha = ONE
        if k < count - 1:
            alpha = ZERO
            if transmittance > MIN_WEIGHT:
                logit = _scalar_at(grids.density, grids.density_scales, samples, k)
                alpha = sigmoid(logit + f32(_INITIAL_LOGIT))
                alpha *= samples[k, LENGTH] / (ONE + alpha * (samples[k, LENGTH] - ONE))
        weight = transmittance * alpha if transmittance * alpha > MIN_WEIGHT else ZERO
        samples[k, ALPHA], samples[k, WEIGHT] = alpha, weight
        if weight > 0:
            r, g, b = _vector_at(grids.colour, grids.colour_scales, samples, k)
            grey = f32(_GREY)
            if k == count - 1:
                view_colour = _vector_at(grids.view_colour, grids.view_colour_scales, samples, k)
                for axis in range(3):
                    grey += view_colour[axis] * direction_in_box(
                        ray, boxes, int(samples[k, OWNER]), axis
                    )
            r, g, b = r + grey, g + grey, b + grey
            samples[k, COLOUR], samples[k, COLOUR + 1], samples[k, COLOUR + 2] = r, g, b
            red, green, blue = red + weight * r, green + weight * g, blue + weight * b
            transmittance -= weight
    total = ONE / (ONE - transmittance)
    return count, red * total, green * total, blue * total


@kernel
def render(
    start: int, stop: int, rays: Floats, eyes: Floats, boxes: Floats, grids: Grids, rendered: Floats
) -> None:
    """(N, 5) colour, and the range and the box of the sample at the median depth."""
    samples = np.empty((MAX_SAMPLES, SAMPLE_COLUMNS), np.float32)
    for n in range(start, stop):
        count, red, green, blue = march(rays[n], f32(0.5), eyes, boxes, grids, samples)
        k, opacity = 0, samples[0, WEIGHT]
        while opacity < 0.5 and k < count - 1:
            k += 1
            opacity += samples[k, WEIGHT]
        rendered[n, 0], rendered[n, 1], rendered[n, 2] = red, green, blue
        rendered[n, 3], rendered[n, 4] = samples[k, AT], samples[k, OWNER]
