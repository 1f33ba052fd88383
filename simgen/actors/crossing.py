"""The rays that pass through each box, taken into the box's frame at their own time."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from simgen.actors.track import Track
from simgen.arrays import Bools, Floats, Ints
from simgen.jit import ONE, ZERO, inlined, kernel
from simgen.log.poses import invert

_SLACK = 1e-3  # for rounding, in metres and in radians


@dataclass(frozen=True, eq=False)
class Crossing:
    """N rays, in one box's frame."""

    rays: Ints  # (N,) places in the flattened scans, column by column from the lowest ring
    origins_m: Floats  # (N, 3) float32
    directions: Floats  # (N, 3) float32


class Boxes:
    """The boxes of A tracks during T scans. Their poses are worked out at once, for speed."""

    def __init__(
        self,
        tracks: Sequence[Track],
        half_m: Floats,
        times_s: Floats,
        window_s: tuple[float, float],
    ) -> None:
        ends_s, self._window_s = times_s[:, None] + window_s, window_s
        poses = np.array([t.path.at(ends_s) for t in tracks]).reshape(-1, len(times_s), 2, 4, 4)
        self._box_from_world = invert(poses)[..., :3, :].astype(np.float32)
        self._present = np.array([t.present(times_s) for t in tracks]).reshape(-1, len(times_s))
        self._half_m = half_m.astype(np.float32)  # (A, 3)

    def crossed(
        self, first: int, origins_m: Floats, directions: Floats, offset_s: Floats, far_m: Floats
    ) -> Iterator[tuple[int, Crossing]]:
        """Each box's number and the rays that enter it within `far_m`, of (K, R, C) scans' rays.

        Any rays will do. It is quickest where the R of each column lie in a plane.
        """
        rays, local = np.empty(far_m.size, np.int32), np.empty((2, far_m.size, 3), np.float32)
        scans, (start_s, end_s) = slice(first, first + len(far_m)), self._window_s
        phase = ((offset_s - start_s) / (end_s - start_s or 1.0)).astype(np.float32)
        image = _fans(origins_m, directions), origins_m, directions, phase, far_m
        for number in np.flatnonzero(self._present[:, scans].any(axis=1)).tolist():
            there = self._box_from_world[number, scans], self._present[number, scans]
            if count := _cross(*there, self._half_m[number], *image, rays, local):
                yield number, Crossing(rays[:count].copy(), *local[:, :count].copy())


def inside(points_m: Floats, half_m: Floats) -> Bools:
    return np.asarray((np.abs(points_m) <= half_m).all(axis=-1))


def _fans(origins_m: Floats, directions: Floats) -> Floats:
    """(K, C, 4, 3) bounds on each column's rays, for culling.

    They are the apex, the normal of the fan's plane, its axis, and how far the rays stray: from the
    apex in metres, from the plane as a sine, and behind the axis as a cosine.
    """
    lowest, highest = directions[:, 0], directions[:, -1]
    normal = np.cross(
        lowest, highest if directions.shape[1] > 1 else np.eye(3, dtype=np.float32)[2]
    )
    fans: Floats = np.stack(
        [origins_m[:, 0], normal, lowest + highest, np.zeros_like(lowest)], axis=2
    )
    fans[:, :, 1:3] /= np.linalg.norm(fans[:, :, 1:3], axis=-1, keepdims=True).clip(min=1e-9)
    _measure_spread(origins_m, directions, fans)
    return fans


@kernel
def _measure_spread(origins_m: Floats, directions: Floats, fans: Floats) -> None:
    for k, r, c in np.ndindex(origins_m.shape[:3]):
        apart_m = aside = behind = ZERO
        for a in range(3):
            apart_m += abs(origins_m[k, r, c, a] - fans[k, c, 0, a])
            aside += directions[k, r, c, a] * fans[k, c, 1, a]
            behind -= directions[k, r, c, a] * fans[k, c, 2, a]
        fans[k, c, 3, 0] = max(fans[k, c, 3, 0], apart_m)
        fans[k, c, 3, 1] = max(fans[k, c, 3, 1], abs(aside))
        fans[k, c, 3, 2] = max(fans[k, c, 3, 2], behind)


@inlined
def _into_box(
    poses: Floats, phase: float, axis: int, x: float, y: float, z: float, w: float
) -> float:
    """One coordinate of a point (w = 1) or direction (w = 0), at this phase of the scan."""
    a = (
        poses[0, axis, 0] * x
        + poses[0, axis, 1] * y
        + poses[0, axis, 2] * z
        + poses[0, axis, 3] * w
    )
    b = (
        poses[1, axis, 0] * x
        + poses[1, axis, 1] * y
        + poses[1, axis, 2] * z
        + poses[1, axis, 3] * w
    )
    return a + phase * (b - a)  # type: ignore[no-any-return]


@kernel
def _cross(
    box_from_world: Floats,
    present: Bools,
    half_m: Floats,
    fans: Floats,
    origins_m: Floats,
    directions: Floats,
    phase: Floats,
    far_m: Floats,
    rays: Ints,
    local: Floats,
) -> int:
    """The slab test, for the columns whose fan touches the box's bounding sphere."""
    scans, rings, columns = far_m.shape
    centres_m, count = np.empty((2, 3), np.float32), 0
    for k in range(scans):
        if not present[k]:
            continue
        poses = box_from_world[k]
        centres_m[:] = 0
        for end, a, b in np.ndindex(2, 3, 3):
            centres_m[end, a] -= poses[end, b, a] * poses[end, b, 3]
        size_m2 = travel_m2 = ZERO
        for a in range(3):
            size_m2 += half_m[a] ** 2
            travel_m2 += (centres_m[1, a] - centres_m[0, a]) ** 2
        radius_m = math.sqrt(size_m2) + math.sqrt(travel_m2) + _SLACK
        for c in range(columns):
            aside_m = ahead_m = away_m2 = ZERO
            for a in range(3):
                to_box_m = centres_m[0, a] - fans[k, c, 0, a]
                aside_m += to_box_m * fans[k, c, 1, a]
                ahead_m += to_box_m * fans[k, c, 2, a]
                away_m2 += to_box_m**2
            away_m, reach_m = math.sqrt(away_m2), radius_m + fans[k, c, 3, 0]
            if abs(aside_m) > reach_m + (fans[k, c, 3, 1] + _SLACK) * (away_m + reach_m):
                continue
            if -ahead_m > reach_m + fans[k, c, 3, 2] * (away_m + reach_m):
                continue
            for r in range(rings):
                enter_m, leave_m = ZERO, far_m[k, r, c]
                if leave_m < away_m - reach_m:
                    continue
                x, y, z = origins_m[k, r, c, 0], origins_m[k, r, c, 1], origins_m[k, r, c, 2]
                u, v, w = directions[k, r, c, 0], directions[k, r, c, 1], directions[k, r, c, 2]
                for a in range(3):
                    start_m = _into_box(poses, phase[k, r, c], a, x, y, z, ONE)
                    step = _into_box(poses, phase[k, r, c], a, u, v, w, ZERO)
                    local[0, count, a], local[1, count, a] = start_m, step
                    low_m, high_m = (-half_m[a] - start_m) / step, (half_m[a] - start_m) / step
                    enter_m = max(enter_m, min(low_m, high_m))
                    leave_m = min(leave_m, max(low_m, high_m))
                if enter_m < leave_m:
                    rays[count] = (k * rings + r) * columns + c
                    count += 1
    return count
