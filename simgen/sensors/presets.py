"""Common sensors, with their nominal beam tables."""

from dataclasses import replace

import numpy as np

from simgen.arrays import Floats
from simgen.log.log import KITTI_TIMING, NUSCENES_TIMING, ScanTiming
from simgen.sensors.lidar import Lidar

_TEN_HERTZ = replace(KITTI_TIMING, period_s=0.1)


def _lidar(
    elevation_deg: Floats,
    columns: int,
    max_range_m: float,
    timing: ScanTiming = _TEN_HERTZ,
    height_m: Floats | None = None,
) -> Lidar:
    height_m = np.zeros_like(elevation_deg) if height_m is None else height_m
    return Lidar(np.radians(elevation_deg), height_m, columns, timing, 1.0, max_range_m)


PRESETS = {
    # At 20 Hz, as in nuScenes.
    "hdl32e": _lidar(np.linspace(-30.67, 10.67, 32), 1085, 100.0, NUSCENES_TIMING),
    # Two blocks of lasers, with KITTI's field of view and range limit.
    "hdl64e": _lidar(
        np.r_[np.linspace(-25.0, -9.0, 32), np.linspace(-8.7, 1.9, 32)],
        2083,
        80.0,
        height_m=np.repeat([0.12, 0.21], 32),
    ),
    "vlp16": _lidar(np.linspace(-15.0, 15.0, 16), 1809, 100.0),
    "os1-128": _lidar(np.linspace(-21.5, 21.5, 128), 1024, 120.0),
}
