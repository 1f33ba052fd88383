"""A recipe's scene, made ready to drive in."""

from dataclasses import replace

import numpy as np

from simgen.arrays import Floats
from simgen.effects.protocol import Returns
from simgen.effects.returns import to_scan
from simgen.log.footprint import Footprints
from simgen.log.poses import invert, pose
from simgen.loop.bicycle import Bicycle
from simgen.loop.exact import ExactScene
from simgen.recipe.schema import Poses, Recipe
from simgen.reconstruction.raydrop import raydrop_model
from simgen.reconstruction.scene import FittedScene
from simgen.render.scene import IdealScan
from simgen.scenario.roads import Route
from simgen.scenario.schedule import Clip
from simgen.sensors.pattern import Rays
from simgen.simulation.asset_pool import asset_pool
from simgen.simulation.edits import BlockCache, EditedBlock
from simgen.simulation.effects import sensor_effects
from simgen.simulation.plan import ClipPlan, plan_clip, recorded_drive
from simgen.simulation.rig import installed, lidar_mount
from simgen.simulation.settings import SimulationSettings
from simgen.sources.selection import Selection
from simgen.storage.cache import Cache


class Course:
    """What stays the same from one episode to the next. Its route is the recorded drive."""

    def __init__(self, recipe: Recipe, settings: SimulationSettings, selection: Selection) -> None:
        cache = Cache(subject=selection.listed.name)
        exact, raydrop = recipe.drive.world == "exact", recipe.raydrop
        scene = (ExactScene if exact else FittedScene)(selection, recipe.reconstruction, cache)
        if exact and raydrop.model == "unet":  # its materials know their own chances
            raydrop = raydrop.model_copy(update={"model": "field"})
        self.name, self.rig, self.recorded = scene.log.name, scene.log.rig, recorded_drive(scene)
        self.route = Route.of(self.recorded)
        self.source_from_world = scene.preprocessed.source_from_world
        self.lidar = installed(
            settings.lidar, scene.preprocessed.lidar, recipe.sensor, settings.like
        )
        self.ego_from_lidar = lidar_mount(settings.lidar, self.rig, recipe.sensor, settings.like)
        self._settings = replace(settings, poses=Poses(), trajectory=None)
        self._scene, self._block_cache, self._asset_pool = (
            scene,
            BlockCache(recipe.objects),
            asset_pool(settings, [scene]),
        )
        self._raydrop = raydrop_model([scene], raydrop, recipe.reconstruction, cache)
        self.block(0.0)  # so that the first episode does not wait for a fit

    def block(self, along_m: float) -> EditedBlock:
        block = self._scene.block_at(self.route.time_s(along_m))
        return self._block_cache.get(self._scene, int(block))

    def plan(self, rng: np.random.Generator) -> ClipPlan:
        """The recipe's new objects, drawn for the recorded drive."""
        clip = Clip(0, int(rng.integers(2**32)), self.recorded.times_s)
        return plan_clip(self._settings, clip, self._scene, self._block_cache, self._asset_pool)

    def seated(self, car: Bicycle, along_m: float) -> Floats:
        """`world_from_ego` on the ground, with the height and tilt that the real one had on it."""
        recorded = self.recorded.at(self.route.time_s(along_m))
        level = np.array([pose((*car.place_m, 0.0), car.yaw_rad), recorded])
        ground = self.block(along_m).roads.ground
        (here, there), _ = ground.place_boxes(Footprints.of_ego(level, self.rig), 0.0)
        return np.asarray(here @ invert(there) @ recorded)

    def measure(self, ideal: IdealScan, along_m: float, rng: np.random.Generator) -> Returns:
        """The nearest return of each ray that has any."""
        block = self.block(along_m)
        returns = sensor_effects(self._settings, self._scene, self._raydrop, block).measure(
            ideal, rng
        )
        return returns[np.flatnonzero(np.diff(returns.ray, prepend=-1))]

    def points(self, returns: Returns, rays: Rays, world_from_ego: Floats) -> Floats:
        """(R, C, 4) x, y and z in the ego's frame, and intensity. A dropped ray has zeros."""
        scan = to_scan(returns, rays, world_from_ego, None, np.empty(0, int))
        points = np.zeros((len(rays), 4), np.float32)
        points[returns.ray] = np.c_[scan.points_m, scan.intensity]
        return points.reshape(*self.lidar.shape, 4)
