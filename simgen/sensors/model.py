"""How a LiDAR measures what is there: its beams' errors, its noise and its quantisation."""

from dataclasses import dataclass

from simgen.sensors.noise import NoiseTable
from simgen.sensors.response import BeamGains, BeamGeometry, BeamLevels

LARGEST_DEPARTURE_M = 0.5  # beyond it, a neighbour lies on another surface
RANGE_FLOOR_M, INTENSITY_FLOOR = 0.001, 0.001  # added to a departure's size before its log is taken


@dataclass(frozen=True, eq=False)
class SensorModel:
    geometry: BeamGeometry
    gains: BeamGains
    levels: BeamLevels  # of an intensity with its gain and its noise
    range_noise: NoiseTable  # by the surface's roughness, the incidence and the range
    intensity_noise: NoiseTable  # by the surface's contrast, the intensity and the range
    intensity_step: float  # 0 where intensity is not quantised
    divergence_rad: float = 0.0
