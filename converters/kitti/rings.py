"""Ring indices by scan unfolding: the format gives them only through the order of the points."""

import numpy as np

from simgen.arrays import Floats, Ints
from simgen.sensors.presets import PRESETS
from simgen.sensors.rings import azimuth_from_ahead_rad, rings_from_top

_HDL64E = PRESETS["hdl64e"]
_SLACK_RAD = np.radians(3.0)  # how far one unit's beams may lie outside the nominal field of view


def file_order(points_m: Floats, ring: Ints) -> Ints:
    """The order that puts rings from the top, each from straight ahead with rising azimuth."""
    # Grouping by ring first is a radix sort, and leaves long runs that the second sort merges.
    grouped = np.argsort(~ring.astype(np.uint16), kind="stable")
    key = azimuth_from_ahead_rad(points_m) - 8.0 * ring.astype(float)
    return grouped[np.argsort(key[grouped], kind="stable")]


def rings_from_counts(counts: Ints) -> Ints:
    """Each point's ring, in a file that has `counts[ring]` points of each."""
    return np.repeat(np.arange(len(counts), dtype=np.uint16), counts)[::-1]


def recover_rings(points_m: Floats, rings: int) -> Ints:
    """From the order where that gives all `rings`, and otherwise from each point's elevation."""
    if len(points_m) == 0:
        return np.zeros(0, np.uint16)
    from_top = rings_from_top(points_m)
    ring = rings - 1 - from_top if from_top[-1] == rings - 1 else _by_elevation(points_m, rings)
    return ring.astype(np.uint16)


def _by_elevation(points_m: Floats, rings: int) -> Ints:
    flat_m, up_m = np.hypot(points_m[:, 0], points_m[:, 1]), points_m[:, 2]
    beams_rad, (lower_m, upper_m) = _HDL64E.elevation_rad, _HDL64E.height_m[[0, -1]]
    from_upper_rad = np.arctan2(up_m - upper_m, flat_m)
    in_upper_block = from_upper_rad > beams_rad[31:33].mean()
    elevation_rad = np.where(in_upper_block, from_upper_rad, np.arctan2(up_m - lower_m, flat_m))
    low_rad, high_rad = np.quantile(elevation_rad, [0.001, 0.999])
    in_view = beams_rad[0] - _SLACK_RAD < low_rad and high_rad < beams_rad[-1] + _SLACK_RAD
    if not (in_view and rings == len(beams_rad)):  # another sensor: take its beams to be even
        elevation_rad = np.arctan2(up_m, flat_m)
        low_rad, high_rad = np.quantile(elevation_rad, [0.001, 0.999])
        beams_rad = np.linspace(low_rad, high_rad, rings)
    return np.searchsorted((beams_rad[1:] + beams_rad[:-1]) / 2, elevation_rad)
