"""Gaussian noise along each ray."""

from dataclasses import dataclass, replace

import numpy as np

from simgen.effects.protocol import Returns
from simgen.render.scene import IdealScan


@dataclass(frozen=True)
class RangeNoise:
    deviation_m: float

    def __call__(self, returns: Returns, scan: IdealScan, rng: np.random.Generator) -> Returns:
        # Drawn for every ray, so that a ray's noise does not depend on which others were dropped.
        noise_m = self.deviation_m * rng.standard_normal(len(scan.rays), np.float32)
        range_m = returns.range_m + noise_m[returns.ray]
        limits_m = scan.pattern.min_range_m, scan.pattern.max_range_m
        return replace(returns, range_m=range_m.clip(*limits_m))
