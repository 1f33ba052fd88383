"""Ball pivoting (Bernardini et al., 1999), round each vertex on its own.

A face is where a ball rests on three points and holds no other. The original grows one front
from face to face, which is serial and stalls wherever noise would make the surface no manifold.
Rays need no manifold, so here each vertex collects all the places where the ball rests on it.
"""

import math

import numpy as np
from scipy.spatial import cKDTree

from simgen.arrays import Floats, Ints
from simgen.jit import inlined, kernel, parallel_for

Vector = tuple[float, float, float]

_NEIGHBOURS = 16
_MAX_FACES = 12  # round one vertex
_CLOSED_RAD = 1.9 * math.pi  # a fan of faces this wide needs no larger ball
_BATCH = 1 << 14


def pivot(points_m: Floats, normals: Floats, radii_m: list[float]) -> Ints:
    """(T, 3) faces. The ball rolls on the side of the normals, and `radii_m` rise."""
    if len(points_m) < 3:
        return np.empty((0, 3), np.int32)
    tree = cKDTree(points_m, balanced_tree=False)
    found: dict[int, Ints] = {}

    def find(start: int, stop: int) -> None:
        own = slice(start, stop)
        near = tree.query(points_m[own], min(1 + _NEIGHBOURS, len(points_m)))[1]
        offsets_m = (points_m[near] - points_m[near[:, :1]]).astype(float)
        fans = np.zeros((len(near), _MAX_FACES, 3), np.int32)  # places in `near`
        for radius_m in radii_m:
            _widen_fans(offsets_m, normals[own].astype(float), radius_m, fans)
        vertex, face = np.nonzero(fans[..., 1])
        found[start] = np.sort(near[vertex[:, None], fans[vertex, face]], axis=1).astype(np.int32)

    parallel_for(find, len(points_m), grain=_BATCH)
    faces = np.concatenate(list(found.values()))
    faces = faces[np.lexsort(faces.T)]
    first = np.diff(faces, axis=0, prepend=-1).any(axis=1)  # each corner may find the same face
    return np.asarray(faces[first])


@inlined
def _row(rows: Floats, n: int) -> Vector:
    return rows[n, 0], rows[n, 1], rows[n, 2]


@inlined
def _dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def _cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inlined
def _mix(s: float, a: Vector, t: float, b: Vector) -> Vector:
    return s * a[0] + t * b[0], s * a[1] + t * b[1], s * a[2] + t * b[2]


@inlined
def _ball_is_empty(
    offsets_m: Floats, a: Vector, b: Vector, normal: Vector, radius_m: float
) -> bool:
    """Whether a ball that touches the origin, `a` and `b` holds none of the other points."""
    across = _cross(a, b)
    area = _dot(across, across)
    if area < 1e-4 * _dot(a, a) * _dot(b, b) or area == 0:
        return False
    middle_m = _cross(_mix(_dot(a, a) / (2 * area), b, -_dot(b, b) / (2 * area), a), across)
    height_m2 = radius_m**2 - _dot(middle_m, middle_m)
    if height_m2 < 0:
        return False
    lift = math.copysign(math.sqrt(height_m2 / area), _dot(across, normal))
    centre_m = _mix(1.0, middle_m, lift, across)
    for n in range(1, len(offsets_m)):
        gap_m = _mix(1.0, _row(offsets_m, n), -1.0, centre_m)
        if _dot(gap_m, gap_m) < (1 - 1e-6) * radius_m**2:
            return False
    return True


@inlined
def _angle_rad(a: Vector, b: Vector) -> float:
    across = _cross(a, b)
    return math.atan2(math.sqrt(_dot(across, across)), _dot(a, b))


@kernel
def _widen_fans(offsets_m: Floats, normals: Floats, radius_m: float, fans: Ints) -> None:
    """Add this ball's faces to each fan that is still open. A fan's free rows are 0."""
    for vertex in range(len(fans)):
        offsets, fan, normal = offsets_m[vertex], fans[vertex], _row(normals, vertex)
        count, covered_rad = 0, 0.0
        while count < _MAX_FACES and fan[count, 1]:
            covered_rad += _angle_rad(_row(offsets, fan[count, 1]), _row(offsets, fan[count, 2]))
            count += 1
        if covered_rad > _CLOSED_RAD:
            continue
        for j in range(2, len(offsets)):
            for i in range(1, j):
                if _ball_is_empty(offsets, _row(offsets, i), _row(offsets, j), normal, radius_m):
                    new = count < _MAX_FACES
                    for face in range(count):
                        new = new and (fan[face, 1] != i or fan[face, 2] != j)
                    if new:
                        fan[count, 1], fan[count, 2] = i, j
                        count += 1
