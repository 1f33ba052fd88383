"""The effects of a sensor model that was measured from real scans."""

from dataclasses import dataclass, replace

import numpy as np

from simgen.arrays import Floats
from simgen.effects.protocol import Returns
from simgen.render.scene import IdealScan
from simgen.sensors.divergence import with_mixed_returns
from simgen.sensors.model import INTENSITY_FLOOR, LARGEST_DEPARTURE_M, RANGE_FLOOR_M, SensorModel
from simgen.sensors.noise import departures, lacking
from simgen.sensors.pattern import image_shape


@dataclass(frozen=True, eq=False)
class BeamResponse:
    """Each beam's range bias and intensity gain. Only for the LiDAR that was measured."""

    model: SensorModel

    def __call__(self, returns: Returns, scan: IdealScan, rng: np.random.Generator) -> Returns:
        beam, range_m = scan.rays.channel[returns.ray], returns.range_m
        error_m = self.model.geometry.error_m(beam, range_m, scan.surface.slope[returns.ray])
        intensity = (returns.intensity * self.model.gains.at(beam, range_m)).clip(0, 1)
        return _within_limits(replace(returns, intensity=intensity), range_m + error_m, scan)


@dataclass(frozen=True)
class MixedReturns:
    """Beam divergence at depth edges. It needs a range image, and leaves actors in their boxes."""

    divergence_rad: float

    def __call__(self, returns: Returns, scan: IdealScan, rng: np.random.Generator) -> Returns:
        if (grid := scan.pattern.grid) is None:
            return returns
        ideal_m = scan.hits.range_m
        mixed_m = with_mixed_returns(
            ideal_m.reshape(grid.shape), self.divergence_rad, grid.pitch_rad[1], rng
        )
        shift_m = mixed_m.take(returns.ray) - ideal_m[returns.ray]
        return replace(returns, range_m=returns.range_m + shift_m * (returns.actor < 0))


@dataclass(frozen=True, eq=False)
class MeasuredRangeNoise:
    model: SensorModel

    def __call__(self, returns: Returns, scan: IdealScan, rng: np.random.Generator) -> Returns:
        table, hits = self.model.range_noise, scan.hits
        # An actor gets the sensor's own noise, which is that on the smoothest surfaces.
        roughness = np.nan_to_num(scan.surface.roughness, nan=table.edges[0][1])
        noise_m = table.draw([roughness, hits.incidence, hits.range_m], rng)
        noise_m *= _lacking(scan, hits.range_m, noise_m, RANGE_FLOOR_M, LARGEST_DEPARTURE_M)
        return _within_limits(returns, returns.range_m + noise_m[returns.ray], scan)


@dataclass(frozen=True, eq=False)
class MeasuredIntensityNoise:
    model: SensorModel
    own_beams: bool  # whether the scan is of the LiDAR that was measured

    def __call__(self, returns: Returns, scan: IdealScan, rng: np.random.Generator) -> Returns:
        intensity = scan.hits.intensity.copy()
        intensity[returns.ray] = returns.intensity
        conditions = np.nan_to_num(scan.surface.contrast), intensity, scan.hits.range_m
        noise = self.model.intensity_noise.draw(conditions, rng)
        noise *= _lacking(scan, scan.hits.intensity, noise, INTENSITY_FLOOR, np.inf)
        intensity = returns.intensity + noise[returns.ray]
        if self.own_beams:
            intensity = self.model.levels.of(scan.rays.channel[returns.ray], intensity)
        if step := self.model.intensity_step:
            intensity = np.rint(intensity / step) * step
        return replace(returns, intensity=intensity.clip(0, 1))


def _lacking(scan: IdealScan, ideal: Floats, noise: Floats, floor: float, most: float) -> Floats:
    shape = image_shape(scan.pattern, scan.rays)
    own = departures(np.where(np.isfinite(scan.hits.range_m), ideal, np.nan).reshape(shape))
    return lacking(np.where(np.abs(own) < most, own, np.nan), noise.reshape(shape), floor).ravel()


def _within_limits(returns: Returns, range_m: Floats, scan: IdealScan) -> Returns:
    return replace(
        returns, range_m=range_m.clip(scan.pattern.min_range_m, scan.pattern.max_range_m)
    )
