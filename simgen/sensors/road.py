"""The road's plane in a LiDAR's frame, whichever way up that is.

Sequential RANSAC finds the planes that bound the scans. Walls and ceilings are among them, so
they are ranked by what sets a road apart.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from simgen.arrays import Bools, Floats
from simgen.log.poses import angle_between

_NEAREST_M, _FARTHEST_M = 0.7, 60.0
_MOST_POINTS, _PROBES = 20_000, 1200  # of each scan
_VOXEL_M, _NEIGHBOURS = 0.35, 9
_FLAT = 0.03  # the share of a neighbourhood's variance that may lie along the plane's normal
_PLANES, _TRIALS, _JUDGES = 7, 120, 1500  # the last are the probes that score a trial
_FEWEST_PROBES = 25
_LANE_M = 2.0  # a road is cambered, so what lies farther aside says less of the vehicle's stance
_LEAST_SCORE = -5.0


@dataclass(frozen=True, eq=False)
class Plane:
    up: Floats  # (3,) the unit normal
    height_m: float  # of the LiDAR above it


@dataclass(frozen=True, eq=False)
class RoadCues:
    """What else is known of the road. All are unit vectors in the LiDAR's frame."""

    expected_up: Floats
    certain: bool = False  # no plane that faces another way than `expected_up` will do
    travel: Floats | None = None  # lies in the road
    turn_axis: Floats | None = None  # is its normal, or the opposite
    world_z: Floats | None = None  # is its normal in most worlds


@dataclass(frozen=True, eq=False)
class _Probes:
    """N points spread evenly over the surfaces that were seen."""

    points_m: Floats  # (N, 3)
    scatter: Floats  # (N, 9) the covariance of each one's neighbours, with a trace of 1

    @property
    def range_m(self) -> Floats:
        return np.asarray(np.linalg.norm(self.points_m, axis=1))

    @property
    def weight(self) -> Floats:
        return 1 / (1 + (self.range_m / 20) ** 2)

    def __getitem__(self, index: Bools | slice) -> "_Probes":
        return _Probes(self.points_m[index], self.scatter[index])

    def against(self, ups: Floats, heights_m: Floats) -> tuple[Bools, Bools]:
        """For H planes, (H, N) masks of the probes that lie in each, and of those well behind."""
        above_m = np.einsum("hi,ni->hn", ups, self.points_m) + heights_m[:, None]
        squares = (ups[:, :, None] * ups[:, None]).reshape(-1, 9)
        flat = np.einsum("hi,ni->hn", squares, self.scatter) < _FLAT
        range_m = self.range_m
        return flat & (np.abs(above_m) < 0.08 + 0.01 * range_m), above_m < -0.3 - 0.05 * range_m

    def against_one(self, plane: Plane) -> tuple[Bools, Bools]:
        on, behind = self.against(plane.up[None], np.array([plane.height_m]))
        return on[0], behind[0]


def find_road(scans_m: Sequence[Floats], cues: RoadCues) -> Plane | None:
    """From a few scans' (N, 3) points. None if they show nothing like a road."""
    rng = np.random.default_rng(0)
    scans = [probes for points_m in scans_m if (probes := _probes(points_m, rng))]
    if not scans:
        return None
    order = rng.permutation(sum(len(scan.points_m) for scan in scans))
    pooled = _Probes(
        np.concatenate([scan.points_m for scan in scans])[order],
        np.concatenate([scan.scatter for scan in scans])[order],
    )
    planes = _bounding_planes(pooled, cues, rng)
    scores = [_evidence(plane, pooled) + _plausibility(plane, planes, cues) for plane in planes]
    if max(scores, default=-np.inf) < _LEAST_SCORE:
        return None
    road = planes[int(np.argmax(scores))]
    # The body pitches and rolls, and the road bends: each scan has a plane of its own.
    fits = [fit for scan in scans if (fit := _refined(road, scan, cues.travel))] or [road]
    up = np.median([fit.up for fit in fits], axis=0)
    return Plane(up / np.linalg.norm(up), float(np.median([fit.height_m for fit in fits])))


def _probes(points_m: Floats, rng: np.random.Generator) -> _Probes | None:
    if len(points_m) > _MOST_POINTS:
        points_m = points_m[rng.integers(len(points_m), size=_MOST_POINTS)]
    points_m = points_m.astype(float)
    range_m = np.linalg.norm(points_m, axis=1)
    points_m = points_m[(range_m > _NEAREST_M) & (range_m < _FARTHEST_M)]
    voxel = np.floor(points_m / _VOXEL_M).astype(int) @ [1, 1 << 10, 1 << 20]
    points_m = points_m[np.unique(voxel, return_index=True)[1]]
    if len(points_m) < _FEWEST_PROBES:
        return None
    probes_m = rng.permutation(points_m)[:_PROBES]
    around_m = points_m[cKDTree(points_m).query(probes_m, _NEIGHBOURS)[1]]
    around_m -= around_m.mean(axis=1, keepdims=True)
    scatter = np.einsum("nki,nkj->nij", around_m, around_m).reshape(-1, 9)
    return _Probes(probes_m, scatter / scatter[:, ::4].sum(axis=1, keepdims=True))


