from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from streets import ROAD, WALL, Room, drive, observe

from simgen import jit
from simgen.world.nerf.backend import NerfBackend
from simgen.world.protocol import NO_LABEL, FitSettings
from simgen.world.structure import between_rings

ROOM, DRAFT = Room((-9, -6, 0), (14, 5, 6)), FitSettings(0.15, "draft", 0)
SEEN = observe(ROOM, drive(2.0), np.arange(0, 3, 0.3))


@pytest.fixture(scope="module")
def field():
    return NerfBackend().fit(SEEN, DRAFT)


def test_a_new_pose_sees_the_room_where_it_is(field):
    truth = observe(ROOM, drive(start_m=(2.0, 0.5, 1.8), yaw_rad=0.4), [0.0])
    hits = field.cast(truth.origins_m, truth.directions, 100.0)
    assert np.quantile(np.abs(hits.range_m - truth.range_m), 0.8) < 0.08
    assert (hits.label == truth.label).mean() > 0.95
    assert np.median(np.abs(hits.intensity - truth.intensity)) < 0.02
    assert np.median(hits.drop) < 0.05


def test_nothing_is_met_beyond_the_range_limit(field):
    range_m = field.cast(SEEN.origins_m, SEEN.directions, 5.0).range_m
    assert 0 < np.isfinite(range_m).mean() < 1
    assert range_m[np.isfinite(range_m)].max() <= 5.0


def test_labels_never_shape_the_geometry(field):
    unlabelled = replace(SEEN, label=np.full(len(SEEN), NO_LABEL, np.uint16))
    other = NerfBackend().fit(unlabelled, DRAFT)
    np.testing.assert_array_equal(other.bricks.values, field.bricks.values)
    assert set(other.cast(SEEN.origins_m, SEEN.directions, 50.0).label) == {NO_LABEL}
    assert set(field.classes) == {ROAD, WALL}


def test_the_fit_does_not_depend_on_the_number_of_threads(field, monkeypatch):
    monkeypatch.setattr(jit, "thread_count", lambda: 1)
    alone = NerfBackend().fit(SEEN, DRAFT).arrays()
    for name, array in field.arrays().items():
        np.testing.assert_array_equal(alone[name], array, name)


def test_dropped_rays_train_ray_drop_but_carve_nothing():
    dark = (SEEN.ends_m[:, 1] > 4.99) & (np.random.default_rng(0).random(len(SEEN)) < 0.7)
    seen = replace(SEEN, range_m=np.where(dark, np.float32("nan"), SEEN.range_m), hit=~dark)
    hits = NerfBackend().fit(seen, DRAFT).cast(SEEN.origins_m, SEEN.directions, 100.0)
    assert np.median(np.abs(hits.range_m - SEEN.range_m)[dark]) < 0.05
    assert hits.drop[SEEN.ends_m[:, 1] > 4.99].mean() == pytest.approx(0.7, abs=0.08)
    assert hits.drop[SEEN.ends_m[:, 1] < 4].mean() < 0.05


@pytest.mark.parametrize("count", [1, 3, 40])
def test_a_handful_of_rays_is_enough_for_a_world(count):
    seen = SEEN[:count]
    hits = NerfBackend().fit(seen, DRAFT).cast(seen.origins_m, seen.directions, 50.0)
    np.testing.assert_allclose(hits.range_m, seen.range_m, atol=0.2)


@given(st.lists(st.floats(-300, 300), min_size=3, max_size=3), st.integers(0, 5))
def test_rays_from_anywhere_along_any_axis_are_safe(field, origin_m, way):
    direction = np.eye(3, dtype=np.float32)[[way % 3]] * (-1) ** way
    hits = field.cast(np.float32([origin_m]), direction, 1000.0)
    end_m = origin_m + direction[0] * min(hits.range_m[0], 1e9)
    assert np.isinf(hits.range_m[0]) or (np.abs(end_m) < 16).all()


def test_implied_rays_fill_a_plane_but_bridge_no_step():
    x_m, y_m = np.meshgrid([10.0, 13.0, 17.0], np.linspace(-1, 1, 200), indexing="ij")
    points_m = np.stack([x_m, y_m, np.where(x_m > 15, -1.0, -2.0)], axis=-1)
    normals = np.broadcast_to([0.0, 0.0, 1.0], points_m.shape)
    ends_m = between_rings(points_m, normals, 0.2, np.random.default_rng(0)).ends_m
    assert np.histogram(ends_m[:, 0], 6, (10, 13))[0].min() > 100
    np.testing.assert_allclose(ends_m[:, 2], -2, atol=1e-5)
