"""A street with its objects, and what a LiDAR's rays meet in it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simgen.actors.actor import Actor
from simgen.actors.crossing import Boxes
from simgen.arrays import Floats, Ints
from simgen.log.poses import Trajectory
from simgen.sensors.lidar import Lidar
from simgen.world.protocol import Hits, World


@dataclass(frozen=True, eq=False)
class Sight:
    """What one turn met, before any ray is lost. Arrays run over the pixels, ring by ring."""

    origins_m: Floats  # (R * C, 3) in the world's frame
    directions: Floats  # (R * C, 3)
    hits: Hits
    actor: Ints  # (R * C,) the number of the actor that was hit, or -1


class Scene:
    """Casts the turns at `times_s`, with every actor where it is as each ray is fired."""

    def __init__(
        self, background: World, actors: Sequence[Actor], lidar: Lidar, times_s: Floats
    ) -> None:
        self._background, self._actors, self._lidar = background, actors, lidar
        self._times_s, self._open = times_s, np.flatnonzero(~lidar.blocked)
        half_m = np.array([actor.half_m for actor in actors])
        self._boxes = Boxes([actor.track for actor in actors], half_m, times_s, lidar.sweep)

    def look(self, path: Trajectory, turn: int) -> Sight:
        lidar, image = self._lidar, self._lidar.rays(path, self._times_s[turn])
        origins_m, directions = (part.reshape(-1, 3) for part in image)
        hits, actor = Hits.none(len(origins_m)), np.full(len(origins_m), -1, np.int32)
        rays = origins_m.take(self._open, axis=0), directions.take(self._open, axis=0)
        hits.keep_nearer(self._open, self._background.cast(*rays, lidar.max_range_m))
        far_m = np.minimum(hits.range_m, lidar.max_range_m).reshape(lidar.shape) * ~lidar.blocked
        for number, crossing in self._boxes.crossed(turn, *image, far_m):
            rays = crossing.origins_m, crossing.directions
            found = self._actors[number].cast(*rays, lidar.max_range_m)
            actor[hits.keep_nearer(crossing.rays, found)] = number
        hits.range_m[hits.range_m < lidar.min_range_m] = np.inf
        return Sight(origins_m, directions, hits, actor)
