"""The usual faults of pose files, each tried as an explanation of what odometry finds."""

from collections.abc import Iterator, Sequence
from itertools import compress, groupby, permutations, product

import numpy as np

from simgen.arrays import Bools, Floats
from simgen.log.conventions import METRES_PER, UNIT_NAMES, flu_from
from simgen.log.log import Log
from simgen.log.poses import Trajectory, invert
from simgen.recipe.source import SourceSpec
from simgen.sources.pose_corrections import corrected_poses, usual_quaternion_order, within_span
from simgen.sources.scan_pairs import ScanPair

Keys = dict[str, object]

_OFFSETS_S = np.arange(-300, 301) / 100
_USUAL_AXES = ("flu", "rdf", "frd", "fru", "rfu", "lbu", "bru", "rub", "luf", "ruf")


def best_correction(pairs: Sequence[ScanPair], log: Log, format: str, keys: SourceSpec) -> Keys:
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

    def misfit_m(changes: Keys) -> float:
        """Infinite unless it explains all pairs. Height counts in full: it tells a mirror image."""
        shifted_s = pair_times_s + keys.model_copy(update=changes).time_offset_s
        posed = list(
            compress(zip(pairs, relative(changes), strict=True), _have_poses(shifted_s, times_s))
        )
        if 2 * len(posed) < len(pairs) or any(pair.contradicts(pose) for pair, pose in posed):
            return np.inf
        return float(np.mean([_difference_m(pose, pair.odometry) for pair, pose in posed]))

    unshifted = corrected_poses(
        times_s, stored, mount, format, keys.model_copy(update={"time_offset_s": 0.0})
    )
    offset: Keys = {
        "time_offset_s": _best_offset_s(pairs, pair_times_s, Trajectory(times_s, unshifted))
    }
    for _, group in groupby(sorted([*_corrections(format, keys), offset], key=len), key=len):
        misfits = [(misfit_m(changes), changes) for changes in group]
        if (least_m := min(own_m for own_m, _ in misfits)) < np.inf:
            # On a straight or level road several fit alike, and the commonest is listed first.
            return next(changes for own_m, changes in misfits if own_m < 1.25 * least_m + 0.01)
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


def _difference_m(a: Floats, b: Floats) -> Floats:
    """Between (..., 4, 4) poses. A rotation counts as far as it moves a point 14 m away."""
    return np.asarray(np.linalg.norm((a - b) * [10.0, 10.0, 10.0, 1.0], axis=(-2, -1)))


def _have_poses(pair_times_s: Floats, times_s: Floats) -> Bools:
    return np.asarray(within_span(pair_times_s, times_s).all(axis=-1))


def _best_offset_s(pairs: Sequence[ScanPair], pair_times_s: Floats, path: Trajectory) -> float:
    shifted_s = pair_times_s + _OFFSETS_S[:, None, None]
    poses, has = path.at(shifted_s), _have_poses(shifted_s, path.times_s)
    odometry = np.array([pair.odometry for pair in pairs])
    errors_m = _difference_m(invert(poses[:, :, 0]) @ poses[:, :, 1], odometry)
    cost = (errors_m**2 * has).sum(axis=1) / has.sum(axis=1).clip(1)
    return float(_OFFSETS_S[np.where(2 * has.sum(axis=1) >= len(pairs), cost, np.inf).argmin()])


def in_words(changes: Keys) -> str:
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


def rounding_step_m(positions_m: Floats) -> float:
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
