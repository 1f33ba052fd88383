import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from simgen.log.poses import pose, transform
from simgen.world.protocol import NO_LABEL, Hits
from simgen.world.shapes import (
    Material,
    Shapes,
    around,
    box,
    cylinder,
    ellipsoid,
    material_hits,
    placed,
)

GREY = Material(0.2)
UNIT = [(-1.0, 1.0)] * 3


def cast(solids, origin_m, direction, max_range_m=100.0):
    rays = np.array([[origin_m], [direction / np.linalg.norm(direction)]], np.float32)
    return Shapes(solids).cast(*rays, max_range_m)


@pytest.mark.parametrize(
    ("solid", "origin_m", "direction", "range_m", "incidence"),
    [
        (box((-9, 9), (-9, 9), (-1, 0), GREY), (0, 0, 3), (4, 0, -3), 5, 0.6),
        (box(*UNIT, GREY, top=(-1, -1, 1)), (5, 0, 0), (-1, 0, 0), 5, np.sqrt(0.5)),
        (box(*UNIT, GREY, top=(-1, 1, 0)), (0, 0.5, 5), (0, 0, -1), 5, np.sqrt(0.2)),
        (cylinder(*UNIT, GREY), (-5, 0.6, 0), (1, 0, 0), 4.2, 0.8),
        (cylinder(*UNIT, GREY), (0.5, 0.5, 5), (0, 0, -1), 4, 1),
        (cylinder(*UNIT, GREY, axis=0), (-5, 0.6, 0), (1, 0, 0), 4, 1),
        (cylinder(*UNIT, GREY, axis=1), (0.6, 0.9, 5), (0, 0, -1), 4.2, 0.8),
        (ellipsoid(*UNIT, GREY), (0, 0.6, -5), (0, 0, 1), 4.2, 0.8),
        (ellipsoid((-3, 3), (-1, 1), (-1, 1), GREY), (-5, 0, 0), (1, 0, 0), 2, 1),
    ],
)
def test_rays_meet_solids_where_geometry_says(solid, origin_m, direction, range_m, incidence):
    hits = cast([solid], origin_m, direction)
    np.testing.assert_allclose([hits.range_m[0], hits.incidence[0]], [range_m, incidence], 1e-5)
    assert {c.dtype for c in (hits.incidence, hits.intensity, hits.drop)} == {np.dtype("float32")}


@pytest.mark.parametrize(
    ("origin_m", "direction", "max_range_m"),
    [((0.9, 0.9, 5), (0, 0, -1), 99), ((0, 0, 0), (1, 0, 0), 99), ((-5, 0, 0), (1, 0, 0), 3.9)],
    ids=["beside", "inside", "out of range"],
)
def test_misses_have_no_range_and_no_label(origin_m, direction, max_range_m):
    hits = cast(placed([cylinder(*UNIT, GREY)], pose(), 7), origin_m, direction, max_range_m)
    assert (hits.range_m[0], hits.label[0], hits.drop[0]) == (np.inf, NO_LABEL, 1)


def test_no_rays_give_no_hits():
    assert len(Shapes([box(*UNIT, GREY)]).cast(np.zeros((0, 3)), np.zeros((0, 3)), 9.0)) == 0


def test_a_pile_of_equal_solids_is_one_solid():
    assert cast([box(*UNIT, GREY)] * 1100, (-5, 0, 0), (1, 0, 0)).range_m[0] == 4


@settings(max_examples=20)
@given(st.integers(0, 2**32))
def test_many_solids_give_the_nearest_surface_of_any(seed):
    rng = np.random.default_rng(seed)
    solids = []
    for label in range(30):
        solid = (box, cylinder, ellipsoid)[label % 3](
            *(around(0, extent_m) for extent_m in rng.uniform(0.3, 4, 3)), GREY
        )
        solids += placed([solid], pose(rng.uniform(-6, 6, 3), *rng.uniform(-3, 3, 3)), label)
    origins_m, directions = rng.normal(0, 3, (2, 300, 3)).astype(np.float32)
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    hits, nearest = Shapes(solids).cast(origins_m, directions, 50.0), Hits.none(300)
    for solid in solids:
        nearest.keep_nearer(np.arange(300), Shapes([solid]).cast(origins_m, directions, 50.0))
    np.testing.assert_array_equal(hits.range_m, nearest.range_m)
    np.testing.assert_array_equal(hits.label, nearest.label)
    for ray in np.flatnonzero(np.isfinite(hits.range_m)):
        solid = solids[hits.label[ray]]
        end_m = origins_m[ray] + directions[ray] * hits.range_m[ray]
        x, y, z = np.abs(transform(np.linalg.inv(solid.world_from_unit), end_m))
        norms = max(x, y, z), max(np.hypot(x, y), z), np.linalg.norm([x, y, z])
        assert norms[solid.form] == pytest.approx(1, abs=1e-3)


def test_drop_grows_with_range_and_slant_and_glass_returns_only_head_on():
    range_m, incidence = np.float32([[5, 90, 90, 5], [1, 1, 0.05, 0.5]])
    near, far, grazing, _ = material_hits(range_m, incidence, GREY, 0).drop
    assert near < 1e-4 and near < far < 0.5 < grazing
    head_on, _, _, slanted = material_hits(range_m, incidence, Material(0.2, 0.25, 1.0), 0).drop
    assert head_on == pytest.approx(0.25) and slanted > 0.99
