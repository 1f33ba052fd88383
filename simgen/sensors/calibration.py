"""Sensors from beam tables: a user's own, Velodyne's and Ouster's."""

import math
import re
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from simgen.arrays import Bools, Floats
from simgen.log.log import KITTI_TIMING
from simgen.sensors.beams import MOST_BEAMS
from simgen.sensors.lidar import MIN_RANGE_M, Lidar

_MOST_COLUMNS = 16384
# Velodyne's files give neither columns nor range. These are its models' at 10 Hz, by beams.
_VELODYNES = {16: (1809, 100.0), 32: (2170, 100.0), 64: (2083, 120.0), 128: (1876, 200.0)}
_VLP_32C = (1808, 200.0)  # its beams are unevenly spaced, unlike the HDL-32E's


def from_table(
    elevation_rad: ArrayLike,
    azimuth_offset_rad: ArrayLike,
    height_m: ArrayLike,
    columns: int,
    rate_hz: float = 10.0,
    max_range_m: float = 120.0,
) -> Lidar:
    """Beams may come in any order. Raises `ValueError` with the cause."""
    beams = np.array(np.broadcast_arrays(elevation_rad, azimuth_offset_rad, height_m), float)
    if beams.ndim != 2 or not 1 <= beams.shape[1] <= MOST_BEAMS:
        raise ValueError(f"it must list 1 to {MOST_BEAMS} beams")
    if not (np.abs(beams) <= [[np.pi / 2], [np.pi], [1.0]]).all():
        raise ValueError("a beam's angle or offset is out of range, so perhaps in the wrong unit")
    if not (16 <= columns <= _MOST_COLUMNS and 1 <= rate_hz <= 100):
        raise ValueError(f"it must have 16 to {_MOST_COLUMNS} columns, at 1 to 100 Hz")
    elevations, offsets, heights = beams[:, np.argsort(beams[0], kind="stable")]
    timing = replace(KITTI_TIMING, period_s=1 / rate_hz)
    lidar = Lidar(elevations, heights, columns, timing, MIN_RANGE_M, max_range_m)
    return replace(lidar, azimuth_offset_rad=offsets if offsets.any() else None)


def from_velodyne(content: dict[str, Any]) -> Lidar:
    """The YAML of the ROS driver, in radians and metres."""
    lasers = content["lasers"]
    if not 0 < (count := int(content.get("num_lasers", len(lasers)))) <= len(lasers):
        raise ValueError(f"num_lasers is {count}, but it lists {len(lasers)}")
    if count < len(lasers):  # some files are padded to 64
        lasers = sorted(lasers, key=lambda laser: int(laser["laser_id"]))[:count]
    elevation_rad = _numbers("vert_correction", [laser["vert_correction"] for laser in lasers])
    offset_rad, lift_m = (
        _numbers(key, [laser.get(key, 0) for laser in lasers])
        for key in ("rot_correction", "vert_offset_correction")
    )
    later = count not in _VELODYNES or (
        count == 32 and np.ptp(np.diff(np.sort(elevation_rad))) > 0.01
    )
    columns, max_range_m = _VLP_32C if later else _VELODYNES[count]
    height_m = lift_m / np.cos(elevation_rad)  # the lift is square to the beam
    return from_table(elevation_rad, offset_rad, height_m, columns, max_range_m=max_range_m)


def from_ouster(content: dict[str, Any]) -> Lidar:
    """The sensor's metadata, nested or flat, in degrees and millimetres."""
    beams = content.get("beam_intrinsics", content)
    elevation_rad, clockwise_rad = (
        np.radians(_numbers(key, beams[key]))
        for key in ("beam_altitude_angles", "beam_azimuth_angles")
    )
    if clockwise_rad.shape != elevation_rad.shape:
        raise ValueError("its altitude and azimuth angles differ in number")
    mode = (_section(content, "config_params") or content).get("lidar_mode") or "1024x10"
    if not (parts := re.fullmatch(r"\s*([0-9]+)\s*x\s*([0-9]+)\s*", str(mode).lower())):
        raise ValueError(f"`lidar_mode` is {mode!r:.40}, and not columns by rate, as in 1024x10")
    layout = _section(content, "lidar_data_format") or _section(content, "data_format")
    columns = _number("`columns_per_frame`", layout.get("columns_per_frame", parts[1]))
    listed, used = len(elevation_rad), _used_beams(content, elevation_rad, clockwise_rad)
    elevation_rad, clockwise_rad = elevation_rad[used], clockwise_rad[used]
    if (rings := layout.get("pixels_per_column")) and int(rings) not in (listed, used.sum()):
        raise ValueError(f"`pixels_per_column` is {rings}, but it lists {len(elevation_rad)} beams")
    # A beam starts a little way out from the axis. Traced back, it meets the axis here.
    key = "lidar_origin_to_beam_origin_mm"
    height_m = -_number(f"`{key}`", beams.get(key, 0)) / 1000 * np.tan(elevation_rad)
    return from_table(elevation_rad, -clockwise_rad, height_m, int(columns), float(parts[2]))


def _section(content: dict[str, Any], key: str) -> dict[str, Any]:
    """Firmware before 1.14 answers a request that it does not know with an error's text."""
    return section if isinstance(section := content.get(key), dict) else {}


def _used_beams(content: dict[str, Any], elevation_rad: Floats, azimuth_rad: Floats) -> Bools:
    """Early units with 16 or 32 beams list 64, and give the unused ones two angles of zero."""
    used: Bools = (elevation_rad != 0) | (azimuth_rad != 0)
    if (~used).sum() < 2:
        return np.ones_like(used)
    model = (_section(content, "sensor_info") or content).get("prod_line")
    if (beams := re.match(r"OS-?\w+-([0-9]+)", str(model))) and int(beams[1]) != used.sum():
        raise ValueError(f"it is of an {model}, but {used.sum()} beams have angles")
    return used


def _numbers(key: str, values: object) -> Floats:
    if not isinstance(values, list):
        raise ValueError(f"`{key}` is not a list")
    return np.array([_number(f"`{key}` of beam {n}", value) for n, value in enumerate(values, 1)])


def _number(name: str, value: Any) -> float:
    with suppress(TypeError, ValueError):
        if math.isfinite(number := float(value)) and not isinstance(value, bool):
            return number
    raise ValueError(f"{name} is {value!r:.40}, which is not a finite number")
