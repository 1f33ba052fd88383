from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from patterns import Rosette
from streets import CAR, CAR_M, LIDAR, Room, drive, parked, track

from simgen.actors.actor import Actor
from simgen.effects.protocol import Returns
from simgen.effects.returns import to_scan
from simgen.log.poses import invert, rotate, transform
from simgen.log.taxonomy import NUSCENES
from simgen.render.annotations import boxes_seen
from simgen.render.scene import Scene
from simgen.world.protocol import NO_LABEL, Hits


class Brick:
    """A solid box, a little smaller than a car's."""

    def cast(self, origins_m, directions, max_range_m):
        with np.errstate(divide="ignore", invalid="ignore"):
            sides = (np.multiply.outer([-1, 1], CAR_M / 2 - 0.05)[:, None] - origins_m) / directions
        enter_m, leave_m = sides.min(axis=0).max(axis=1), sides.max(axis=0).min(axis=1)
        hits = Hits.none(len(origins_m))
        hits.range_m[:] = np.where((enter_m < leave_m) & (enter_m > 0), enter_m, np.inf)
        assert (hits.label == NO_LABEL).all()
        return hits


COUNTER_CLOCKWISE = replace(LIDAR, timing=replace(LIDAR.timing, clockwise=False))
STAGGERED = replace(LIDAR, azimuth_offset_rad=np.resize([0.3, -0.3, 0.0], 32))
PATTERNS = [LIDAR, COUNTER_CLOCKWISE, STAGGERED, Rosette()]


def look(tracks, path, inserted=False, pattern=LIDAR, number=0):
    actors = [Actor(t, Brick(), inserted) for t in tracks]
    (ideal,) = Scene(Room(), actors, pattern, np.zeros(1), number).cast(path, range(1))
    instances = np.arange(1, len(tracks) + 1)
    made = to_scan(Returns.of_hits(ideal), ideal.rays, path.at(0.0), NUSCENES, instances)
    return made, transform(path.at(0.0), made.points_m)


def box_of(car, path, pattern=LIDAR):
    ((_, box),) = boxes_seen(car, 1, pattern, np.zeros(1), path, path.at([0.0]), np.eye(4))
    return box


@pytest.mark.parametrize("order", [1, -1])
def test_the_nearer_object_hides_the_farther_and_a_wall_hides_both(order):
    tracks = [*[parked(10, 0), parked(16, 0)][::order], parked(45, 5)]
    made, points_m = look(tracks, drive(0.0, start_m=(0, 0, 1.0)))
    assert set(made.instance) == {0, 1 if order == 1 else 2}
    np.testing.assert_allclose(points_m[made.instance > 0, 0], 10 - 2.15, atol=1e-3)
    assert set(made.label[made.instance > 0]) == {CAR}


@pytest.mark.parametrize("pattern", PATTERNS)
def test_an_object_is_drawn_where_it_is_as_each_ray_is_fired(pattern):
    car = track(drive(20.0, start_m=(12, 0, 0.75)))
    made, points_m = look([car], drive(7.0, start_m=(0, 0, 1)), pattern=pattern)
    own = made.instance == 1
    assert own.sum() > 10
    np.testing.assert_allclose(points_m[own, 0], 12 - 2.15 + 20 * made.offset_s[own], atol=2e-3)


@pytest.mark.parametrize("pattern", PATTERNS)
@settings(max_examples=25)
@given(st.floats(-12, 12), st.sampled_from([-4, 4, 7]), st.floats(-25, 25), st.floats(0, 20))
def test_culling_misses_no_ray_that_meets_an_object(pattern, x_m, y_m, speed_m_s, ego_m_s):
    car, path = track(drive(speed_m_s, start_m=(x_m, y_m, 0.75))), drive(ego_m_s)
    scene = Scene(Room(), [Actor(car, Brick())], pattern, np.zeros(1))
    (ideal,) = scene.cast(path, range(1))
    rays, box_from_world = ideal.rays, invert(car.path.at(ideal.rays.offset_s))
    local = transform(box_from_world, rays.origins_m), rotate(box_from_world, rays.directions)
    behind_m = Room().cast(rays.origins_m, rays.directions, 100).range_m
    expected = Brick().cast(*local, 100).range_m < behind_m
    assert (expected != (ideal.actor == 0)).sum() <= 1  # one may graze an edge


def test_a_pattern_without_rings_scans_the_room_anew_each_time():
    path = drive(10.0, turn_rad_s=0.5)
    (first, first_m), (_, second_m) = (look([], path, pattern=Rosette(), number=n) for n in (0, 1))
    assert len(first) == Rosette.count and not first.ring.any()
    off_m = np.minimum(np.abs(first_m - Room().low_m), np.abs(first_m - Room().high_m))
    assert off_m.min(axis=1).max() < 1e-3
    assert np.median(np.linalg.norm(first_m - second_m, axis=1)) > 1


@pytest.mark.parametrize("pattern", PATTERNS)
@pytest.mark.parametrize("place_m", [(-12, 0), (0, 6), (0, -6), (12, 0)])
def test_a_fast_objects_box_has_its_size(pattern, place_m):
    box = box_of(track(drive(15.0, start_m=(*place_m, 0.75))), drive(15.0), pattern)
    np.testing.assert_array_equal(box.size_m, CAR_M)


@pytest.mark.parametrize(("pattern", "met_s"), [(LIDAR, -0.0375), (COUNTER_CLOCKWISE, -0.0125)])
def test_a_box_stands_where_the_scan_met_its_object(pattern, met_s):
    """The scan starts on the left, 50 ms before its timestamp."""
    car, path = track(drive(15.0, start_m=(12, 0, 0.75))), drive(10.0)
    box, (made, points_m) = box_of(car, path, pattern), look([car], path, True, pattern)
    np.testing.assert_allclose(box.world_from_box[:3, 3], (12 + 15 * met_s, 0, 0.75), atol=1e-6)
    assert (made.instance == 1).sum() > 10 and box.contains(points_m[made.instance == 1]).all()


@settings(max_examples=40)
@given(st.floats(-12, 12), st.sampled_from([-4, 4, 7]), st.floats(-20, 20), st.floats(0, 15))
def test_only_the_rolling_shutter_puts_points_outside_a_box(x_m, y_m, speed_m_s, ego_m_s):
    car, path = track(drive(speed_m_s, start_m=(x_m, y_m, 0.75))), drive(ego_m_s)
    box, (made, points_m) = box_of(car, path), look([car], path, inserted=True)
    own = made.instance == 1
    moved_m = x_m + speed_m_s * made.offset_s[own] - box.world_from_box[0, 3]
    assert own.sum() > 10 and box.contains(points_m[own] - np.outer(moved_m, [1, 0, 0])).all()
    assert np.abs(moved_m).min() <= 0.1 * abs(speed_m_s) * LIDAR.timing.period_s + 1e-6
