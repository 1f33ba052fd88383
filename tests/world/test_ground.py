import numpy as np
import pytest
from streets import avenue

from simgen.log.footprint import Footprints
from simgen.log.poses import pose, transform
from simgen.world.ground import GroundMap


@pytest.fixture(scope="module")
def ground_map():
    """A 5% slope, with a parked car's shadow at (10, 4) and a flat roof at (20, -5)."""
    x_m, y_m = np.random.default_rng(0).uniform([-10, -10], [40, 10], (60_000, 2)).T
    roof, shadow = (
        (abs(x_m - 20) < 2) & (abs(y_m + 5) < 1),
        (abs(x_m - 10) < 3) & (abs(y_m - 4) < 2),
    )
    level_m = np.c_[x_m, y_m, 0.05 * x_m + 1.5 * roof][~shadow]
    ego_m = np.outer(np.linspace(0, 30, 100), [1, 0, 0.05])
    car_m = Footprints.of(pose((10, 4, 0)), np.array([4.5, 2.0])).points_m(0.2)
    return GroundMap.estimate(level_m, ego_m, car_m)


def test_the_ground_runs_on_under_cars_and_roofs(ground_map):
    points_m = np.array([[5, 0, 0.25], [10, 4, 0.5], [20, -5, 1.0]])
    np.testing.assert_allclose(ground_map.above_m(points_m), 0, atol=0.03)
    assert ground_map.known[ground_map.cells(points_m)].all()
    assert ground_map.seen[ground_map.cells(points_m[1:])].tolist() == [False, False]


def test_what_was_never_seen_is_unknown(ground_map):
    assert not ground_map.known[
        ground_map.cells(np.array([[10.0, 25.0], [1e6, -1e6], [np.inf, 0]]))
    ].any()


@pytest.mark.parametrize("yaw_rad", [0.0, 1.0, np.pi])
def test_a_placed_box_has_all_four_corners_on_a_slope(yaw_rad):
    outline = Footprints.of(pose([[20, 2, 9]], yaw_rad), np.array([4.4, 1.8]))
    (seated,), (uneven_m,) = avenue(slope=0.1).place_boxes(outline, 1.5)
    corners_m = transform(
        seated, np.array([[2.2, 0.9, -0.75], [-2.2, 0.9, -0.75], [2.2, -0.9, -0.75]])
    )
    np.testing.assert_allclose(corners_m[:, 2], 0.1 * corners_m[:, 0], atol=0.04)
    assert uneven_m < 0.04
