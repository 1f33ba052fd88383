"""The vehicle, as a kinematic bicycle."""

from dataclasses import dataclass

import numpy as np

from simgen.arrays import Floats

WHEELBASE_M = 2.7
FULL_LOCK_RAD = np.radians(35.0)
THROTTLE_M_S2, BRAKE_M_S2 = 3.0, 8.0
TOP_SPEED_M_S = 60.0


@dataclass(frozen=True, eq=False)
class Bicycle:
    place_m: Floats  # (2,) of the rear axle, which is taken to be the ego frame's origin
    yaw_rad: float
    speed_m_s: float

    def driven(self, steering: float, pedal: float, duration_s: float) -> "Bicycle":
        """Both run from -1 to 1: from right to left, and from full brake to full throttle."""
        rate_m_s2 = pedal * (THROTTLE_M_S2 if pedal > 0 else BRAKE_M_S2)
        speed_m_s = float(np.clip(self.speed_m_s + rate_m_s2 * duration_s, 0, TOP_SPEED_M_S))
        changing_s = (speed_m_s - self.speed_m_s) / rate_m_s2 if rate_m_s2 else 0.0
        arc_m = speed_m_s * duration_s - (speed_m_s - self.speed_m_s) * changing_s / 2
        turn_rad = arc_m * np.tan(steering * FULL_LOCK_RAD) / WHEELBASE_M
        chord_m, chord_rad = arc_m * np.sinc(turn_rad / (2 * np.pi)), self.yaw_rad + turn_rad / 2
        place_m = self.place_m + chord_m * np.array([np.cos(chord_rad), np.sin(chord_rad)])
        return Bicycle(place_m, self.yaw_rad + turn_rad, speed_m_s)
