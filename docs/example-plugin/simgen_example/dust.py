"""A sensor effect: an even cloud of dust round the sensor, by the Beer-Lambert law."""

from dataclasses import dataclass

import numpy as np

from simgen.effects.protocol import IdealScan, Returns

ECHO_SHARE = 0.5  # of the rays that dust stops, those that give a return
INTENSITY = 0.02


@dataclass(frozen=True)
class Dust:
    extinction_per_m: float = 0.01
    radius_m: float = 20.0

    def __post_init__(self) -> None:
        if not (self.extinction_per_m > 0 and self.radius_m > 0):
            raise ValueError("`extinction_per_m` and `radius_m` must be positive")

    def __call__(self, returns: Returns, scan: IdealScan, rng: np.random.Generator) -> Returns:
        free_path_m = rng.exponential(1 / self.extinction_per_m, len(scan.rays))
        stopped = free_path_m < np.minimum(scan.hits.range_m, self.radius_m)
        ray = np.flatnonzero(stopped & (rng.random(len(stopped)) < ECHO_SHARE))
        echoes = Returns.clutter(ray, free_path_m[ray], np.full(len(ray), INTENSITY))
        return Returns.join([returns[~stopped[returns.ray]], echoes])
