"""Which boxes move, for formats that do not say."""

import numpy as np

from simgen.arrays import Bools, Floats

_MOVING_M_S = 0.7  # above the apparent speed of a static object under ego pose errors
_WINDOW_S = 0.5


def is_moving(times_s: Floats, world_from_box: Floats, with_neighbours: bool = False) -> Bools:
    """For each of one track's (N, 4, 4) poses, in time order.

    `with_neighbours` widens the window to the poses before and after, for sparse keyframes.
    """
    before = np.searchsorted(times_s, times_s - _WINDOW_S)
    after = np.searchsorted(times_s, times_s + _WINDOW_S, side="right") - 1
    if with_neighbours:
        at = np.arange(len(times_s))
        before, after = (
            np.minimum(before, at - 1).clip(0),
            np.maximum(after, at + 1).clip(0, at[-1]),
        )
    shift_m = np.linalg.norm((world_from_box[after] - world_from_box[before])[:, :2, 3], axis=1)
    return np.asarray(shift_m > _MOVING_M_S * (times_s[after] - times_s[before]))
