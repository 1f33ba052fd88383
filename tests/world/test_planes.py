import numpy as np
import pytest

from simgen.world.planes import Planes

DOWN = np.float32([0, 0, -1])


def ground_m(height_m, noise_m=0.003, count=60_000):
    rng = np.random.default_rng(0)
    x_m, y_m = rng.uniform(-4, 4, (2, count))
    return np.c_[x_m, y_m, height_m(x_m) + rng.normal(0, noise_m, count)].astype(np.float32)


def projected(planes, points_m, direction=DOWN):
    points_m = np.float32(points_m)
    return planes.project(points_m, np.tile(np.float32(direction), (len(points_m), 1)))


def test_a_grazing_ray_meets_the_plane_where_trigonometry_says():
    planes, thickness_m = Planes.fit(ground_m(np.zeros_like, noise_m=0.01), 0.4)
    met = projected(planes, [(0.3, 0.1, 0.02)], (np.cos(0.2), 0, -np.sin(0.2)))
    assert thickness_m == pytest.approx(0.01, rel=0.1) and met.weight[0] == 1
    assert met.shift_m[0] == pytest.approx(0.02 / np.sin(0.2), abs=0.004)
    assert (met.incidence[0], met.slope[0]) == pytest.approx(
        (np.sin(0.2), 1 / np.tan(0.2)), rel=0.02
    )


@pytest.mark.parametrize("size_m", [0.2, 0.4])
def test_a_kerb_is_not_rounded(size_m):
    def height_m(x_m):
        return 0.12 * (x_m > 0.05)

    planes, _ = Planes.fit(ground_m(height_m), size_m)
    x_m = np.linspace(-2, 2, 201)
    met = projected(planes, np.c_[x_m, 0 * x_m, height_m(x_m)])
    assert np.abs(met.weight * met.shift_m).max() < 0.004
    assert (met.weight[np.abs(x_m) > 1] == 1).all()


def test_foliage_a_single_ring_and_empty_space_have_no_plane():
    rng = np.random.default_rng(0)
    bush_m = rng.uniform((10, 0, 0), (12, 2, 2), (5000, 3))
    ring_m = np.c_[np.full(500, 20.1), np.linspace(0, 4, 500), np.zeros(500)]
    planes, _ = Planes.fit(np.float32(np.r_[ground_m(np.zeros_like), bush_m, ring_m]), 0.4)
    assert not projected(planes, [(11, 1, 1), (20.1, 2, 0.01), (50, 0, 0)]).weight.any()
