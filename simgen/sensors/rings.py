"""Which beam fired each point: by the ring field, by the points' order, or by the beams' cones."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from simgen.arrays import Floats, Ints
from simgen.sensors.beams import MOST_BEAMS, Beams, contrast, is_clear
from simgen.sensors.cloud import Cloud

_LEAST_CONTRAST = 0.15
_MOST_USUAL_MISS = 0.45
_ROWS = 64  # for clouds without rings
_JUDGED_POINTS = 50_000
_LEAST_GAP_RAD = np.radians(0.02)  # cones that lie closer are one beam


@dataclass(frozen=True, eq=False)
class Rings:
    beams: Beams
    known_by: Literal["field", "order", "cones", "nothing"]
    ring_of_field: Ints | None = None  # (65536,) as a ring field may count any way
    certain: bool = True  # or else only the sharpest cloud shows them
    cones: Beams | None = None  # what was found, where even rows stand in for it

    @classmethod
    def measure(
        cls, clouds: Sequence[Cloud], each_m: Sequence[Floats], wanted: int | str | None = None
    ) -> "Rings":
        """`each_m` holds the clouds' points as they were fired. `wanted` is a count, or none."""
        fired_m = np.concatenate(each_m)
        if wanted == "none":
            return cls(Beams.even(fired_m, _ROWS), "nothing")
        count = wanted if isinstance(wanted, int) else None
        judged = np.random.default_rng(0).permutation(np.flatnonzero(is_clear(fired_m)))
        judged = judged[:_JUDGED_POINTS] if len(judged) else np.arange(len(fired_m))
        points_m, blurred = fired_m[judged], []
        for stated, ring in _stated(clouds, fired_m):
            if count not in (None, len(stated.beams)):
                continue
            miss = float(np.quantile(stated.beams.miss(points_m, ring[judged]), 0.75))
            if miss < 1:
                return stated
            if np.mean(stated.beams.ring_of(points_m) == ring[judged]) > 0.5:
                blurred.append((miss, stated))
        found = Beams.find(fired_m, count or MOST_BEAMS)
        if found is not None and count in (None, len(found)) and _are_sharp(found, points_m):
            miss = float(np.quantile(found.miss(points_m), 0.75))
            # Poor poses blur a deskewed cloud's cones, and then more of them fit a little better.
            blurred = [pair for pair in blurred if pair[0] < 4 * miss]
            return blurred[0][1] if blurred else cls(found, "cones")
        if blurred:
            return blurred[0][1]
        sharpest_m = max(each_m, key=contrast)
        if contrast(sharpest_m) > 2 * _LEAST_CONTRAST:
            alone = Beams.find(sharpest_m, count or MOST_BEAMS)
            if alone and count in (None, len(alone)) and _are_sharp(alone, sharpest_m):
                return cls(alone, "cones", certain=False)
        even = Beams.even(fired_m, count or _ROWS)
        return cls(even, "cones" if count else "nothing", cones=found)

    def of(self, cloud: Cloud, fired_m: Floats) -> Ints:
        if self.ring_of_field is not None and cloud.ring is not None:
            return self.ring_of_field[cloud.ring]
        if self.known_by == "order" and len(cloud):
            from_top = rings_from_top(cloud.points_m)
            if from_top[-1] == len(self.beams) - 1:
                return np.asarray(from_top[-1] - from_top)
        return self.beams.ring_of(fired_m)


def rings_from_top(points_m: Floats) -> Ints:
    """How often the azimuth has passed straight ahead, at each point of a scan in KITTI's order."""
    return np.asarray(np.r_[0, np.cumsum(np.diff(azimuth_from_ahead_rad(points_m)) < -np.pi)])


def azimuth_from_ahead_rad(points_m: Floats) -> Floats:
    """From 0 to a whole turn."""
    azimuth_rad = np.arctan2(points_m[:, 1], points_m[:, 0], dtype=float)
    return np.asarray(azimuth_rad + 2 * np.pi * (azimuth_rad < 0))


def _stated(clouds: Sequence[Cloud], fired_m: Floats) -> Iterator[tuple[Rings, Ints]]:
    """The rings that the clouds state, each with every point's own, unless they share cones."""
    for group, by_field in ((_ring_field(clouds), True), (_ring_order(clouds), False)):
        if group is None:
            continue
        beams, ring_of_group = Beams.of_groups(fired_m, group)
        if np.mean(np.diff(beams.elevation_rad) > _LEAST_GAP_RAD) > 0.75:
            rings = Rings(beams, "order")
            if by_field:
                rings = replace(rings, known_by="field", ring_of_field=ring_of_group)
            yield rings, ring_of_group[group]


def _are_sharp(beams: Beams, points_m: Floats) -> bool:
    """Enough cones cover any pattern, so the points must also crowd onto them."""
    near = np.median(beams.miss(points_m)) <= _MOST_USUAL_MISS
    return bool(near and len(beams) < MOST_BEAMS and contrast(points_m) > _LEAST_CONTRAST)


def _ring_field(clouds: Sequence[Cloud]) -> Ints | None:
    fields = [cloud.ring for cloud in clouds if cloud.ring is not None]
    if len(fields) < len(clouds):
        return None
    ring = np.concatenate(fields)
    return ring if 2 <= len(np.unique(ring)) <= MOST_BEAMS else None


def _ring_order(clouds: Sequence[Cloud]) -> Ints | None:
    """Rings from the order of the points, if it gives the same falling ones in every cloud."""
    rings = [rings_from_top(cloud.points_m) for cloud in clouds]
    if len({ring[-1] for ring in rings}) > 1 or not 8 <= rings[0][-1] + 1 <= MOST_BEAMS:
        return None
    x_m, y_m, z_m = clouds[0].points_m.T
    slopes = np.split(np.arctan2(z_m, np.hypot(x_m, y_m)), np.flatnonzero(np.diff(rings[0])) + 1)
    falling = np.diff([np.median(slope) for slope in slopes]) < 0
    return np.concatenate(rings) if falling.mean() > 0.9 else None
