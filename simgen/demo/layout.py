"""The road layout. A place is `along_m` the centre line and `left_m` of it."""

import numpy as np
from numpy.typing import ArrayLike

from simgen.arrays import Floats
from simgen.log.poses import assemble

# Each half of the street, outwards: two lanes, a cycle lane, parking, kerb, verge, pavement, plots.
LANE_M = 3.3
PARKING_FROM_M = 7.8
KERB_FROM_M = 10.0
VERGE_FROM_M = 10.25
PAVEMENT_FROM_M = 11.6
PLOTS_FROM_M = 14.4
KERB_HEIGHT_M = 0.14
SIDE_STREET_M = 8.0  # from kerb to kerb

_RUN_OUT_M = 160.0  # before and after the drive: beyond any sensor's range
_STEP_M = 0.25
_LEVEL, _UP = np.diag([1.0, 1.0, 0.0]), np.diag([0.0, 0.0, 1.0])
_QUARTER = np.array([[0.0, -1.0, 0.0], [1.0, 0.0, 0.0], [0.0, 0.0, 0.0]])


class Layout:
    """A level street that winds left and right, and the side streets that cross it."""

    def __init__(
        self, rng: np.random.Generator, drive_m: float, bend_rad: float, bends_m: float
    ) -> None:
        self.drive_m = drive_m
        self.start_m, self.end_m = -_RUN_OUT_M, drive_m + _RUN_OUT_M
        self._along_m = np.arange(self.start_m, self.end_m + _STEP_M, _STEP_M)
        phase_rad = 2 * np.pi * (self._along_m / bends_m + rng.random())
        self._heading_rad = bend_rad * np.sin(phase_rad)
        steps_m = _STEP_M * np.exp(0.5j * (self._heading_rad[1:] + self._heading_rad[:-1]))
        line_m = np.r_[0, np.cumsum(steps_m)]  # x + iy
        self._line_m = line_m - np.interp(0.0, self._along_m, line_m)
        crossings_m = rng.uniform(35, 55) + np.arange(-120, self.end_m - 80, 120)
        kerbs_m = np.add.outer(crossings_m, [-SIDE_STREET_M / 2, SIDE_STREET_M / 2]).ravel()
        # Where the pavement starts and ends, from one side street to the next.
        self.blocks_m: Floats = np.r_[self.start_m, kerbs_m, self.end_m].reshape(-1, 2)

    def pose(
        self,
        along_m: ArrayLike,
        left_m: ArrayLike,
        up_m: ArrayLike = 0.0,
        yaw_offset_rad: ArrayLike = 0.0,
    ) -> Floats:
        """(..., 4, 4) `world_from_place`, turned from the street's heading. Arguments broadcast."""
        along_m = np.asarray(along_m, float)
        heading_rad = np.interp(along_m, self._along_m, self._heading_rad)
        leftward = 1j * np.exp(1j * heading_rad)
        place_m = np.interp(along_m, self._along_m, self._line_m) + leftward * np.asarray(left_m)
        position_m = np.stack(np.broadcast_arrays(place_m.real, place_m.imag, up_m), axis=-1)
        # Spelt out because a scan asks for a hundred of these, and Euler angles are slow.
        yaw_rad = (heading_rad + np.asarray(yaw_offset_rad))[..., None, None]
        return assemble(np.cos(yaw_rad) * _LEVEL + np.sin(yaw_rad) * _QUARTER + _UP, position_m)

    def in_one_block(self, first_m: float, last_m: float) -> bool:
        return any(start_m <= first_m and last_m <= end_m for start_m, end_m in self.blocks_m)


def spaced(
    rng: np.random.Generator, start_m: float, end_m: float, least_m: float, most_m: float
) -> Floats:
    """Places between two ends, with gaps from `least_m` to `most_m`."""
    gaps_m = rng.uniform(least_m, most_m, int((end_m - start_m) / least_m) + 1)
    places_m = start_m + np.cumsum(gaps_m)
    return np.asarray(places_m[places_m < end_m])
