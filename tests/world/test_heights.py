import numpy as np
import pytest

from simgen.log.poses import pose, transform
from simgen.world.heights import heights_m


@pytest.mark.parametrize("slope_rad", [0.0, 0.2])
def test_heights_count_from_a_sloping_road_and_not_from_reflections_under_it(slope_rad):
    road_m = np.mgrid[-20:20:0.25, -8:8:0.25, 0:1].reshape(3, -1).T
    pole_m = np.c_[np.full((4, 2), 3.1), [0.5, 1.0, 1.5, 2.0]]
    reflections_m = [[5.3, 2.3, -1.5], [-7.4, 0.4, -2.0]]
    points_m = transform(pose((0, 0, -1.8), 0, slope_rad), np.r_[pole_m, road_m, reflections_m])
    found_m = heights_m(points_m)
    np.testing.assert_allclose(found_m[:4], pole_m[:, 2] / np.cos(slope_rad), atol=0.01)
    assert abs(found_m[4:-2]).max() < 0.01
