"""Whether a log's boxes hold its points, and if not, which other reading of them does."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, get_args

import numpy as np

from simgen.arrays import Floats
from simgen.log.conventions import METRES_PER
from simgen.log.log import Frame, Log
from simgen.log.poses import pose
from simgen.log.taxonomy import VEHICLES
from simgen.recipe.source_boxes import BoxKeys, SizeOrder
from simgen.sources.box_corrections import BoxReading, BoxValues, box_convention
from simgen.sources.box_points import ScanPoints
from simgen.sources.finding import Finding

_SAMPLED_FRAMES = 6
# Mean shares of the points in and beside a box. Sound logs have 0.7 to 1, single frames over 0.5.
_NOTHING, _MISSES, _EXPLAINS, _HOLDS = 0.03, 0.4, 0.55, 0.7
_GAIN = 0.2  # of that share, for one box to count as better or worse
_FEWEST_BOXES = 4  # to judge by, over all sampled frames
_FEWEST_TRACKS = 4  # that are not all occluded, nor moved onto points, by chance
_BETTER_TO_WORSE = 5
_LEAST_BETTER = 0.25  # of the boxes that a reading moves
_STEP, _TIE = 1.25, 0.03  # between two readings' totals
_MOST_FAULTS = 4  # at once
_TILT = 0.03  # of `upright`, that a reading may lose
_OVERSIZE = 1.6
_LONGEST_SIDE_M = {  # typically
    "car": 4.6,
    "truck": 8.0,
    "bus": 12.0,
    "trailer": 11.0,
    "construction_vehicle": 7.0,
    "bicycle": 1.8,
    "motorcycle": 2.1,
    "pedestrian": 1.75,
    "barrier": 2.5,
    "traffic_cone": 0.9,
}
_CAUSES = {
    "box_coordinates": "they are in the {} frame",
    "box_axes": "their axes are turned or mirrored",
    "box_units": "they are in {}",
    "box_origin": "their positions give their {}",
    "box_size_order": "their sizes come in another order",
    "box_size_scale": "their sizes are to another scale, as half extents are",
    "box_quaternion_order": "their quaternions are in the order {}",
    "box_yaw_scale": "their yaws are mirrored or in another unit",
    "box_yaw_offset_deg": "their yaws count from another axis",
    "box_frame_offset": "they belong to a neighbouring frame",
}


def check_boxes(
    log: Log, format: str, keys: BoxKeys, lidar_up: Floats | None = None
) -> Finding | None:
    """Of a log as `Dataset.listed` gives it for this format and these keys.

    `lidar_up` is the vehicle's up in the LiDAR's frame, where it is not as the rig has it.
    """
    if not any(frame.boxes and frame.load for frame in log.keyframes):
        return None
    lidar_up = log.rig.ego_from_lidar[2, :3] if lidar_up is None else lidar_up
    sample = _BoxSample(log, format, box_convention(format, keys), lidar_up)
    given, empty = sample.given, sample.is_empty()
    # A few sound boxes may all stand in a hedge or a crowd.
    tracks = len({track for _, track in given.held})
    least = np.interp(tracks, [1, 2 * _FEWEST_TRACKS - 1], [_NOTHING, _MISSES])
    misses = empty or (given.count >= _FEWEST_BOXES and given.mean < float(least))
    start = "Its boxes " + (
        f"hold {given.mean:.0%} of the points in and just beside them"
        if given.count and not empty
        else "hold no points"
    )
    start += ", and are far too large for their classes" if given.oversized else ""
    best = _best_reading(sample, misses)
    if (best is not given or not misses) and sample.has_wrong_yaws(best):
        return Finding(
            f"{start}. They lie on their objects but face any way, as when yaws in degrees are "
            "taken for radians, which no key can undo.",
            "Or save them again with the right yaws.",
            {"ignore_boxes": True},
        )
    if best is not given:
        changed = {key: value for key, value in best.keys if value != getattr(given.keys, key)}
        causes = " and ".join(_CAUSES[key].format(value) for key, value in changed.items())
        return Finding(
            f"{start}. It seems that {causes}: read so, they hold {best.mean:.0%}.", keys=changed
        )
    if misses:
        return Finding(
            f"{start}, and none of the usual causes explains it.",
            "Or check their coordinate frame and units against the format's.",
            {"ignore_boxes": True},
        )
    return None


@dataclass(frozen=True, eq=False)
class _BoxScore:
    """Of one reading of the sampled frames' boxes."""

    keys: BoxKeys
    boxes: list[BoxValues]  # for each frame
    held: dict[tuple[int, str], float]  # by frame and track, for the boxes that can be judged
    size_ratio: float  # to the sizes that their classes typically have
    upright: float  # the mean cosine between their z and the vehicle's

    @property
    def count(self) -> int:
        return len(self.held)

    @property
    def mean(self) -> float:
        return sum(self.held.values()) / max(self.count, 1)

    @property
    def oversized(self) -> bool:
        return self.size_ratio > _OVERSIZE

    @property
    def total(self) -> float:
        """Squared, so that many boxes on walls and bushes do not outweigh a few that fit."""
        return sum(share**2 for share in self.held.values())


