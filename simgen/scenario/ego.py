"""New ego trajectories. Each is the recorded one with an offset for every frame."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.interpolate import PchipInterpolator

from simgen.actors.track import Track, footprints
from simgen.arrays import Bools, Floats
from simgen.log.footprint import Footprints
from simgen.log.log import Rig
from simgen.log.poses import Trajectory, invert, pose, transform
from simgen.recipe.schema import Poses
from simgen.scenario.roads import Roads, Route

WAYPOINTS_M = np.array([3.0, 6.0, 9.0, 12.0])  # along the recorded path
_KNOT_S = 5.0  # between a perturbed drive's random offsets
_EASE_S = 1.0  # it takes twice this to ease an offset down and up again
_SHARES = np.linspace(0, 1, 6)  # of an offset, tried in turn
_CLEARANCE_M = 0.3
_MIN_COVERAGE = 0.5  # of what the log saw around the recorded pose


@dataclass(frozen=True, eq=False)
class PathSegment:
    """T frames of the recorded drive that lie in one block."""

    times_s: Floats  # (T,)
    recorded: Floats  # (T, 4, 4) world_from_ego
    rig: Rig
    roads: Roads
    tracks: Sequence[Track]

    def perturbed(self, limits: Poses, rng: np.random.Generator) -> tuple[Floats, int]:
        """A smooth random path, scaled back where it must be; and how many frames lack coverage."""
        knots_s = np.arange(
            self.times_s[0] - _KNOT_S * rng.random(), self.times_s[-1] + 2 * _KNOT_S, _KNOT_S
        )
        largest = np.r_[limits.translation_m, np.radians([limits.yaw_deg, limits.pitch_deg])]
        # This spline never overshoots its knots, so the limits hold between them too.
        offsets = PchipInterpolator(knots_s, largest * rng.uniform(-1, 1, (len(knots_s), 5)))(
            self.times_s
        )
        others = footprints(self.tracks, self.times_s)

        def drive(share: Floats) -> Floats:
            # Height and tilt run into nothing, so they stay as drawn.
            forward_m, left_m, yaw_rad = share * offsets[:, [0, 1, 3]].T
            return self.shifted(np.c_[forward_m, left_m, offsets[:, 2]], yaw_rad, offsets[:, 4])

        def allowed(poses: Floats) -> Bools:
            footprint = Footprints.of_ego(poses, self.rig)
            clear = ~footprint.grown(_CLEARANCE_M).overlap(others).any(axis=0)
            on_road = self.roads.holds(self.roads.drivable, footprint)
            return np.asarray(clear & on_road & self._is_covered(poses))

        tried = [allowed(drive(np.full(len(offsets), share))) for share in _SHARES[1:]]
        most = _SHARES[np.cumprod(tried, axis=0).sum(axis=0)]
        width = 2 * round(_EASE_S / np.diff(self.times_s).mean()) + 1 if len(most) > 1 else 1
        while True:  # each round sends a frame back to its recorded pose, so it ends
            share = ndimage.uniform_filter1d(ndimage.minimum_filter1d(most, width), width)
            if not (wrong := ~allowed(drive(share)) & (most > 0)).any():
                return drive(share.clip(0, most)), int(
                    (~self._is_covered(drive(np.ones(len(most))))).sum()
                )
            most[wrong] = 0

    def shifted(
        self, offset_m: Floats, yaw_rad: Floats | float = 0.0, pitch_rad: Floats | float = 0.0
    ) -> Floats:
        """The recorded poses, moved in their own frames, rising and falling with the ground."""
        level = self.recorded @ pose(offset_m * [1, 1, 0])
        ground = self.roads.ground
        lift_m = ground.above_m(self.recorded[:, :3, 3]) - ground.above_m(level[:, :3, 3])
        level[:, 2, 3] += lift_m * ground.known[ground.cells(level[:, :2, 3])]
        return level @ pose(offset_m * [0, 0, 1], yaw_rad, pitch_rad)

    def constrained(self, wanted: Floats) -> tuple[Floats, int]:
        """These poses, moved towards the recorded ones where coverage is poor; and how many."""
        others, poses = footprints(self.tracks, self.times_s), wanted.copy()
        unsettled = np.ones(len(poses), bool)
        gap_m = wanted[:, :3, 3] - self.recorded[:, :3, 3]
        for share in _SHARES[::-1]:
            poses[unsettled, :3, 3] = (self.recorded[:, :3, 3] + share * gap_m)[unsettled]
            # From within a wall or a parked car, a sensor sees only what the log never saw.
            sensor = Footprints.of(poses @ self.rig.ego_from_lidar, np.full(3, 0.4))
            in_free_space = self.roads.holds(self.roads.ground.free, sensor) & ~sensor.overlap(
                others
            ).any(axis=0)
            unsettled &= ~(in_free_space & self._is_covered(poses))
        return poses, int((np.linalg.norm(poses[:, :3, 3] - wanted[:, :3, 3], axis=1) > 1e-6).sum())

    def _is_covered(self, poses: Floats) -> Bools:
        coverage, cells = self.roads.coverage, self.roads.ground.cells
        return (
            coverage[cells(poses[:, :2, 3])]
            >= _MIN_COVERAGE * coverage[cells(self.recorded[:, :2, 3])]
        )


def waypoints_m(recorded: Trajectory, times_s: Floats, world_from_ego: Floats) -> Floats:
    """(T, 4, 2) targets in the ego's frame that ease it back onto the recorded path."""
    route = Route.of(recorded)
    left_m = (invert(recorded.at(times_s)) @ world_from_ego)[:, 1, 3, None]
    done = WAYPOINTS_M / WAYPOINTS_M[-1]
    along_m = np.interp(times_s, route.times_s, route.progress_m)[:, None] + WAYPOINTS_M
    places_m, _ = route.at(along_m, left_m * (1 - 3 * done**2 + 2 * done**3))
    height_m = np.broadcast_to(world_from_ego[:, None, 2, 3:], (*along_m.shape, 1))
    return transform(invert(world_from_ego)[:, None], np.concatenate([places_m, height_m], -1))[
        ..., :2
    ]
