"""Placing new objects and their trajectories, by rejection sampling."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simgen.actors.track import Track, footprints
from simgen.arrays import Bools, Floats
from simgen.log.footprint import Footprints
from simgen.log.log import Rig
from simgen.log.poses import Trajectory
from simgen.log.taxonomy import CYCLES, VEHICLES
from simgen.scenario.roads import LANE_M, Roads, Route

_TRIES = 400
_STEP_S = 0.1  # between the times at which a clip is checked
_NEAR_M = 30.0  # an object must come this close to the ego, or it is of little use
_FAR_M = 45.0  # and may leave the mapped ground only when it is this far away
_CLEARANCE_M = 0.4
_UNEVEN_M = 0.08
_USUAL_SPEED_M_S = {"pedestrian": (0.8, 1.6), "bicycle": (2.5, 6.0)} | dict.fromkeys(
    ("car", "truck", "bus", "motorcycle"), (3.0, 12.0)
)


@dataclass(frozen=True, eq=False)
class SpawnRequest:
    id: str
    label: int
    kind: str
    size_m: Floats
    speed_m_s: tuple[float, float] | None  # None: standing, or moving as is usual for the kind


class ObjectSpawner:
    """Places objects one after another, clear of the ego and of everything else at all times."""

    def __init__(
        self,
        ego: Trajectory,
        times_s: Floats,
        rig: Rig,
        tracks: Sequence[Track],
        rng: np.random.Generator,
    ) -> None:
        first_s, last_s = times_s[0] - _STEP_S, times_s[-1] + _STEP_S
        self._times_s = np.linspace(first_s, last_s, int((last_s - first_s) / _STEP_S) + 1)
        self._ego, self._rng = Footprints.of_ego(ego.at(self._times_s), rig), rng
        self._taken = [self._ego.grown(_CLEARANCE_M)]
        self._own = footprints(tracks, self._times_s)
        self._own_bounds_m = _bounds_m(self._own)

    def place(self, request: SpawnRequest, roads: Roads) -> Track | None:
        usual = _USUAL_SPEED_M_S.get(request.kind)
        prefers_moving = usual is not None and self._rng.random() < 0.5
        for attempt in range(_TRIES):
            speed_m_s = request.speed_m_s or (
                usual if usual and prefers_moving and attempt < _TRIES / 2 else (0, 0)
            )
            footprint = self._propose(request, roads, self._rng.uniform(*speed_m_s))
            if footprint is not None and (track := self._check(request, roads, footprint)):
                self._taken.append(footprints([track], self._times_s))
                return track
        return None

    def _propose(self, request: SpawnRequest, roads: Roads, speed_m_s: float) -> Footprints | None:
        """A place beside a real vehicle's route, or for a moving object one for each time."""
        rng, drives = self._rng, request.kind in VEHICLES + CYCLES
        route = roads.routes[rng.integers(len(roads.routes)) if rng.random() < 0.6 else 0]
        along_m = rng.uniform(route.along_m[0], route.along_m[-1])
        # Vehicles drive only where others were seen to, so that the direction is sure.
        left_m = rng.uniform(-0.3, 0.3) if drives and speed_m_s else rng.uniform(-4, 4) * LANE_M
        if not self._ground(request, roads)[
            roads.ground.cells(route.at(np.array(along_m), left_m)[0])
        ]:
            return None
        direction = roads.flow(route, along_m, left_m) if drives else rng.choice([-1, 1])
        if direction == 0 or (drives and speed_m_s and direction < 0):
            return None
        yaw_offset_rad = (direction < 0) * np.pi
        if speed_m_s:
            travel_m = direction * self._travel_m(
                route, speed_m_s, drives and request.speed_m_s is None
            )
        else:
            travel_m = np.zeros(1)
            yaw_offset_rad += (
                rng.uniform(-np.pi, np.pi) if request.kind == "pedestrian" else rng.normal(0, 0.02)
            )
            yaw_offset_rad += np.pi / 2 * (request.kind == "barrier")
        along = along_m + travel_m
        centre_m, yaw_rad = route.at(along, left_m)
        centre_m[(along < route.along_m[0]) | (along > route.along_m[-1])] = 1e6  # off any map
        return Footprints(centre_m, yaw_rad + yaw_offset_rad, request.size_m[:2] / 2)

    def _travel_m(self, route: Route, speed_m_s: float, may_follow: bool) -> Floats:
        """At a steady speed, or in convoy with the route's own vehicle."""
        times_s = self._times_s
        covered = route.times_s[0] < times_s[0] + 1 and route.times_s[-1] > times_s[-1] - 1
        follows = may_follow and covered and self._rng.random() < 0.5
        travel_m = (
            np.interp(times_s, route.times_s, route.progress_m)
            if follows
            else speed_m_s * (times_s - times_s[0])
        )
        return np.asarray(travel_m - self._rng.choice(travel_m))

    def _check(self, request: SpawnRequest, roads: Roads, footprint: Footprints) -> Track | None:
        """The cheap tests come first, because most proposals fail."""
        distance_m = np.linalg.norm(footprint.centre_m - self._ego.centre_m, axis=1)
        ground, padded = self._ground(request, roads), footprint.grown(_CLEARANCE_M)
        if distance_m.min() > _NEAR_M or not (
            during := _valid_span(ground[roads.ground.cells(footprint.centre_m)], distance_m)
        ):
            return None
        if any(
            padded.overlap(t)[..., during].any() for t in (*self._taken, self._own_near(padded))
        ):
            return None
        valid = roads.holds(ground, footprint) & roads.holds(roads.unobstructed, padded)
        if not (during := _valid_span(valid, distance_m)):
            return None
        poses, uneven_m = roads.ground.place_boxes(footprint, request.size_m[2])
        moves, times_s = len(poses) > 1, self._times_s[during]
        if (uneven_m[during] if moves else uneven_m).max() > _UNEVEN_M * (1 + moves / 2):
            return None
        path = Trajectory(times_s, poses[during]) if moves else Trajectory([0.0], poses)
        return Track(request.id, request.label, request.size_m, path, (times_s[0], times_s[-1]))

    def _own_near(self, footprint: Footprints) -> Footprints:
        """A log may have hundreds of objects, and few ever come near."""
        (low_m, high_m), (lows_m, highs_m) = _bounds_m(footprint), self._own_bounds_m
        near, own = ((lows_m <= high_m) & (highs_m >= low_m)).all(axis=-1), self._own
        return Footprints(own.centre_m[near], own.yaw_rad[near], own.half_m[near])

    @staticmethod
    def _ground(request: SpawnRequest, roads: Roads) -> Bools:
        return roads.walkable if request.kind == "pedestrian" else roads.drivable


def _bounds_m(swept: Footprints) -> tuple[Floats, Floats]:
    """(..., 2) the corners of all that (..., T) outlines ever cover."""
    reach_m = np.linalg.norm(swept.half_m, axis=-1, keepdims=True)
    centre_m = swept.centre_m
    return np.fmin.reduce(centre_m - reach_m, axis=-2), np.fmax.reduce(centre_m + reach_m, axis=-2)


def _valid_span(valid: Bools, distance_m: Floats) -> slice | None:
    """The run of valid times around the closest one, unless it starts or ends in plain sight."""
    closest, wrong = distance_m.argmin(), np.flatnonzero(~np.broadcast_to(valid, distance_m.shape))
    before, after = wrong[wrong <= closest][-1:], wrong[wrong >= closest][:1]
    if (distance_m[np.r_[before, after]] < _FAR_M).any():
        return None
    return slice(before[0] + 1 if len(before) else 0, after[0] if len(after) else len(distance_m))
