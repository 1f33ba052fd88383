"""Objects that go where the recipe says."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from simgen.actors.track import Track
from simgen.arrays import Floats
from simgen.log.footprint import Footprints
from simgen.log.log import Rig
from simgen.log.poses import Trajectory
from simgen.recipe.schema import Mark
from simgen.scenario.insert import SpawnRequest
from simgen.scenario.roads import Route

_STEP_S = 0.05
_REST_S = _STEP_S * np.arange(1, 4)  # a path keeps its last velocity, so it must end at rest

# Places along the route, outlines, a height.
PlaceOnGround = Callable[[Floats, Footprints, float], Floats]


@dataclass(frozen=True, eq=False)
class Script:
    """An object's scripted trajectory. It waits at its first mark, and stays at its last."""

    request: SpawnRequest
    along_m: float  # the first mark's
    trigger_m: float | None
    times_s: Floats  # (T,) on its own clock
    poses: Floats  # (T, 4, 4) world_from_box

    @classmethod
    def of(
        cls,
        request: SpawnRequest,
        marks: Sequence[Mark],
        trigger_m: float | None,
        route: Route,
        place_on_ground: PlaceOnGround,
    ) -> "Script":
        marked_s, along_m, left_m = np.array([(m.time_s, m.along_m, m.left_m) for m in marks]).T
        times_s = np.linspace(
            marked_s[0], marked_s[-1], int(np.ceil(np.ptp(marked_s) / _STEP_S)) + 1
        )
        along, left = (np.interp(times_s, marked_s, values) for values in (along_m, left_m))
        centre_m, heading_rad = route.at(along, left)
        mark_index = np.searchsorted(marked_s, times_s, "right") - 1
        footprint = Footprints(
            centre_m, heading_rad + _yaw_offsets_rad(marks)[mark_index], request.size_m[:2] / 2
        )
        return cls(
            request,
            along_m[0],
            trigger_m,
            times_s,
            place_on_ground(along, footprint, request.size_m[2]),
        )

    def cue_m(self, rig: Rig) -> float:
        """How far along the route the ego is when the clock starts."""
        if self.trigger_m is None:
            return -np.inf
        return self.along_m - self.trigger_m - front_m(rig)

    def track(self, start_s: float) -> Track:
        """With its clock started at this time of the log, which may be never."""
        request, times_s, poses = self.request, self.times_s, self.poses
        if len(poses) == 1 or np.isinf(start_s):
            path = Trajectory([0.0], poses[:1])
        else:
            times_s = np.r_[times_s[0] - _REST_S[::-1], times_s, times_s[-1] + _REST_S]
            rests = (len(_REST_S), len(_REST_S)), (0, 0), (0, 0)
            path = Trajectory(start_s + times_s, np.pad(poses, rests, "edge"))
        return Track(request.id, request.label, request.size_m, path, (-np.inf, np.inf))


def front_m(rig: Rig) -> float:
    """From the ego frame's origin to the vehicle's front, from which triggers are measured."""
    ego = Footprints.of_ego(np.eye(4), rig)
    return float(ego.centre_m[0] + ego.half_m[0])


def _yaw_offsets_rad(marks: Sequence[Mark]) -> Floats:
    """From each mark on: as it says, or the way that the object goes, went or will go."""
    steps_m = np.diff([complex(mark.along_m, mark.left_m) for mark in marks])
    yaw_offset_rad = float(np.angle(next((step for step in steps_m if step), 1)))
    yaw_offsets_rad = []
    for mark, step_m in zip(marks, [*steps_m, 0], strict=True):
        if mark.yaw_deg is not None:
            yaw_offset_rad = np.radians(mark.yaw_deg)
        elif step_m:
            yaw_offset_rad = float(np.angle(step_m))
        yaw_offsets_rad.append(yaw_offset_rad)
    return np.array(yaw_offsets_rad)
