"""Surface normals from neighbouring pixels of a range image."""

import math

import numpy as np

from simgen.arrays import Floats
from simgen.jit import inlined, kernel, parallel_for
from simgen.sensors.image import RangeImage
from simgen.sensors.lidar import Lidar

Vector = tuple[float, float, float]

_ARM_M = 0.12  # neighbours at least this far away stand out from the range noise
_FLAT_M = 0.035  # how far a neighbour may lie off the plane


def flat_normals(image: RangeImage, lidar: Lidar) -> Floats:
    """(R, C, 3) unit normals that face the sensor, and zeros where the surface is not flat."""
    normals = np.zeros_like(image.directions)
    rays = image.points_m, image.directions, image.range_m
    arguments = (*rays, *lidar.pitch_rad, lidar.up, normals)
    parallel_for(_fill_normals, len(normals), *arguments, grain=8)
    return normals


@inlined
def _at(points_m: Floats, ring: int, column: int) -> Vector:
    column %= points_m.shape[1]
    return points_m[ring, column, 0], points_m[ring, column, 1], points_m[ring, column, 2]


@inlined
def _minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inlined
def _dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel
def _fill_normals(
    start: int,
    stop: int,
    points_m: Floats,
    directions: Floats,
    range_m: Floats,
    ring_pitch_rad: float,
    column_pitch_rad: float,
    up: Floats,
    normals: Floats,
) -> None:
    rings, columns = range_m.shape
    vertical = up[0], up[1], up[2]
    for ring in range(start, stop):
        for column in range(columns):
            if not range_m[ring, column] > 0:
                continue
            arm_rad = _ARM_M / range_m[ring, column]
            wide = max(2, int(arm_rad / column_pitch_rad + 0.5))
            tall = max(1, int(arm_rad / ring_pitch_rad + 0.5))
            # Any two rings span some plane, so three must agree. They need not be centred.
            for shift in (0, -1, 1):
                low, high = ring + (shift - 1) * tall, ring + (shift + 1) * tall
                if low < 0 or high >= rings:
                    continue
                u = _minus(_at(points_m, ring, column + wide), _at(points_m, ring, column - wide))
                v = _minus(_at(points_m, high, column), _at(points_m, low, column))
                n = u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], u[0] * v[1] - u[1] * v[0]
                length = math.sqrt(_dot(n, n))
                facing = _dot(n, _at(directions, ring, column)) / length
                # A jump in range looks like a plane seen edge-on. Only the ground really is.
                level = abs(_dot(n, vertical)) > 0.98 * length
                has_ring_below = low < ring if up[2] >= 0 else high > ring
                flat = abs(facing) > (0.02 if level and has_ring_below else 0.15)
                for row in range(low, high + 1, tall):
                    for step in range(-wide, wide + 1, wide):
                        arm_m = _minus(
                            _at(points_m, row, column + step), _at(points_m, ring, column)
                        )
                        flat = flat and abs(_dot(n, arm_m)) < _FLAT_M * length
                if flat:
                    for axis in range(3):
                        normals[ring, column, axis] = n[axis] / math.copysign(length, -facing)
                    break