class _BoxSample:
    """A few scans, with the boxes that the files list for them and for their neighbours."""

    def __init__(self, log: Log, format: str, keys: BoxKeys, lidar_up: Floats) -> None:
        self._log, self._keyframes, self._keys = log, log.keyframes, keys
        self._reading = BoxReading(log, format)
        usable = [at for at, frame in enumerate(self._keyframes) if frame.boxes and frame.load]
        places = (np.arange(_SAMPLED_FRAMES) + 0.5) * len(usable) / _SAMPLED_FRAMES
        self._sampled = sorted({usable[int(place)] for place in places})
        self._scans = [ScanPoints.of(self._keyframes[at], lidar_up) for at in self._sampled]
        self.listed = sum(len(self._keyframes[at].boxes) for at in self._sampled)
        self._stored = cache(lambda at: self._reading.stored(self._keyframes[at], keys))
        self.given = self.with_empty_boxes(self.score(keys))

    def score(self, keys: BoxKeys) -> _BoxScore:
        placed, held, ratios, cosines = [], {}, [], []
        for n, at in enumerate(self._sampled):
            stored = self._stored(self._listed_at(n, keys))
            placed.append(boxes := self._reading.placed(self._keyframes[at], stored, keys))
            cosines += (boxes.poses[:, :3, 2] @ self._scans[n].up).tolist()
            shares, longest_m = self._scans[n].held(boxes).tolist(), boxes.sizes.max(axis=1)
            for box, share, side_m in zip(
                self._listing(n, keys).boxes, shares, longest_m, strict=True
            ):
                kind = self._log.taxonomy.kind_of(box.label)
                if not math.isnan(share) and kind != "traffic_cone":  # hardly above the ground
                    held[n, box.track] = share
                if typical_m := _LONGEST_SIDE_M.get(kind):
                    ratios.append(side_m / typical_m)
        size_ratio, upright = np.median(ratios or [1.0]), np.mean(cosines or [1.0])
        return _BoxScore(keys, placed, held, float(size_ratio), float(upright))

    def with_empty_boxes(self, score: _BoxScore) -> _BoxScore:
        """Also judges the boxes that stand in free space, which takes longer."""
        held = dict(score.held)
        for n, (scan, boxes) in enumerate(zip(self._scans, score.boxes, strict=True)):
            tracks = [box.track for box in self._listing(n, score.keys).boxes]
            unjudged = np.array([(n, track) not in held for track in tracks], bool)
            held |= {
                (n, tracks[at]): 0.0 for at in np.flatnonzero(scan.seen_through(boxes, unjudged))
            }
        return replace(score, held=held)

    def is_empty(self) -> bool:
        """Whether no box holds any point, unless they are a few that may be far or occluded."""
        pairs = list(zip(self._scans, self.given.boxes, strict=True))
        if any(scan.holds_any(boxes) for scan, boxes in pairs):
            return False
        tracks = {box.track for at in self._sampled for box in self._keyframes[at].boxes}
        centres_m = np.concatenate([boxes.poses[:, :3, 3] - scan.origin_m for scan, boxes in pairs])
        out_m, up_m = np.linalg.norm(centres_m, axis=1), abs(centres_m @ self._scans[0].up)
        possible = (out_m < 250) & (up_m < 3 + 0.1 * out_m) & (self.given.size_ratio > 0.1)
        return len(tracks) >= _FEWEST_TRACKS or bool(self.given.held) or not possible.any()

    def has_wrong_yaws(self, score: _BoxScore) -> bool:
        """Whether many of the long boxes hold clearly more, each at some other yaw."""
        long = {
            (n, at): score.held[n, box.track]
            for n, boxes in enumerate(score.boxes)
            for at, box in enumerate(self._listing(n, score.keys).boxes)
            if (n, box.track) in score.held and np.ptp(boxes.sizes[at, :2]) > 1.0
        }
        needed = max(2 * _FEWEST_BOXES, _LEAST_BETTER * len(long))
        if sum(share < 1 - _GAIN for share in long.values()) < needed:
            return False
        turns = pose(yaw_rad=np.radians(np.arange(15, 180, 15)))
        turned = [
            np.fmax.reduce([scan.held(BoxValues(b.poses @ turn, b.sizes)) for turn in turns])
            for scan, b in zip(self._scans, score.boxes, strict=True)
        ]
        better = (turned[n][at] > max(1 - _GAIN, share + _GAIN) for (n, at), share in long.items())
        return bool(sum(better) >= needed)

    def plausibility(self, score: _BoxScore) -> float:
        """Tells equal outlines apart: vehicles are longer than wide, and head where they go."""
        votes, later = [], cache(lambda at: self._later_centres_m(at, score.keys))
        for n, at, track in self._vehicles(score.keys):
            box, size_m = score.boxes[n].poses[at], score.boxes[n].sizes[at]
            votes.append(float(size_m[0] >= size_m[1:].max()))
            step_m = later(n).get(track, box[:3, 3]) - box[:3, 3]
            if (length_m := np.linalg.norm(step_m)) > 0.3:
                votes.append(float(step_m @ box[:3, 0] > 0.7 * length_m))
        return float(np.mean(votes)) if votes else 0.0

    def moved(self, one: _BoxScore, other: _BoxScore) -> set[tuple[int, str]]:
        """The judged boxes that the two readings do not agree on."""
        same = set()
        for n, (a, b) in enumerate(zip(one.boxes, other.boxes, strict=True)):
            rows = {box.track: at for at, box in enumerate(self._listing(n, other.keys).boxes)}
            for at, box in enumerate(self._listing(n, one.keys).boxes):
                if (n, box.track) in one.held and (row := rows.get(box.track)) is not None:
                    gap_m = abs(_outline_m(a, at) - _outline_m(b, row)).max()
                    same |= {(n, box.track)} if gap_m < 0.3 else set()
        return (one.held.keys() | other.held.keys()) - same

    def _later_centres_m(self, n: int, keys: BoxKeys) -> dict[str, Floats]:
        at, listed = self._sampled[n] + 1, self._listed_at(n, keys) + 1
        if max(at, listed) >= len(self._keyframes):
            return {}
        placed = self._reading.placed(self._keyframes[at], self._stored(listed), keys)
        tracks = (box.track for box in self._keyframes[listed].boxes)
        return dict(zip(tracks, placed.poses[:, :3, 3], strict=True))

    def _vehicles(self, keys: BoxKeys) -> Iterator[tuple[int, int, str]]:
        for n in range(len(self._sampled)):
            for at, box in enumerate(self._listing(n, keys).boxes):
                if self._log.taxonomy.kind_of(box.label) in VEHICLES:
                    yield n, at, box.track

    def _listed_at(self, n: int, keys: BoxKeys) -> int:
        at = self._sampled[n] + keys.box_frame_offset - self._keys.box_frame_offset
        return min(max(at, 0), len(self._keyframes) - 1)

    def _listing(self, n: int, keys: BoxKeys) -> Frame:
        return self._keyframes[self._listed_at(n, keys)]


