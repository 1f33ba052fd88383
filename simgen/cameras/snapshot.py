"""The scene at one instant, for a global-shutter camera: all rays leave one point at one time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from simgen.actors.actor import Actor
from simgen.arrays import Bools, Floats, Ints
from simgen.log.poses import invert, rotate, transform
from simgen.world.ground import GroundMap
from simgen.world.protocol import Hits, World

FAR_M = 150.0  # what lies farther off belongs to the sky dome
_GROUND_ROUNDS = 4
_SHADOW_RAY_M = 40.0


@dataclass(frozen=True, eq=False)
class PosedActor:
    """An actor at its pose of the snapshot, relative to the eye."""

    number: int  # among the snapshot's actors
    actor: Actor
    box_from_world: Floats  # (4, 4) float32
    eye_m: Floats  # (3,) in the box's frame

    def cone(self, half_m: Floats) -> tuple[Floats, float]:
        """The bounding cone of a box of this size: its axis in the world, and its cosine."""
        distance_m, radius_m = np.linalg.norm(self.eye_m), np.linalg.norm(half_m)
        if distance_m <= radius_m:
            return np.zeros(3, np.float32), -1.0
        axis = -self.eye_m @ self.box_from_world[:3, :3] / distance_m
        return axis, float(np.sqrt(1 - (radius_m / distance_m) ** 2))

    def cast(self, directions: Floats) -> Hits:
        """Rays from the eye along (N, 3) directions of the world."""
        own = rotate(self.box_from_world, directions)
        return self.actor.cast(np.tile(self.eye_m, (len(own), 1)), own, FAR_M)


@dataclass(frozen=True, eq=False)
class Snapshot:
    background: World
    ground: GroundMap
    actors: Sequence[Actor]
    time_s: float

    def posed_actors(
        self, eye_m: Floats, directions: Floats, margin_m: float = 0.0
    ) -> list[PosedActor]:
        """View culling: the actors that these rays may hit, or pass within `margin_m` of."""
        numbers, world_from_box, radius_m = self._placed
        offsets_m, axis = (
            world_from_box[:, :3, 3] - eye_m,
            directions[:: 1 + len(directions) // 997].mean(0),
        )
        axis = axis / np.linalg.norm(axis) if axis.any() else directions[0]
        distance_m = np.linalg.norm(offsets_m, axis=1) + 1e-9
        fan_rad = np.arccos(np.einsum("nk,k->n", directions, axis).min().clip(-1, 1))
        size = (radius_m + margin_m) / distance_m
        size_rad = np.where(size < 1, np.arcsin(size.clip(max=1)), np.pi)
        aside_rad = np.arccos((offsets_m @ axis / distance_m).clip(-1, 1))
        met = (aside_rad < fan_rad + size_rad + 0.01) & (distance_m < FAR_M)
        box_from_world = invert(world_from_box[met]).astype(np.float32)
        eyes_m = transform(box_from_world, eye_m).astype(np.float32)
        found = zip(numbers[met].tolist(), box_from_world, eyes_m, strict=True)
        return [PosedActor(number, self.actors[number], *where) for number, *where in found]

    def near(self, place_m: Floats, reach_m: float) -> "Snapshot":
        """With only those actors that come this near to a place."""
        numbers, world_from_box, radius_m = self._placed
        near = np.linalg.norm(world_from_box[:, :3, 3] - place_m, axis=1) < reach_m + radius_m
        return replace(self, actors=[self.actors[number] for number in numbers[near]])

    @cached_property
    def _placed(self) -> tuple[Ints, Floats, Floats]:
        """The actors that are present: their numbers, their poses, and their radii."""
        present = {
            n: a for n, a in enumerate(self.actors) if a.track.present(np.array(self.time_s))
        }
        poses = np.reshape([a.track.path.at(self.time_s) for a in present.values()], (-1, 4, 4))
        half_m = np.reshape([actor.half_m for actor in present.values()], (-1, 3))
        return np.array(list(present), int), poses, np.linalg.norm(half_m, axis=1)

    def cast(self, eye_m: Floats, directions: Floats) -> tuple[Hits, Ints]:
        """The hits of (N, 3) float32 directions, and each hit's actor, or -1."""
        origins_m = np.tile(eye_m.astype(np.float32), (len(directions), 1))
        hits = self.background.cast(origins_m, directions, FAR_M)
        downward = np.flatnonzero(np.isinf(hits.range_m) & (directions[:, 2] < -1e-3))
        hits.keep_nearer(downward, self._on_ground_map(origins_m[downward], directions[downward]))
        owner, (x, y, z) = np.full(len(hits), -1, np.int32), directions.T.copy()
        for posed in self.posed_actors(eye_m, directions):
            (u, v, w), cosine = posed.cone(posed.actor.half_m)
            if len(rays := np.flatnonzero(u * x + v * y + w * z >= cosine)):
                owner[hits.keep_nearer(rays, posed.cast(directions[rays]))] = posed.number
        return hits, owner

    def blocked(self, starts_m: Floats, towards: Floats) -> Bools:
        """Shadow rays: whether static geometry lies in one direction from (N, 3) points."""
        starts_m, ways = starts_m.astype(np.float32), np.tile(towards, (len(starts_m), 1))
        met = np.isfinite(self.background.cast(starts_m, ways, _SHADOW_RAY_M).range_m)
        for actor in (actor for actor in self.actors if actor.track.stands):
            world_from_box = actor.track.path.poses[0]
            to_box_m = world_from_box[:3, 3] - starts_m
            aside_m2 = np.einsum("nk,nk->n", to_box_m, to_box_m) - (to_box_m @ towards) ** 2
            if len(rays := np.flatnonzero(~met & (aside_m2 < actor.half_m @ actor.half_m))):
                box_from_world = invert(world_from_box).astype(np.float32)
                own = transform(box_from_world, starts_m[rays]), rotate(box_from_world, ways[rays])
                met[rays] = np.isfinite(actor.cast(*own, _SHADOW_RAY_M).range_m)
        return met

    def _on_ground_map(self, origins_m: Floats, directions: Floats) -> Hits:
        """A camera sees ground where the LiDAR saw none. The ground map gives its height."""
        hits, fall = Hits.none(len(directions)), -directions[:, 2]
        range_m, ends_m = np.zeros_like(fall), origins_m
        for _ in range(_GROUND_ROUNDS):
            range_m = (range_m + self.ground.above_m(ends_m) / fall).clip(0, 2 * FAR_M)
            ends_m = origins_m + directions * range_m[:, None]
        met = (range_m > 0) & (range_m < FAR_M)
        hits.range_m[met], hits.incidence[:] = range_m[met], fall
        hits.label[:] = self.ground.label[self.ground.cells(ends_m)]
        return hits
