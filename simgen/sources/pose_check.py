"""Whether a log's poses are clearly worse than odometry, and which usual fault would explain it."""

from collections.abc import Callable, Iterator, Sequence
from itertools import groupby, permutations, product

import numpy as np

from simgen.arrays import Bools, Floats
from simgen.log.conventions import METRES_PER, UNIT_NAMES, flu_from
from simgen.log.log import Log
from simgen.log.poses import Trajectory, invert
from simgen.recipe.source import SourceSpec
from simgen.sources.finding import Finding
from simgen.sources.pose_corrections import corrected_poses, usual_quaternion_order, within_span
from simgen.sources.scan_pairs import REGISTERED, ScanPair

Keys = dict[str, object]

# Real poses drift. nuScenes' put points up to 0.28 m off in half a second, and 0.56 m in two.
_ALLOWED_M, _ALLOWED_M_S = 0.25, 0.25
_SUSPECT, _FAR_WORSE = 0.9, 0.5  # a pair's agreement under the poses, over that under odometry
_OVERLAPPING_M = 8.0  # scans this near must have something in common
_STANDING_M = 0.2
_OFFSETS_S = np.arange(-300, 301) / 100
_USUAL_AXES = ("flu", "rdf", "frd", "fru", "rfu", "lbu", "bru", "rub", "luf", "ruf")


def check_poses(
    pairs: Sequence[ScanPair], as_stored: Callable[[], Log], format: str, keys: SourceSpec
) -> Finding | None:
    """`as_stored` gives the log without the corrections that `keys` ask for."""
    registered = [pair for pair in pairs if pair.registered]
    worse = [pair for pair in registered if pair.ratio < _SUSPECT]
    if all(map(_could_be_a_tunnel, worse)):
        return _check_overlap(pairs)
    log, cause, suspects = as_stored(), _comparison(worse), _suspects(registered)
    if suspects and (changes := _best_correction(registered, log, format, keys)):
        return Finding(f"{cause} They agree if {_reason(changes)}.", keys=changes)
    positions_m = np.array([frame.world_from_lidar[:3, 3] for frame in log.frames])
    step_m = _rounding_step_m(positions_m)
    rounded = step_m / 6 < max(pair.error_m(pair.given) for pair in worse) < 2 * step_m
    if not (rounded or _is_clearly_worse(registered)):
        return None
    estimate: Keys = {"poses": "estimate"} | ({} if format == "folder" else {"format": format})
    if np.ptp(positions_m, axis=0).max() < _STANDING_M:
        reason = "The poses never move, as if they were all the identity, but the vehicle does."
        return Finding(f"{cause} {reason}", "Or give it the true poses.", estimate)
    if rounded:
        reason = f"The poses have lost digits: their positions are rounded to {step_m:g} m."
        return Finding(f"{cause} {reason}", "Or save them again, as float64 in full.", estimate)
    reason = (
        "No other units, axes, quaternion order, inversion or time offset explains it. The poses "
        "may be of another drive or sensor, or jump, or the scans may be out of order."
    )
    return Finding(f"{cause} {reason}", "Or give it the LiDAR's true poses.", estimate)


def check_estimated_poses(pairs: Sequence[ScanPair]) -> Finding | None:
    registered = [pair for pair in pairs if pair.registered]
    if not _is_clearly_worse(registered):
        return _check_overlap(pairs)
    return Finding(
        f"{_comparison(registered, 'the estimated poses')} KISS-ICP has lost track, as it may "
        "where scans are missing.",
        "Give the source a pose file or every scan, or choose other `frames`.",
    )


def _allowed_m(pair: ScanPair) -> float:
    return _ALLOWED_M + _ALLOWED_M_S * min(pair.frames[1].time_s - pair.frames[0].time_s, 2.0)


def _could_be_a_tunnel(pair: ScanPair) -> bool:
    """Along featureless walls, scans agree best if they have not moved, and fairly if they have."""
    return pair.given_agreement > REGISTERED and _length_m(pair.odometry) < 0.1 * _length_m(
        pair.given
    )


