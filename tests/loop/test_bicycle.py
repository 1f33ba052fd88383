import numpy as np
import pytest
from numpy.testing import assert_allclose

from simgen.loop.bicycle import BRAKE_M_S2, FULL_LOCK_RAD, THROTTLE_M_S2, WHEELBASE_M, Bicycle

CAR = Bicycle(np.zeros(2), 0.0, 10.0)


@pytest.mark.parametrize("steps", [1, 7])
@pytest.mark.parametrize("side", [1, -1])
def test_steady_steering_drives_a_circle_whatever_the_step(steps, side):
    radius_m, car = WHEELBASE_M / np.tan(FULL_LOCK_RAD / 2), CAR
    for _ in range(steps):
        car = car.driven(side / 2, 0.0, np.pi / 2 * radius_m / 10 / steps)
    assert_allclose([*car.place_m, car.yaw_rad], [radius_m, side * radius_m, side * np.pi / 2])


def test_braking_stops_and_does_not_reverse():
    car = CAR.driven(0.0, -1.0, 60.0)
    assert_allclose([*car.place_m, car.speed_m_s], [10**2 / (2 * BRAKE_M_S2), 0, 0])


def test_throttle_accelerates_evenly():
    car = CAR.driven(0.0, 1.0, 2.0)
    assert_allclose(
        [car.place_m[0], car.speed_m_s], [20 + 2 * THROTTLE_M_S2, 10 + 2 * THROTTLE_M_S2]
    )
