"""A fitted block as the recipe wants it: with its objects removed and moved, and its roads."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from simgen.actors.actor import Actor
from simgen.actors.track import Track
from simgen.arrays import Floats
from simgen.cameras.light import Sun
from simgen.cameras.radiance import Radiance
from simgen.log.poses import Trajectory, invert
from simgen.recipe.schema import Objects
from simgen.reconstruction.appearance import radiance_from
from simgen.reconstruction.scene import FittedScene
from simgen.scenario.edit import edited
from simgen.scenario.roads import Roads
from simgen.sensors.model import SensorModel
from simgen.world.detail import SurfaceDetail
from simgen.world.protocol import World


@dataclass(frozen=True, eq=False)
class EditedBlock:
    background: World
    actors: list[Actor]
    roads: Roads
    colours: Callable[[], tuple[Radiance, Sun]]  # loads them, once
    detail: SurfaceDetail | None
    sensor: SensorModel | None
    times_s: Floats  # of the scans that it was fitted to

    @property
    def tracks(self) -> list[Track]:
        return [actor.track for actor in self.actors]


class BlockCache:
    """Keeps the block that was last asked for, and no other."""

    def __init__(self, objects: Objects) -> None:
        self._objects = objects
        self._last: dict[tuple[FittedScene, int], EditedBlock] = {}

    def get(self, scene: FittedScene, block: int) -> EditedBlock:
        if (scene, block) not in self._last:
            self._last.clear()
            self._last[scene, block] = self._load(scene, block)
        return self._last[scene, block]

    def _load(self, scene: FittedScene, block: int) -> EditedBlock:
        fitted, log, frames = scene.block(block), scene.log, scene.blocks[block].frames
        tracks = [actor.track for actor in fitted.actors]
        wanted = (edited(track, self._objects, log.taxonomy, fitted.ground) for track in tracks)
        actors = [replace(a, track=t) for a, t in zip(fitted.actors, wanted, strict=True) if t]
        times_s = np.array([frame.time_s for frame in frames])
        ego = Trajectory(
            times_s, scene.preprocessed.path.at(times_s) @ invert(log.rig.ego_from_lidar)
        )
        roads = Roads(fitted.ground, log.taxonomy, ego, log.rig, tracks)

        @cache
        def colours() -> tuple[Radiance, Sun]:
            return radiance_from(scene.colours(block, "radiance"), [track.id for track in tracks])

        measured = scene.measurement(block)
        detail, sensor = (measured.detail, measured.sensor) if measured else (None, None)
        return EditedBlock(fitted.background, actors, roads, colours, detail, sensor, times_s)
