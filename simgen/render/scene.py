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

_SECTORS = 64


@dataclass(frozen=True, eq=False)
class IdealScan:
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
        pixels = np.where(lidar.blocked, -1, np.arange(lidar.blocked.size).reshape(lidar.shape))
        sectors = np.array_split(pixels, _SECTORS, axis=1)
        self._times_s, self._sectors = times_s, [sector[sector >= 0] for sector in sectors]
        half_m = np.array([actor.half_m for actor in actors])
        self._boxes = Boxes([actor.track for actor in actors], half_m, times_s, lidar.timing)

    def look(self, path: Trajectory, turn: int) -> IdealScan:
        return self.looks(path, range(turn, turn + 1))[0]

    def looks(self, path: Trajectory, turns: range) -> list[IdealScan]:
        """Most objects get a few dozen rays of a turn, so several turns at once cost less."""
        lidar, shape = self._lidar, (len(turns), *self._lidar.shape)
        each = [lidar.rays(path, self._times_s[turn]) for turn in turns]
        images = [np.stack(part) for part in zip(*each, strict=True)]
        origins_m, directions = (part.reshape(-1, 3) for part in images)
        starts = range(0, len(origins_m), lidar.blocked.size)
        hits, actor = Hits.none(len(origins_m)), np.full(len(origins_m), -1, np.int32)
        # Neighbouring turns see the same sector one after the other, while it is in the cache.
        fired = np.concatenate([sector + start for sector in self._sectors for start in starts])
        rays = origins_m.take(fired, axis=0), directions.take(fired, axis=0)
        hits.keep_nearer(fired, self._background.cast(*rays, lidar.max_range_m))
        far_m = np.minimum(hits.range_m, lidar.max_range_m).reshape(shape) * ~lidar.blocked
        for number, crossing in self._boxes.crossed(turns.start, images[0], images[1], far_m):
            rays = crossing.origins_m, crossing.directions
            found = self._actors[number].cast(*rays, lidar.max_range_m)
            actor[hits.keep_nearer(crossing.rays, found)] = number
        hits.range_m[hits.range_m < lidar.min_range_m] = np.inf
        parts = (slice(start, start + starts.step) for start in starts)
        return [IdealScan(origins_m[own], directions[own], hits[own], actor[own]) for own in parts]
