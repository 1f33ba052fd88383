"""A scan pattern with no rings, columns or spin, and scans made to measure."""

from dataclasses import dataclass

import numpy as np

from simgen.render.scene import IdealScan
from simgen.sensors.pattern import Rays
from simgen.world.detail import SurfaceSamples


@dataclass(frozen=True)
class Rosette:
    """One forward laser behind two counter-rotating prisms. No two scans have the same rays."""

    count: int = 6000
    min_range_m: float = 1.0
    max_range_m: float = 100.0
    window_s: tuple = (0.0, 0.1)
    grid: None = None

    def in_sensor_frame(self, number):
        offset_s = np.arange(self.count) / self.count * 0.1
        time_s = 0.1 * number + offset_s
        aim = 0.3 * (np.exp(763j * time_s) + np.exp(-487j * time_s))
        directions = np.c_[np.ones(self.count), aim.real, aim.imag].astype(np.float32)
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        channel, masked = np.zeros(self.count, np.uint16), np.zeros(self.count, bool)
        return Rays(np.zeros_like(directions), directions, offset_s, channel, masked)

    def fire(self, number, path, time_s):
        return self.in_sensor_frame(number).along(path, time_s)

    def offset_towards_s(self, points_m):
        return np.full(points_m.shape[:-1], 0.05)


def ideal_scan(pattern, path, hits):
    """With these hits, whatever the rays would meet."""
    return IdealScan(
        pattern,
        pattern.fire(0, path, 0.0),
        hits,
        np.full(len(hits), -1),
        SurfaceSamples.unknown(len(hits)),
    )