def _best_reading(sample: _BoxSample, misses: bool) -> _BoxScore:
    """Mends one fault after another, for as long as each step is clearly better."""
    best = given = sample.given
    poor = sum(share < 1 - _GAIN for share in given.held.values())
    if not (misses or given.oversized or poor >= _FEWEST_BOXES or given.mean < _HOLDS):
        return given
    for _ in range(_MOST_FAULTS):
        scores = (sample.score(best.keys.model_copy(update=change)) for change in _changes(best))
        far_off = misses and best.mean < _HOLDS  # then any large step towards the points will do
        better = [
            score
            for score in scores
            if score.upright > best.upright - _TILT and not score.oversized
            if (far_off and score.total > _STEP * best.total)
            or _is_clearly_better(sample, score, best, misses=False)
        ]
        if not better:
            break
        top = max(score.total for score in better)
        tied = [score for score in better if score.total >= (1 - _TIE) * top]
        best = max(tied, key=lambda score: round(sample.plausibility(score), 1))
    if best is given:
        return given
    best = sample.with_empty_boxes(best)
    return (
        best
        if best.mean >= _EXPLAINS and _is_clearly_better(sample, best, given, misses)
        else given
    )


def _is_clearly_better(sample: _BoxSample, new: _BoxScore, old: _BoxScore, misses: bool) -> bool:
    """A sign test over the boxes."""
    if old.oversized:  # it may well hold everything
        return new.count >= _FEWEST_BOXES and new.mean > _MISSES
    boxes = new.held.keys() | old.held.keys()
    gains = {box: new.held.get(box, 0.0) - old.held.get(box, 0.0) for box in boxes}
    better = [box for box, gain in gains.items() if gain > _GAIN and new.held[box] > 0.5]
    if not misses and len({track for _, track in better}) < _FEWEST_TRACKS:
        better = [box for box in better if box in old.held]  # the others may have been occluded
    worse = sum(gain < -_GAIN and old.held[box] > _HOLDS for box, gain in gains.items())
    if len(better) < max(
        min(_FEWEST_BOXES, sample.listed) if misses else _FEWEST_BOXES, _BETTER_TO_WORSE * worse
    ):
        return False
    return len(better) >= _LEAST_BETTER * len(sample.moved(old, new))


