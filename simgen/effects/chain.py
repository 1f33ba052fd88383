"""What a real LiDAR makes of the rays' ideal hits: it drops some, and adds noise to the rest."""

from dataclasses import dataclass, replace

import numpy as np

from simgen.arrays import Bools
from simgen.effects.intensity_noise import IntensityNoise
from simgen.effects.raydrop.models import Model, returns
from simgen.log.taxonomy import Taxonomy
from simgen.render.scene import IdealScan
from simgen.sensors.lidar import Lidar


@dataclass(frozen=True, eq=False)
class SensorEffects:
    lidar: Lidar
    taxonomy: Taxonomy
    raydrop: Model
    sample: bool
    range_noise_m: float
    intensity_noise: IntensityNoise | None

    def measure(self, ideal: IdealScan, rng: np.random.Generator) -> tuple[IdealScan, Bools]:
        """The scan with its noise, and which of its rays came back."""
        lidar = self.lidar
        drop = self.raydrop(ideal.hits, lidar, self.taxonomy)  # it learnt from hits without noise
        returned = returns(ideal.hits, drop, lidar.columns, rng, self.sample)
        ideal = with_range_noise(ideal, lidar, self.range_noise_m, rng)
        if self.intensity_noise:
            ideal = self.intensity_noise.added(ideal, lidar.columns, rng)
        return ideal, returned


def with_range_noise(
    ideal: IdealScan, lidar: Lidar, deviation_m: float, rng: np.random.Generator
) -> IdealScan:
    if not deviation_m:
        return ideal
    range_m = ideal.hits.range_m
    noisy_m = range_m + deviation_m * rng.standard_normal(len(range_m), np.float32)
    noisy_m = np.where(
        np.isfinite(range_m), noisy_m.clip(lidar.min_range_m, lidar.max_range_m), range_m
    )
    return replace(ideal, hits=replace(ideal.hits, range_m=noisy_m))
