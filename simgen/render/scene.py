"""A street with its objects, and what a LiDAR's rays meet in it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simgen.actors.actor import INSET_M, MARGIN_M, Actor
from simgen.actors.crossing import Boxes, inside
from simgen.arrays import Floats, Ints
from simgen.log.poses import Trajectory
from simgen.sensors.lidar import Lidar
from simgen.world.protocol import NO_LABEL, Hits, World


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
        self._half_m = np.array([a.track.size_m / 2 + MARGIN_M * (not a.inserted) for a in actors])
        self._boxes = Boxes([actor.track for actor in actors], self._half_m, times_s, lidar.sweep)

    def look(self, path: Trajectory, turn: int) -> Sight:
        lidar, image = self._lidar, self._lidar.rays(path, self._times_s[turn])
        origins_m, directions = (part.reshape(-1, 3) for part in image)
        hits, actor = Hits.none(len(origins_m)), np.full(len(origins_m), -1, np.int32)
        rays = origins_m.take(self._open, axis=0), directions.take(self._open, axis=0)
        hits.keep_nearer(self._open, self._background.cast(*rays, lidar.max_range_m))
        far_m = np.minimum(hits.range_m, lidar.max_range_m).reshape(lidar.shape) * ~lidar.blocked
        for number, crossing in self._boxes.crossed(turn, *image, far_m):
            if (found := self._meet(number, crossing.origins_m, crossing.directions)) is not None:
                actor[hits.keep_nearer(crossing.rays, found)] = number
        hits.range_m[hits.range_m < lidar.min_range_m] = np.inf
        return Sight(origins_m, directions, hits, actor)

    def _meet(self, number: int, origins_m: Floats, directions: Floats) -> Hits | None:
        actor = self._actors[number]
        if actor.world is None:
            return None
        hits = actor.world.cast(origins_m, directions, self._lidar.max_range_m)
        hits.label[actor.inserted | (hits.label == NO_LABEL)] = actor.track.label
        if actor.inserted:  # its box is the truth, so whatever a fit left outside is not drawn
            ends_m = origins_m + directions * np.minimum(hits.range_m, 1e6)[:, None]
            hits.range_m[~inside(ends_m, self._half_m[number] - 0.9 * INSET_M)] = np.inf
        return hits