def _suspects(registered: Sequence[ScanPair]) -> list[ScanPair]:
    return [
        pair
        for pair in registered
        if pair.ratio < _SUSPECT
        and pair.error_m(pair.given) > _allowed_m(pair)
        and not _could_be_a_tunnel(pair)
    ]


def _is_clearly_worse(registered: Sequence[ScanPair]) -> bool:
    """Far worse in one place, or worse in most: registration may follow a passing train."""
    suspects = _suspects(registered)
    return 2 * len(suspects) > len(registered) or any(
        pair.ratio < _FAR_WORSE and pair.error_m(pair.given) > 2 * _allowed_m(pair)
        for pair in suspects
    )


def _check_overlap(pairs: Sequence[ScanPair]) -> Finding | None:
    near = [pair for pair in pairs if _length_m(pair.given) < _OVERLAPPING_M]
    if not near or any(pair.registered for pair in pairs):
        return None
    pair = max(near, key=lambda pair: pair.odometry_agreement)
    return Finding(
        f"Its scans have nothing in common: {_frames(pair)} share at most "
        f"{pair.odometry_agreement:.0%} of their points, under their poses or any near them.",
        "Give the scans of one drive, named in the order in which they were recorded.",
    )


def _comparison(pairs: Sequence[ScanPair], poses: str = "its poses") -> str:
    pair = min(pairs, key=lambda pair: pair.ratio)
    return (
        f"Its scans do not agree under {poses}: {_frames(pair)} share {pair.given_agreement:.0%} "
        f"of their points at {_length_m(pair.given):,.1f} m apart, and "
        f"{pair.odometry_agreement:.0%} at the {_length_m(pair.odometry):.1f} m that registration "
        "finds."
    )


def _frames(pair: ScanPair) -> str:
    return f"frames {pair.frames[0].number} and {pair.frames[1].number}"


def _length_m(a_from_b: Floats) -> float:
    return float(np.linalg.norm(a_from_b[:3, 3]))


def _best_correction(pairs: Sequence[ScanPair], log: Log, format: str, keys: SourceSpec) -> Keys:
    """The fewest changes of keys under which every pair is about as good as with odometry."""
    times_s = np.array([frame.time_s for frame in log.frames])
    stored = np.array([frame.world_from_lidar for frame in log.frames])
    pair_times_s = np.array([[frame.time_s for frame in pair.frames] for pair in pairs])
    at, mount = np.searchsorted(times_s, pair_times_s.ravel()), log.rig.ego_from_lidar

    def relative(changes: Keys) -> Floats:
        changed = keys.model_copy(update=changes)
        if changed.time_offset_s:
            poses = corrected_poses(times_s, stored, mount, format, changed)[at]
        else:
            poses = corrected_poses(times_s[at], stored[at], mount, format, changed)
        if "point_units" in changes:  # the same as poses in that unit's reciprocal
            poses[:, :3, 3] /= METRES_PER[str(changes["point_units"])]
        return np.asarray(invert(poses[::2]) @ poses[1::2])

    def score(changes: Keys) -> float:
        ratios = []
        shifted_s = pair_times_s + keys.model_copy(update=changes).time_offset_s
        for pair, pose, has in zip(
            pairs, relative(changes), _have_poses(shifted_s, times_s), strict=True
        ):
            if not has:
                continue
            ratios.append(pair.agreement(pose) / pair.odometry_agreement)
            if ratios[-1] < _SUSPECT and pair.error_m(pose) > _allowed_m(pair):
                return 0.0
        return float(np.mean(ratios)) if 2 * len(ratios) >= len(pairs) else 0.0

    unshifted = corrected_poses(
        times_s, stored, mount, format, keys.model_copy(update={"time_offset_s": 0.0})
    )
    offset: Keys = {
        "time_offset_s": _best_offset_s(pairs, pair_times_s, Trajectory(times_s, unshifted))
    }
    for _, group in groupby(sorted([*_corrections(format, keys), offset], key=len), key=len):
        scores = [(score(changes), changes) for changes in group]
        if best := max(score for score, _ in scores):
            # On a straight road several fit alike, and the commonest is listed first.
            return next(changes for score, changes in scores if score > best - 0.02)
    return {}


