"""The street at one instant, as a camera meets it: all rays leave one point at one time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from simgen.actors.actor import Actor
from simgen.arrays import Bools, Floats, Ints
from simgen.log.poses import invert, rotate, transform
from simgen.world.ground import GroundPlan
from simgen.world.protocol import Hits, World

REACH_M = 150.0  # what lies farther off is painted on the sky
_GROUND_ROUNDS = 4
_SHADE_M = 40.0


@dataclass(frozen=True, eq=False)
class Standing:
    """An actor that is there, as seen from the eye."""

    number: int  # among the moment's actors
    actor: Actor
    box_from_world: Floats  # (4, 4) float32
    eye_m: Floats  # (3,) in the box's frame

    def cone(self, half_m: Floats) -> tuple[Floats, float]:
        """The world's axis of a cone that holds a box of this size, and its angle's cosine."""
        distance_m, radius_m = np.linalg.norm(self.eye_m), np.linalg.norm(half_m)
        if distance_m <= radius_m:
            return np.zeros(3, np.float32), -1.0
        axis = -self.eye_m @ self.box_from_world[:3, :3] / distance_m
        return axis, float(np.sqrt(1 - (radius_m / distance_m) ** 2))

    def cast(self, directions: Floats) -> Hits:
        """Rays from the eye along (N, 3) directions of the world."""
        own = rotate(self.box_from_world, directions)
        return self.actor.cast(np.tile(self.eye_m, (len(own), 1)), own, REACH_M)


@dataclass(frozen=True, eq=False)
class Moment:
    background: World
    ground: GroundPlan
    actors: Sequence[Actor]
    time_s: float

    def standing(self, eye_m: Floats) -> Iterator[Standing]:
        for number, actor in enumerate(self.actors):
            if actor.track.present(np.array(self.time_s)):
                box_from_world = invert(actor.track.path.at(self.time_s)).astype(np.float32)
                own_m = transform(box_from_world, eye_m).astype(np.float32)
                if np.linalg.norm(own_m) < REACH_M:
                    yield Standing(number, actor, box_from_world, own_m)

    def cast(self, eye_m: Floats, directions: Floats) -> tuple[Hits, Ints]:
        """What (N, 3) float32 directions meet, and each hit's actor, or -1."""
        origins_m = np.tile(eye_m.astype(np.float32), (len(directions), 1))
        hits = self.background.cast(origins_m, directions, REACH_M)
        fallen = np.flatnonzero(np.isinf(hits.range_m) & (directions[:, 2] < -1e-3))
        hits.keep_nearer(fallen, self._on_plan(origins_m[fallen], directions[fallen]))
        owner, (x, y, z) = np.full(len(hits), -1, np.int32), directions.T.copy()
        for there in self.standing(eye_m):
            (u, v, w), cosine = there.cone(there.actor.half_m)
            if len(rays := np.flatnonzero(u * x + v * y + w * z >= cosine)):
                owner[hits.keep_nearer(rays, there.cast(directions[rays]))] = there.number
        return hits, owner

    def blocked(self, starts_m: Floats, towards: Floats) -> Bools:
        """Whether something that stays in its place lies in one direction from (N, 3) points."""
        starts_m, ways = starts_m.astype(np.float32), np.tile(towards, (len(starts_m), 1))
        met = np.isfinite(self.background.cast(starts_m, ways, _SHADE_M).range_m)
        for actor in (actor for actor in self.actors if actor.track.stands):
            world_from_box = actor.track.path.poses[0]
            to_box_m = world_from_box[:3, 3] - starts_m
            aside_m2 = np.einsum("nk,nk->n", to_box_m, to_box_m) - (to_box_m @ towards) ** 2
            if len(rays := np.flatnonzero(~met & (aside_m2 < actor.half_m @ actor.half_m))):
                box_from_world = invert(world_from_box).astype(np.float32)
                own = transform(box_from_world, starts_m[rays]), rotate(box_from_world, ways[rays])
                met[rays] = np.isfinite(actor.cast(*own, _SHADE_M).range_m)
        return met

    def _on_plan(self, origins_m: Floats, directions: Floats) -> Hits:
        """A camera sees ground where the LiDAR saw none. The plan guesses its height."""
        hits, fall = Hits.none(len(directions)), -directions[:, 2]
        range_m, ends_m = np.zeros_like(fall), origins_m
        for _ in range(_GROUND_ROUNDS):
            range_m = (range_m + self.ground.above_m(ends_m) / fall).clip(0, 2 * REACH_M)
            ends_m = origins_m + directions * range_m[:, None]
        met = (range_m > 0) & (range_m < REACH_M)
        hits.range_m[met], hits.incidence[:] = range_m[met], fall
        hits.label[:] = self.ground.label[self.ground.cells(ends_m)]
        return hits
