"""From waypoints and a speed to steering and pedal."""

from collections import deque
from statistics import fmean

import numpy as np

from simgen.arrays import Floats
from simgen.loop.bicycle import BRAKE_M_S2, FULL_LOCK_RAD, THROTTLE_M_S2

_MEMORY = 20  # steps


class Pid:
    """Its integral is the mean of the latest errors, so that it cannot wind up."""

    def __init__(self, proportional: float, integral: float, derivative: float) -> None:
        self._gains = proportional, integral, derivative
        self._errors = deque([0.0] * _MEMORY, _MEMORY)

    def __call__(self, error: float) -> float:
        self._errors.append(error)
        terms = error, fmean(self._errors), error - self._errors[-2]
        return float(np.dot(self._gains, terms))


class Controller:
    """One for each episode."""

    def __init__(self) -> None:
        self._steering, self._speed = Pid(0.8, 0.1, 0.1), Pid(5.0, 0.5, 0.0)

    def __call__(self, waypoints_m: Floats, speed_error_m_s: float) -> Floats:
        # In a bend, the second waypoint's bearing times these gains is the steering that the bend
        # needs. Aiming farther would cut it.
        ahead_m, left_m = waypoints_m[1]
        steering = self._steering(np.arctan2(left_m, ahead_m)) / FULL_LOCK_RAD
        rate_m_s2 = self._speed(speed_error_m_s)
        pedal = rate_m_s2 / (THROTTLE_M_S2 if rate_m_s2 > 0 else BRAKE_M_S2)
        return np.clip([steering, pedal], -1, 1)
