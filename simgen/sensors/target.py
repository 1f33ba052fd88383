"""The sensor of `sensor.like`, as measured from a few of its scans."""

from dataclasses import dataclass

from simgen.arrays import Floats
from simgen.sensors.kind_quantiles import KindQuantiles
from simgen.sensors.lidar import Lidar
from simgen.sensors.model import SensorModel


@dataclass(frozen=True, eq=False)
class TargetSensor:
    key: str  # of the scans that it was measured from
    lidar: Lidar
    ego_from_lidar: Floats  # (4, 4) on its own vehicle
    model: SensorModel
    # What it sees of each kind of surface. Intensity is without noise and the beams' gains.
    intensity: KindQuantiles
    roughness: KindQuantiles
    contrast: KindQuantiles