def _corrections(format: str, keys: SourceSpec) -> Iterator[Keys]:
    order = keys.quaternion_order or usual_quaternion_order(format)
    every_axes = (
        "".join(axes) for ways in product("fb", "lr", "ud") for axes in permutations(ways)
    )
    choices: dict[str, Sequence[object]] = {
        "pose_axes": list(dict.fromkeys([keys.pose_axes, *_USUAL_AXES, *every_axes])),
        "quaternion_order": [keys.quaternion_order, "xyzw" if order == "wxyz" else "wxyz"],
        "poses_inverted": [keys.poses_inverted, not keys.poses_inverted],
        "pose_units": list(dict.fromkeys([keys.pose_units, *METRES_PER])),
    }
    for values in product(*choices.values()):
        changes = {k: v for k, v in zip(choices, values, strict=True) if v != getattr(keys, k)}
        if 1 <= len(changes) <= 2:
            yield changes
    if keys.point_units is None and format in ("folder", "semantickitti"):
        yield {"point_units": "ft"}  # smaller units show in one scan's size


def _have_poses(pair_times_s: Floats, times_s: Floats) -> Bools:
    return np.asarray(within_span(pair_times_s, times_s).all(axis=-1))


def _best_offset_s(pairs: Sequence[ScanPair], pair_times_s: Floats, path: Trajectory) -> float:
    shifted_s = pair_times_s + _OFFSETS_S[:, None, None]
    poses, has = path.at(shifted_s), _have_poses(shifted_s, path.times_s)
    errors = invert(poses[:, :, 0]) @ poses[:, :, 1] - [pair.odometry for pair in pairs]
    errors[..., :3] *= 15.0  # a rotation counts as far as it moves the usual point
    cost = (np.square(errors).sum(axis=(2, 3)) * has).sum(axis=1) / has.sum(axis=1).clip(1)
    return float(_OFFSETS_S[np.where(2 * has.sum(axis=1) >= len(pairs), cost, np.inf).argmin()])


def _reason(changes: Keys) -> str:
    def of(key: str, value: object) -> str:
        match key:
            case "pose_units":
                return f"the poses are in {UNIT_NAMES[str(value)]}"
            case "point_units":
                return f"the points are in {UNIT_NAMES[str(value)]}"
            case "poses_inverted":
                return f"the poses are {'' if value else 'not '}inverted"
            case "quaternion_order":
                return f"the poses' quaternions have qw {'first' if value == 'wxyz' else 'last'}"
            case "time_offset_s":
                return f"the poses' clock has a time offset of {value} s"
        ways = dict(zip("fblrud", ("forward", "back", "left", "right", "up", "down"), strict=True))
        mirrored = np.linalg.det(flu_from(str(value))) < 0
        return (
            f"the poses' axes point {', '.join(ways[letter] for letter in str(value))}"
            + ", as a camera's do" * (value == "rdf")
            + ", which mirrors them (if the points are what is mirrored, use `point_axes`)"
            * bool(mirrored)
        )

    return ", and if ".join(of(*change) for change in changes.items())


def _rounding_step_m(positions_m: Floats) -> float:
    """The coarsest step that the positions keep to, as float32 or as decimals, or else 0."""
    # A simulator's constant speed gives round numbers too.
    moving_m = positions_m[:, np.ptp(np.diff(positions_m, axis=0), axis=0) > 0.1]
    steps_m = [
        step_m
        for step_m in (10.0, 1.0, 0.5, 0.25)
        if (np.abs(moving_m / step_m - (moving_m / step_m).round()) < 1e-4).all(axis=0).any()
    ]
    if np.allclose(positions_m.astype(np.float32), positions_m, rtol=0, atol=1e-4):
        steps_m.append(float(np.spacing(np.float32(np.abs(positions_m).max()))))
    return max((step_m for step_m in steps_m if step_m >= 0.25), default=0.0)
