import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from streets import CAR, CAR_M, LIDAR, Room, drive, parked, track

from simgen.actors.actor import Actor
from simgen.log.poses import transform
from simgen.log.taxonomy import NUSCENES
from simgen.render.frames import boxes_seen, to_scan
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


def look(tracks, path, inserted=False):
    actors = [Actor(t, Brick(), inserted) for t in tracks]
    sight = Scene(Room(), actors, LIDAR, np.zeros(1)).look(path, 0)
    instances = np.arange(1, len(tracks) + 1)
    made = to_scan(sight, np.isfinite(sight.hits.range_m), LIDAR, path.at(0.0), NUSCENES, instances)
    return made, transform(path.at(0.0), made.points_m)


@pytest.mark.parametrize("order", [1, -1])
def test_the_nearer_object_hides_the_farther_and_a_wall_hides_both(order):
    tracks = [*[parked(10, 0), parked(16, 0)][::order], parked(45, 5)]
    made, points_m = look(tracks, drive(0.0, start_m=(0, 0, 1.0)))
    assert set(made.instance) == {0, 1 if order == 1 else 2}
    np.testing.assert_allclose(points_m[made.instance > 0, 0], 10 - 2.15, atol=1e-3)
    assert set(made.label[made.instance > 0]) == {CAR}


def test_an_object_is_drawn_where_it_is_as_each_ray_is_fired():
    made, points_m = look(
        [track(drive(20.0, start_m=(12, 0, 0.75)))], drive(0.0, start_m=(0, 0, 1))
    )
    own = made.instance == 1
    np.testing.assert_allclose(points_m[own, 0], 12 - 2.15 + 20 * made.offset_s[own], atol=2e-3)


@settings(max_examples=40)
@given(st.floats(-12, 12), st.sampled_from([-4, 4, 7]), st.floats(-20, 20), st.floats(0, 15))
def test_a_box_holds_its_moving_objects_points_even_at_the_seam(x_m, y_m, speed_m_s, ego_m_s):
    car, path = track(drive(speed_m_s, start_m=(x_m, y_m, 0.75))), drive(ego_m_s)
    made, points_m = look([car], path, inserted=True)
    ((_, box),) = boxes_seen(car, 1, LIDAR, np.zeros(1), path.at([0.0]), np.eye(4))
    assert (made.instance == 1).sum() > 10
    assert box.contains(points_m[made.instance == 1]).all()
