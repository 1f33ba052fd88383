import numpy as np
import pytest

from simgen.log.poses import pose
from simgen.sensors.kind_quantiles import KindMatching, KindQuantiles
from simgen.sensors.presets import PRESETS
from simgen.sensors.surface_kinds import SurfaceKind, surface_kinds

# Each kind's box, and the deviation of the ranges on it.
STREET = {
    SurfaceKind.ROAD: ((-60, -60, -1), (60, 60, 0), 0.005),
    SurfaceKind.PAVEMENT: ((-60, 3.5, 0), (60, 9, 0.13), 0.005),
    SurfaceKind.ROUGH_GROUND: ((-60, -12, 0), (60, -4, 0.13), 0.04),
    SurfaceKind.WALL: ((-12, 9, 0), (12, 10, 8), 0.005),
    SurfaceKind.FOLIAGE: ((-10, -14, 0), (10, -12, 5), 0.15),
    SurfaceKind.BODY: ((-11, -3.4, 0), (-6.6, -1.6, 1.5), 0.005),
}


def test_the_surfaces_of_a_street_are_told_apart():
    lidar = PRESETS["hdl64e"]
    origins_m, directions = lidar.rays_from(np.tile(pose((0, 0, 1.8)), (lidar.columns, 1, 1)))
    ranges_m = []
    for low_m, high_m, _ in STREET.values():
        ends_m = np.array([low_m - origins_m, high_m - origins_m]) / (directions + 1e-9)
        enter_m, leave_m = ends_m.min(axis=0).max(axis=2), ends_m.max(axis=0).min(axis=2)
        ranges_m.append(np.where((enter_m > 0) & (enter_m < leave_m), enter_m, np.inf))
    box, range_m = np.argmin(ranges_m, axis=0), np.min(ranges_m, axis=0)
    range_m += np.random.default_rng(0).normal(0, np.array([v[2] for v in STREET.values()])[box])
    range_m[range_m > 50] = np.nan

    kinds, _ = surface_kinds(origins_m + directions * range_m[..., None], directions, range_m)
    np.testing.assert_array_equal(kinds < 0, np.isnan(range_m))
    for number, kind in enumerate(STREET):
        assert (kinds[(box == number) & (kinds >= 0)] == kind).mean() > 0.75, kind


def test_a_value_keeps_its_rank_within_its_kind_and_range():
    rng = np.random.default_rng(0)
    kind = rng.choice([SurfaceKind.ROAD, SurfaceKind.WALL], 100_000)
    range_m, rank = rng.uniform(4, 40, len(kind)), rng.random(len(kind))
    ours = np.where(kind == SurfaceKind.ROAD, 0.1 * rank, rank)
    theirs = np.where(kind == SurfaceKind.ROAD, 0.8 - range_m / 100, 0.2) + 0.1 * rank
    matching = KindMatching(*(KindQuantiles.fit(kind, range_m, v) for v in (ours, theirs)))
    assert np.abs(matching(kind, range_m, ours) - theirs).mean() < 0.01
    unknown = matching(np.array([SurfaceKind.WALL]), np.array([10.0]), np.array([np.nan]))
    assert unknown == pytest.approx(0.25, abs=0.01)
