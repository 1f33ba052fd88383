"""A recipe's scene, made ready to drive in."""

from dataclasses import replace

import numpy as np

from simgen.arrays import Floats
from simgen.log.footprint import Footprints
from simgen.log.poses import invert, pose
from simgen.loop.bicycle import Bicycle
from simgen.loop.exact import ExactScene
from simgen.pipeline.cache import Cache
from simgen.pipeline.fitted import FittedScene, raydrop_model
from simgen.pipeline.job import Job
from simgen.pipeline.plan import Plan, plan_clip, recorded_drive
from simgen.pipeline.receiver import Receiver
from simgen.pipeline.sensor import installed, mounted
from simgen.pipeline.sources import Selection
from simgen.pipeline.stage import Stage, Stages
from simgen.pipeline.stock import stock
from simgen.recipe.schema import Poses
from simgen.render.frames import to_scan
from simgen.render.scene import Sight
from simgen.scenario.roads import Route
from simgen.scenario.schedule import Clip


class Course:
    """What stays the same from one episode to the next. Its route is the recorded drive."""

    def __init__(self, job: Job, selection: Selection) -> None:
        recipe, cache = job.recipe, Cache(subject=selection.listed.name)
        exact, raydrop = recipe.drive.world == "exact", recipe.raydrop
        scene = (ExactScene if exact else FittedScene)(selection, recipe.reconstruction, cache)
        if exact and raydrop.model == "unet":  # its materials know their own chances
            raydrop = raydrop.model_copy(update={"model": "field"})
        self.name, self.rig, self.recorded = scene.log.name, scene.log.rig, recorded_drive(scene)
        self.route = Route.of(self.recorded)
        self.source_from_world = pose(scene.survey.origin_m)
        self.lidar = installed(job.lidar, scene.survey.lidar, recipe.sensor)
        self.ego_from_lidar = mounted(self.rig.ego_from_lidar, recipe.sensor.mount)
        replaying = recipe.model_copy(update={"poses": Poses()})
        self._job = replace(job, recipe=replaying, trajectory=None)
        self._scene, self._stages, self._stock = scene, Stages(recipe.objects), stock(job, [scene])
        model = raydrop_model([scene], raydrop, recipe.reconstruction, cache)
        self._receiver = Receiver(recipe, scene, self.lidar, model)
        self.stage(0.0)  # so that the first episode does not wait for a fit

    def stage(self, along_m: float) -> Stage:
        block = self._scene.block_at(self.route.time_s(along_m))
        return self._stages.get(self._scene, int(block))

    def plan(self, rng: np.random.Generator) -> Plan:
        """The recipe's new objects, drawn for the recorded drive."""
        clip = Clip(0, int(rng.integers(2**32)), self.recorded.times_s)
        return plan_clip(self._job, clip, self._scene, self._stages, self._stock)

    def seated(self, car: Bicycle, along_m: float) -> Floats:
        """`world_from_ego` on the ground, with the height and tilt that the real one had on it."""
        recorded = self.recorded.at(self.route.time_s(along_m))
        level = np.array([pose((*car.place_m, 0.0), car.yaw_rad), recorded])
        ground = self.stage(along_m).roads.ground
        (here, there), _ = ground.seat(Footprints.of_ego(level, self.rig), 0.0)
        return np.asarray(here @ invert(there) @ recorded)

    def points(self, sight: Sight, world_from_ego: Floats, rng: np.random.Generator) -> Floats:
        """(R, C, 4) x, y and z in the ego's frame, and intensity. A lost ray has zeros."""
        sight, returned = self._receiver.measure(sight, rng)
        scan = to_scan(sight, returned, self.lidar, world_from_ego, None, np.empty(0, int))
        points = np.zeros((len(returned), 4), np.float32)
        points[returned] = np.c_[scan.points_m, scan.intensity]
        return points.reshape(*self.lidar.shape, 4)
