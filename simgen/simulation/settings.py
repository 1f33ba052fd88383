"""What a recipe asks of the simulation, with the files that it names read."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from simgen.arrays import Floats
from simgen.assets.asset import Asset
from simgen.log.log import ScanTiming
from simgen.recipe.schema import Insertion, Objects, Poses, Raydrop
from simgen.recipe.sensor import Sensor
from simgen.sensors.lidar import Lidar

if TYPE_CHECKING:  # checking a recipe needs no kernels
    from simgen.effects.chain import NamedEffect
    from simgen.sensors.target import TargetSensor


@dataclass(frozen=True, eq=False)
class SimulationSettings:
    seed: int
    poses: Poses
    objects: Objects
    sensor: Sensor
    raydrop: Raydrop
    lidar: Lidar | None  # None: each log's own
    timing: (
        ScanTiming | None
    )  # where scans start, and the phase of their timestamps; None: the log's
    trajectory: tuple[Floats, Floats | None] | None  # the poses and times of `mode: file`
    meshes: dict[Insertion, list[Asset]]
    effects: "tuple[NamedEffect, ...]"
    like: "TargetSensor | None" = None
