"""The rays that pass through each box, taken into the box's frame at their own time."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from simgen.actors.track import Track
from simgen.arrays import Bools, Floats, Ints
from simgen.jit import ONE, ZERO, f32, inlined, kernel
from simgen.log.log import ScanTiming
from simgen.log.poses import invert


@dataclass(frozen=True, eq=False)
class Crossing:
    """N rays, in one box's frame."""

    rays: Ints  # (N,) places in the flattened turns, column by column from the lowest ring
    origins_m: Floats  # (N, 3) float32
    directions: Floats  # (N, 3) float32


class Boxes:
    """The boxes of A tracks during T turns. Their poses are worked out at once, for speed."""

    def __init__(
        self, tracks: Sequence[Track], half_m: Floats, times_s: Floats, timing: ScanTiming
    ) -> None:
        ends_s = times_s[:, None] + timing.offset_s(np.array([0.0, 1.0]))
        poses = np.array([t.path.at(ends_s) for t in tracks]).reshape(-1, len(times_s), 2, 4, 4)
        self._box_from_world = invert(poses)[..., :3, :].astype(np.float32)
        self._present = np.array([t.present(times_s) for t in tracks]).reshape(-1, len(times_s))
        self._half_m = half_m.astype(np.float32)  # (A, 3)

    def crossed(
        self, first: int, origins_m: Floats, directions: Floats, far_m: Floats
    ) -> Iterator[tuple[int, Crossing]]:
        """Each box's number and the rays that enter it within `far_m`, of (K, R, C) turns' rays."""
        rays, local = np.empty(far_m.size, np.int32), np.empty((2, far_m.size, 3), np.float32)
        scans, fans = slice(first, first + len(far_m)), _fans(origins_m, directions)
        for number in np.flatnonzero(self._present[:, scans].any(axis=1)).tolist():
            there = self._box_from_world[number, scans], self._present[number, scans]
            image = fans, origins_m, directions, far_m
            if count := _cross_scans(*there, self._half_m[number], *image, rays, local):
                yield number, Crossing(rays[:count].copy(), *local[:, :count].copy())


def inside(points_m: Floats, half_m: Floats) -> Bools:
    return np.asarray((np.abs(points_m) <= half_m).all(axis=-1))


def _fans(origins_m: Floats, directions: Floats) -> Floats:
    """(K, C, 3, 3) for each column's fan of rays: its apex, its plane's normal, and its way out."""
    normal = np.cross(directions[:, 0], directions[:, -1])
    normal /= np.linalg.norm(normal, axis=-1, keepdims=True).clip(min=1e-9)
    outward = directions[:, 0] + directions[:, -1]
    outward /= np.linalg.norm(outward, axis=-1, keepdims=True)
    return np.stack([origins_m[:, 0], normal, outward], axis=2)


@inlined
def _into_box(
    poses: Floats, share: float, axis: int, x: float, y: float, z: float, w: float
) -> float:
    """One coordinate of a point (w = 1) or direction (w = 0), part of the way through the turn."""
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
    return a + share * (b - a)  # type: ignore[no-any-return]


@kernel
def _cross_scans(
    box_from_world: Floats,
    present: Bools,
    half_m: Floats,
    fans: Floats,
    origins_m: Floats,
    directions: Floats,
    far_m: Floats,
    rays: Ints,
    local: Floats,
) -> int:
    count = 0
    for k in range(len(far_m)):
        if present[k]:
            image = fans[k], origins_m[k], directions[k], far_m[k]
            before, count = count, _cross(box_from_world[k], half_m, *image, rays, local, count)
            for n in range(before, count):
                rays[n] += k * far_m.shape[1] * far_m.shape[2]
    return count


@kernel
def _cross(
    box_from_world: Floats,
    half_m: Floats,
    fans: Floats,
    origins_m: Floats,
    directions: Floats,
    far_m: Floats,
    rays: Ints,
    local: Floats,
    count: int,
) -> int:
    rings, columns = far_m.shape
    centres_m = np.zeros((2, 3), np.float32)
    for end, a, b in np.ndindex(2, 3, 3):
        centres_m[end, a] -= box_from_world[end, b, a] * box_from_world[end, b, 3]
    radius_m = math.sqrt(half_m[0] ** 2 + half_m[1] ** 2 + half_m[2] ** 2)
    for c in range(columns):
        share, aside_m, ahead_m = f32(c / columns), ZERO, ZERO
        for a in range(3):
            to_box_m = centres_m[0, a] + share * (centres_m[1, a] - centres_m[0, a]) - fans[c, 0, a]
            aside_m += to_box_m * fans[c, 1, a]
            ahead_m += to_box_m * fans[c, 2, a]
        if ahead_m < -2 * radius_m or abs(aside_m) > radius_m + 0.1 + 0.01 * ahead_m:
            continue
        for r in range(rings):
            enter_m, leave_m = ZERO, far_m[r, c]
            if leave_m < ahead_m - 2 * radius_m:
                continue
            x, y, z = origins_m[r, c, 0], origins_m[r, c, 1], origins_m[r, c, 2]
            u, v, w = directions[r, c, 0], directions[r, c, 1], directions[r, c, 2]
            for a in range(3):
                start_m = _into_box(box_from_world, share, a, x, y, z, ONE)
                step = _into_box(box_from_world, share, a, u, v, w, ZERO)
                local[0, count, a], local[1, count, a] = start_m, step
                low_m, high_m = (-half_m[a] - start_m) / step, (half_m[a] - start_m) / step
                enter_m, leave_m = (
                    max(enter_m, min(low_m, high_m)),
                    min(leave_m, max(low_m, high_m)),
                )
            if enter_m < leave_m:
                rays[count] = r * columns + c
                count += 1
    return count