def _bounding_planes(probes: _Probes, cues: RoadCues, rng: np.random.Generator) -> list[Plane]:
    """Planes with much on them and little behind, the best first."""
    planes, free = [], np.ones(len(probes.points_m), bool)
    judges = probes[:_JUDGES]
    for _ in range(_PLANES):
        if free.sum() < _FEWEST_PROBES:
            break
        ups, heights_m = _trial_planes(probes[free], cues, rng)
        on, behind = judges.against(ups, heights_m)
        support = ((on & free[:_JUDGES]) * judges.weight).sum(axis=1)
        best = np.argmax(support * _opacity(behind, judges.weight))
        if plane := _refined(Plane(ups[best], heights_m[best]), probes[free]):
            planes.append(plane)
            free &= ~probes.against_one(plane)[0]
    return planes


def _trial_planes(
    probes: _Probes, cues: RoadCues, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Normals and heights of planes through one probe each."""
    chosen = rng.integers(len(probes.points_m), size=(3, _TRIALS))
    first_m, second_m, third_m = probes.points_m[chosen]
    axes = np.linalg.eigh(probes.scatter[chosen[0]].reshape(-1, 3, 3))[1]
    # Far off, the road shows only as thin rings, which give one direction in it and no normal.
    along = third_m - first_m if cues.travel is None else cues.travel
    kinds = [
        axes[:, :, 0],
        np.cross(axes[:, :, 2], along),
        np.cross(second_m - first_m, third_m - first_m),
        np.tile(cues.expected_up, (_TRIALS, 1)),
    ]
    ups = np.array(kinds)[np.arange(_TRIALS) % len(kinds), np.arange(_TRIALS)]
    ups /= np.linalg.norm(ups, axis=1, keepdims=True).clip(1e-9)
    heights_m = -np.einsum("hi,hi->h", ups, first_m)
    # A plane faces the LiDAR. One through the origin, as in a vehicle's frame, may face either way.
    side = np.sign(heights_m + rng.uniform(-0.1, 0.1, _TRIALS)) * ups.any(axis=1)
    return (ups * side[:, None])[side != 0], (heights_m * side)[side != 0]


def _refined(plane: Plane, probes: _Probes, travel: Floats | None = None) -> Plane | None:
    """Iteratively reweighted least squares, with most weight on the vehicle's own lane."""
    for scale_m in (0.1, 0.1, 0.05, 0.03, 0.03):
        near = probes[probes.against_one(plane)[0]]
        if len(near.points_m) < _FEWEST_PROBES:
            return None
        weight = near.weight**2 / (1 + ((near.points_m @ plane.up + plane.height_m) / scale_m) ** 2)
        if travel is not None:
            weight /= 1 + (near.points_m @ np.cross(plane.up, travel) / _LANE_M) ** 2
        centre_m = np.average(near.points_m, axis=0, weights=weight)
        variances, axes = np.linalg.eigh(np.cov(near.points_m.T, aweights=weight, bias=True))
        if variances[1] < 0.2**2:  # a line, about which the plane could turn freely
            return None
        up = axes[:, 0] * np.sign(axes[:, 0] @ plane.up)
        plane = Plane(up, float(-up @ centre_m))
    return plane


def _opacity(behind: Bools, weight: Floats) -> Floats:
    """1 for a plane that nothing is seen through. Reflections and slopes put a little behind."""
    return np.asarray(np.exp(-(behind * weight).sum(axis=-1) / weight.sum() / 0.05))


def _evidence(plane: Plane, probes: _Probes) -> float:
    """A log-likelihood. Size counts for little: a LiDAR may well see more wall than road."""
    (on, behind), weight = probes.against_one(plane), probes.weight
    share = weight[on].sum() / weight.sum()
    return float(np.log(np.sqrt(share) * _opacity(behind, weight) + 1e-12))


def _plausibility(plane: Plane, planes: Sequence[Plane], cues: RoadCues) -> float:
    """A log-prior: 0 for the road under an upright LiDAR."""

    def off_deg(direction: Floats) -> float:
        return float(np.degrees(angle_between(plane.up, direction)))

    tilt_deg = off_deg(cues.expected_up)
    if cues.certain and tilt_deg > 50:
        return -np.inf
    score = 0.0 if tilt_deg < 50 else -1.0 if tilt_deg > 130 else -2.5
    score -= 0.5 * max(0.0, plane.height_m - 4)  # higher than on a lorry
    score -= any(off_deg(other.up) > 160 for other in planes)  # walls face walls, roads the sky
    if cues.travel is not None:
        score -= min(3.0, ((off_deg(cues.travel) - 90) / 12) ** 2)
    if cues.turn_axis is not None and 25 < off_deg(cues.turn_axis) < 155:
        score -= 3
    if cues.world_z is not None and off_deg(cues.world_z) < 20:
        score += 2
    return score
