"""The scale of a log's intensities, judged by their bulk so that reflectors cannot move it."""

import numpy as np

from simgen.arrays import Floats

_BULK = 0.9  # the quantile below which no reflector lies
_WIDE_SCALES = (1023.0, 4095.0, 65535.0)  # 10, 12 and 16 bits
_STRAY_SHARE = 2e-4


def full_intensity(intensity: Floats) -> float:
    """The stored value that stands for 1. Greater ones are to be clipped."""
    lit = intensity[intensity > 0]
    bulk = float(np.quantile(lit, _BULK)) if len(lit) else 0.0
    if bulk <= 1.5:
        return 1.0
    if bulk > 255:
        return next((scale for scale in _WIDE_SCALES if scale >= 2 * bulk), 2 * bulk)
    # On a scale to 255, every street has signs and number plates that pass 100.
    return 255.0 if bulk > 100 or np.mean((lit > 100) & (lit <= 255)) > _STRAY_SHARE else 100.0
