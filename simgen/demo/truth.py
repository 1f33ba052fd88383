"""The synthetic scene's exact background, actors and ground map, in place of a fit."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from simgen.actors.actor import Actor
from simgen.actors.track import Track
from simgen.arrays import Floats
from simgen.assets.procedural import procedural_solids
from simgen.demo.ground import ground
from simgen.demo.scene import SyntheticScene
from simgen.demo.scenery import scenery
from simgen.log.poses import Trajectory
from simgen.log.taxonomy import NUSCENES
from simgen.world.ground import CELL_M, GroundMap
from simgen.world.protocol import Hits
from simgen.world.shapes import Shapes, Solid, bounds_m

_REACH_M = 40.0  # of the ground map, from the drive
_HEADROOM_M = 2.2


@dataclass(frozen=True, eq=False)
class GroundTruth:
    background: Shapes
    actors: list[Actor]
    ground: GroundMap

    @classmethod
    def of(cls, synthetic: SyntheticScene) -> Self:
        floor = list(ground(synthetic.layout))
        things = list(scenery(synthetic.layout, synthetic.scenery_rng()))
        ground_map = _ground_map(synthetic.ego.poses[:, :2, 3], floor, things)
        return cls(Shapes(floor + things), _actors(synthetic), ground_map)


def _actors(synthetic: SyntheticScene) -> list[Actor]:
    actors, drive_s = [], np.arange(-1.0, 2 * synthetic.ego.times_s[-1], 0.25)  # an ego may be slow
    for instance, actor in enumerate(synthetic.actors, start=1):
        times_s = drive_s if actor.speed_m_s else np.zeros(1)
        path = Trajectory(times_s, actor.pose(synthetic.layout, times_s))
        name, label = f"{actor.kind}-{instance}", NUSCENES.id_of(actor.kind)
        track = Track(name, label, actor.size_m, path, (-np.inf, np.inf))
        actors.append(
            Actor(track, Shapes(procedural_solids(actor.kind, actor.model, actor.size_m)))
        )
    return actors


def _ground_map(drive_m: Floats, floor: list[Solid], things: list[Solid]) -> GroundMap:
    corner_m = drive_m.min(axis=0) - _REACH_M
    shape = tuple(((np.ptp(drive_m, axis=0) + 2 * _REACH_M) / CELL_M).astype(int))
    centres_m = corner_m + CELL_M * (np.indices(shape).reshape(2, -1).T + 0.5)

    def cast_vertically(solids: list[Solid], from_m: float, to_m: float) -> Hits:
        origins_m = np.c_[centres_m, np.full(len(centres_m), from_m)]
        directions = np.broadcast_to([0.0, 0.0, np.sign(to_m - from_m)], origins_m.shape)
        return Shapes(solids).cast(origins_m, directions, abs(to_m - from_m))

    below, above = cast_vertically(floor, 1.0, -1.0), cast_vertically(things, -0.1, _HEADROOM_M)
    known = np.isfinite(below.range_m).reshape(shape)
    known[[0, -1]] = known[:, [0, -1]] = False
    height_m = np.where(known, 1 - below.range_m.reshape(shape), 0)
    obstacle = np.isfinite(above.range_m).reshape(shape)
    ground_map = GroundMap(corner_m, height_m, known, known, below.label.reshape(shape), obstacle)
    corners_m = bounds_m(things)  # a pole can stand between the vertical rays
    poles = ground_map.marked(corners_m[corners_m[:, 0, 2] < _HEADROOM_M].mean(axis=1))
    return replace(ground_map, obstacle=known & (obstacle | poles))
