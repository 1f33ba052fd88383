"""The response of the sensor of `sensor.like` to one block."""

from weakref import WeakKeyDictionary

import numpy as np

from simgen.effects.like import KindsOfHits, TargetResponse
from simgen.log.poses import Trajectory, invert
from simgen.reconstruction.scene import FittedScene
from simgen.render.scene import Scene
from simgen.sensors.target import TargetSensor
from simgen.simulation.edits import EditedBlock
from simgen.simulation.rig import installed, lidar_mount
from simgen.simulation.settings import SimulationSettings

_SCANS = 4  # along the recorded drive, among whose hits a value is ranked

# A loaded block belongs to one job, and its response is dropped with it.
_responses: WeakKeyDictionary[EditedBlock, TargetResponse] = WeakKeyDictionary()


def target_response(
    target: TargetSensor, settings: SimulationSettings, scene: FittedScene, block: EditedBlock
) -> TargetResponse:
    """The same for all clips and frames, so that a surface keeps its intensity among them."""
    if block not in _responses:
        rig, recorded = scene.log.rig, scene.preprocessed.path
        lidar = installed(settings.lidar, scene.preprocessed.lidar, settings.sensor, target)
        mount = lidar_mount(settings.lidar, rig, settings.sensor, target)
        path = Trajectory(recorded.times_s, recorded.poses @ invert(rig.ego_from_lidar) @ mount)
        times_s = np.quantile(block.times_s, (np.arange(_SCANS) + 0.5) / _SCANS)
        world = Scene(block.background, block.actors, lidar, times_s, detail=block.detail)
        kinds = KindsOfHits(scene.log.taxonomy if scene.selection.labelled else None, lidar, mount)
        _responses[block] = TargetResponse.fit(target, kinds, world.cast(path, range(_SCANS)))
    return _responses[block]
