"""Where vehicles and people can be, and which way the traffic flows."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage
from scipy.spatial import cKDTree

from simgen.actors.track import Track
from simgen.arrays import Bools, Floats
from simgen.log.footprint import Footprints
from simgen.log.log import Rig
from simgen.log.poses import Trajectory, yaw_of
from simgen.log.taxonomy import VEHICLES, Taxonomy
from simgen.world.ground import CELL_M, GroundMap

LANE_M = 3.5
_BEYOND_M = 40.0  # routes go straight on past their ends, for as long as there is road
_SHORTEST_ROUTE_M = 8.0
_KERB_SLOPE = 0.045
_UNLABELLED_REACH_M = 7.0  # without labels, how far from a route the road is trusted to go
_VIEW_M = 15.0
_LANE_REACH_M = 12.0
_SEARCHED_M = np.linspace(-8.0, 8.0, 33)


@dataclass(frozen=True, eq=False)
class Route:
    """The path that one real vehicle took."""

    along_m: Floats  # (K,) rising; 0 where the vehicle started
    marks: Floats  # (K, 3) x, y and unwrapped yaw
    times_s: Floats  # (N,)
    progress_m: Floats  # (N,) how far along the vehicle was at those times

    @classmethod
    def of(cls, path: Trajectory) -> "Route":
        times_s = np.linspace(path.times_s[0], path.times_s[-1], 4 * len(path.times_s))
        poses = path.at(times_s)
        marks = np.c_[poses[:, :2, 3], np.unwrap(yaw_of(poses))]
        ahead = np.c_[np.cos(marks[:, 2]), np.sin(marks[:, 2]), np.zeros(len(marks))]
        progress_m = np.r_[0, np.cumsum(np.sum(np.diff(marks, axis=0) * ahead[1:], axis=1))]
        progress_m = np.maximum.accumulate(progress_m)
        kept = np.unique(progress_m // 0.5, return_index=True)[1]
        ends = marks[[0, -1]] + _BEYOND_M * ahead[[0, -1]] * [[-1], [1]]
        along_m = np.r_[-_BEYOND_M, progress_m[kept], progress_m[-1] + _BEYOND_M]
        return cls(along_m, np.vstack([ends[0], marks[kept], ends[1]]), times_s, progress_m)

    def at(self, along_m: Floats, left_m: Floats | float) -> tuple[Floats, Floats]:
        """(N, 2) places and (N,) headings."""
        x_m, y_m, yaw_rad = (np.interp(along_m, self.along_m, mark) for mark in self.marks.T)
        return np.stack(
            [x_m - left_m * np.sin(yaw_rad), y_m + left_m * np.cos(yaw_rad)], -1
        ), yaw_rad

    @property
    def length_m(self) -> float:
        return float(self.progress_m[-1])

    def time_s(self, along_m: Floats | float) -> Floats:
        """When the vehicle came this far."""
        return np.asarray(np.interp(along_m, self.progress_m, self.times_s))

    def locate(self, place_m: Floats, near_m: float) -> tuple[float, float]:
        """How far along and to the left a place is. A route may cross itself, hence `near_m`."""
        along_m = (near_m + _SEARCHED_M).clip(self.along_m[0], self.along_m[-1])
        marks_m, yaw_rad = self.at(along_m, 0.0)
        gaps_m = (place_m - marks_m) @ [1, 1j] * np.exp(-1j * yaw_rad)  # ahead + i left
        nearest = np.abs(gaps_m).argmin()
        return float(along_m[nearest] + gaps_m[nearest].real), float(gaps_m[nearest].imag)


class Roads:
    """`ego` is the recorded `world_from_ego`, and `tracks` are the log's own, before any edit."""

    def __init__(
        self,
        ground: GroundMap,
        taxonomy: Taxonomy,
        ego: Trajectory,
        rig: Rig,
        tracks: Sequence[Track],
    ) -> None:
        self.ground, self._taxonomy, self._ego, self._rig = ground, taxonomy, ego, rig
        vehicles = [track for track in tracks if taxonomy.kind_of(track.label) in VEHICLES]
        self._traffic = [track for track in vehicles if track.moves]

    @cached_property
    def routes(self) -> list[Route]:
        """The ego's first."""
        others = (Route.of(track.path) for track in self._traffic)
        return [Route.of(self._ego), *(r for r in others if r.progress_m[-1] > _SHORTEST_ROUTE_M)]

    @cached_property
    def drivable(self) -> Bools:
        road = self._labelled("road")
        if not road.any():
            height_m = self.ground.height_m
            relief_m = height_m - ndimage.uniform_filter(height_m, round(3 / CELL_M) + 1)
            smooth = np.hypot(*np.gradient(relief_m, CELL_M)) < _KERB_SLOPE
            near = self._off_route_m < _UNLABELLED_REACH_M
            road = ndimage.binary_propagation(self._driven, mask=smooth & near & self.ground.free)
            road = ndimage.binary_closing(road, iterations=2)
        return np.asarray((road | self._driven) & self.ground.free)

    @cached_property
    def walkable(self) -> Bools:
        pavement = self._labelled("sidewalk", "other_ground")
        if not pavement.any():
            pavement = ~self.drivable & (self._off_route_m > LANE_M / 2 + 1)
        return pavement & self.ground.free

    @cached_property
    def unobstructed(self) -> Bools:
        return ~self.ground.obstacle

    @cached_property
    def coverage(self) -> Floats:
        """For each cell, the share of its surroundings of which the log saw anything."""
        saw = ndimage.binary_dilation(self.ground.seen | self.ground.obstacle, iterations=4)
        return np.asarray(
            ndimage.uniform_filter(saw.astype(np.float32), round(2 * _VIEW_M / CELL_M))
        )

    def holds(self, mask: Bools, footprint: Footprints) -> Bools:
        """Whether each rectangle lies wholly on the mask."""
        return np.asarray(mask[self.ground.cells(footprint.points_m(CELL_M))].all(axis=-1))

    def flow(self, route: Route, along_m: float, left_m: float) -> int:
        """Beside a route: 1 if the traffic there goes its way, -1 if against it, 0 if across."""
        (place_m,), (yaw_rad,) = route.at(np.array([along_m]), left_m)
        tree, yaws_rad = self._lanes
        gap_m, nearest = tree.query(place_m)
        if gap_m < LANE_M / 2:
            agreement = np.cos(yaws_rad[nearest] - yaw_rad)
            return int(np.sign(agreement)) if abs(agreement) > 0.9 else 0
        # Nobody was seen driving here. A side street's mouth is too short to be a lane.
        lane_m, _ = route.at(along_m + np.linspace(-_LANE_REACH_M, _LANE_REACH_M, 25), left_m)
        if self.drivable[self.ground.cells(lane_m)].mean() < 0.9:
            return 0
        # Each half of a road has one direction.
        across_m = np.arange(-15, 15, CELL_M)
        paved = self.drivable[
            self.ground.cells(route.at(np.full(len(across_m), along_m), across_m)[0])
        ]
        strip = ndimage.label(paved)[0]
        own, theirs = strip[np.abs(across_m - [[0], [left_m]]).argmin(axis=1)]
        if own == 0 or own != theirs:
            return 0
        middle_m = across_m[strip == own].mean()
        return -1 if left_m / (middle_m or 1e-6) > 1 and abs(middle_m) > LANE_M / 4 else 1

    @cached_property
    def _lanes(self) -> tuple[cKDTree, Floats]:
        marks = np.vstack([route.marks[1:-1] for route in self.routes])
        return cKDTree(marks[:, :2]), marks[:, 2]

    @cached_property
    def _off_route_m(self) -> Floats:
        lines_m = [
            r.at(np.arange(r.along_m[0], r.along_m[-1], CELL_M), 0.0)[0] for r in self.routes
        ]
        routes = self.ground.marked(np.concatenate(lines_m))
        return np.asarray(CELL_M * ndimage.distance_transform_edt(~routes))

    @cached_property
    def _driven(self) -> Bools:
        times_s = self._ego.times_s
        times_s = np.linspace(times_s[0], times_s[-1], 4 * len(times_s))
        ego_m = Footprints.of_ego(self._ego.at(times_s), self._rig).points_m(CELL_M / 2)
        driven = self.ground.marked(ego_m)
        for track in self._traffic:
            poses = track.path.at(times_s.clip(*track.span_s))
            driven |= self.ground.marked(Footprints.of(poses, track.size_m).points_m(CELL_M / 2))
        return driven

    def _labelled(self, *kinds: str) -> Bools:
        share = self._taxonomy.is_kind(self.ground.label, *kinds).astype(np.float32)
        return np.asarray(ndimage.uniform_filter(share, 3) > 0.5)