def _changes(score: _BoxScore) -> Iterator[dict[str, Any]]:
    """The usual faults, the likelier first. Some come in pairs of which neither helps alone."""
    keys, factors = score.keys, [1.0, 2.0, 0.5, *METRES_PER.values()]
    origins, orders = ("centre", "bottom"), get_args(SizeOrder)
    changes: list[dict[str, Any]] = [
        *({"box_coordinates": frame} for frame in ("world", "ego", "lidar")),
        *({"box_origin": origin} for origin in origins),
        *({"box_size_order": order} for order in orders),
        *({"box_quaternion_order": order} for order in ("xyzw", "wxyz")),
        *({"box_frame_offset": keys.box_frame_offset + step} for step in (1, -1, 2, -2)),
        *(
            {"box_yaw_scale": scale, "box_yaw_offset_deg": offset_deg}
            for scale in (1.0, -1.0)
            for offset_deg in (0.0, 90.0, -90.0, 180.0)
        ),
        {"box_yaw_scale": 57.296},
        *({"box_axes": axes} for axes in ("flu", "fru")),
    ]
    if score.mean < _HOLDS:
        changes += [{"box_origin": a, "box_size_order": b} for a in origins for b in orders]
    if score.mean < _MISSES or score.oversized:
        changes += [
            {"box_coordinates": frame, "box_axes": axes}
            for frame in ("ego", "lidar")
            for axes in ("fru", "rfu", "lbu", "rdf")
        ]
        for unit, unit_m in METRES_PER.items():
            changes += [
                {"box_units": unit},
                {"box_units": unit, "box_size_scale": round(1 / unit_m, 3)},
            ]
    # A larger box always holds more, so a scale must also bring the sizes nearer to the usual.
    misfit = {
        factor: abs(np.log(max(score.size_ratio, 1e-9) * factor / keys.box_size_scale))
        for factor in (*factors, keys.box_size_scale)
    }
    changes += [{"box_size_scale": f} for f in factors if misfit[f] < misfit[keys.box_size_scale]]
    return (c for c in changes if any(getattr(keys, key) != value for key, value in c.items()))


def _outline_m(boxes: BoxValues, at: int) -> Floats:
    """The centre, and the extents along the world's axes."""
    box = boxes.poses[at]
    return np.concatenate([box[:3, 3], abs(box[:3, :3]) @ boxes.sizes[at] / 2])
