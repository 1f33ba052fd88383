"""Which pose belongs to which scan: by time where both have times, else by number or order."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from simgen.arrays import Bools, Floats, Ints
from simgen.errors import SimgenError
from simgen.log.guess import Guess
from simgen.log.posefile import PoseFile
from simgen.log.poses import Trajectory

_SAME_TIME_S = 1e-3  # names often keep only milliseconds
_REACH_S = 0.1995  # a pose places scans that are less than 0.2 s from it
_GAP_S, _GAP_STEPS, _LONGEST_STEP_S = 1.0, 2.5, 5.0
_STOP_M = 2.0  # a gap whose ends are this close is a stop
_FASTEST_LIDAR_S = 0.03
_ENOUGH_SCANS = 20


@dataclass(frozen=True, eq=False)
class Pairing:
    scans: Ints  # (M,) the places of the scans that have a pose
    poses: Floats  # (M, 4, 4)
    times_s: Floats | None  # (M,)
    guess: Guess


def paired(
    file: PoseFile,
    count: int,
    times_s: Floats | None,
    numbers: Sequence[int] | None,
    by: str | None = None,
) -> Pairing:
    """Poses for `count` scans, which may have times and numbers. `by` forces one way to pair."""
    if by == "order":
        return _in_order(file, count, times_s)
    if by != "number" and file.times is not None and times_s is not None:
        pose_times_s = file.times.seconds
        if by is None and len(pose_times_s) == count:
            if np.abs(pose_times_s - times_s).max() < _SAME_TIME_S:
                return _of_rows(file, np.arange(count), np.arange(count), None, "by time")
            if _counts_frames(pose_times_s) and _step_s(times_s) < 0.75:
                how = "in order, as the poses' times only count them"
                return Pairing(np.arange(count), file.poses, times_s, _guess(how))
            if _on_other_clocks(pose_times_s, times_s):
                return _in_order(file, count, None, "in order, as their clocks differ")
        # An excerpt of a sequence, whose times.txt and pose file have different clocks.
        excerpt = numbers and not file.numbers and 1 < numbers[0] <= max(numbers) < len(file.poses)
        if by is None and excerpt and _on_other_clocks(pose_times_s, times_s):
            return paired(file, count, None, numbers)
        if by == "time" or file.numbers is None or not _apart(pose_times_s, times_s):
            return _by_time(file, pose_times_s, times_s)
    if by == "time":
        raise SimgenError(
            f"{file.path}: `pair_by: time` needs times for both poses and scans. Add a column of "
            "times and a times.txt, or remove the key."
        )
    if by is None and len(file.poses) != count and is_faster_than_a_lidar(file):
        raise SimgenError(
            f"{file.path}: has {len(file.poses)} poses for {count} clouds, at a higher rate than a "
            "LiDAR's, and the clouds have no times. Add a times.txt, or name them by their times."
        )
    if file.numbers is not None and numbers is not None:
        return _by_number(file, file.numbers, numbers, times_s, forced=by is not None)
    if by is None and len(file.poses) == count:
        return _in_order(file, count, times_s)
    rows = lines_of(file.path, len(file.poses), "poses", count, numbers, forced=by is not None)
    return _of_rows(file, np.arange(count), rows, times_s, "by number, one line for each from 0")


def is_faster_than_a_lidar(file: PoseFile) -> bool:
    return file.times is not None and _step_s(file.times.seconds) < _FASTEST_LIDAR_S


def lines_of(
    path: Path,
    lines: int,
    noun: str,
    count: int,
    numbers: Sequence[int] | None,
    forced: bool = False,
) -> Ints:
    """Each scan's line by its number, as in an excerpt of a KITTI sequence."""
    # Numbers that count from 1 without a gap would be read one line off.
    if numbers and max(numbers) < lines and (forced or list(numbers) != [*range(1, count + 1)]):
        return np.array(numbers)
    raise _miscounted(path, lines, noun, count)


def _miscounted(path: Path, lines: int, noun: str, count: int) -> SimgenError:
    return SimgenError(
        f"{path}: has {lines} {noun} for {count} clouds. Give each cloud one line, in the order of "
        "their names."
    )


def _in_order(file: PoseFile, count: int, times_s: Floats | None, how: str = "in order") -> Pairing:
    if len(file.poses) != count:
        raise _miscounted(file.path, len(file.poses), "poses", count)
    return _of_rows(file, np.arange(count), np.arange(count), times_s, how)


def _of_rows(
    file: PoseFile, scans: Ints, rows: Ints, times_s: Floats | None, how: str, warning: str = ""
) -> Pairing:
    """The scans' own times come before those of their poses."""
    if times_s is not None:
        times_s = times_s[scans]
    elif file.times is not None:
        times_s = file.times.seconds[rows]
    return Pairing(scans, file.poses[rows], times_s, _guess(how, warning))


def _by_number(
    file: PoseFile, own: list[int], numbers: Sequence[int], times_s: Floats | None, forced: bool
) -> Pairing:
    row_of, count = {number: row for row, number in enumerate(own)}, len(numbers)
    placed = np.array([number in row_of for number in numbers])
    if not forced and len(own) == count and not placed.all():
        from_0_and_1 = {own[0], numbers[0]} == {0, 1} and np.ptp(np.subtract(own, numbers)) == 0
        if from_0_and_1 or not placed.any():
            return _in_order(file, count, times_s, "in order, as they are numbered differently")
    cause = (
        f"has no pose for the numbers of {np.sum(~placed)} of the {count} scans, the first being "
        f"{numbers[int(placed.argmin())]}"
    )
    warning = _left_out(file, placed, cause)
    scans = np.flatnonzero(placed)
    rows = np.array([row_of[numbers[at]] for at in scans])
    return _of_rows(file, scans, rows, times_s, "by frame number", warning)


def _by_time(file: PoseFile, pose_times_s: Floats, times_s: Floats) -> Pairing:
    steps_s = np.diff(pose_times_s)
    moves_m = np.linalg.norm(np.diff(file.poses[:, :3, 3], axis=0), axis=1)
    longest_s = np.clip(_GAP_STEPS * _step_s(pose_times_s), _GAP_S, _LONGEST_STEP_S)
    bridged = np.r_[False, (steps_s <= longest_s) | (moves_m < _STOP_M), False]
    after = np.searchsorted(pose_times_s, times_s)
    ends_s = np.r_[-np.inf, pose_times_s, np.inf]
    nearest_s = np.minimum(times_s - ends_s[after], ends_s[after + 1] - times_s)
    placed = bridged[after] | (nearest_s < _REACH_S)
    outside = (after == 0) | (after == len(pose_times_s))
    places = {"outside the poses": ~placed & outside, "in gaps of the poses": ~placed & ~outside}
    where = " and ".join(f"{own.sum()} {place}" for place, own in places.items() if own.any())
    cause = (
        f"its times run from {pose_times_s[0]:.3f} to {pose_times_s[-1]:.3f} s, and those of the "
        f"{len(times_s)} scans from {times_s[0]:.3f} to {times_s[-1]:.3f} s, which leaves {where}"
    )
    warning = _left_out(file, placed, cause)
    poses = Trajectory(pose_times_s, file.poses).at(times_s[placed])
    guess = _guess("by time, interpolated", warning)
    return Pairing(np.flatnonzero(placed), poses, times_s[placed], guess)


def _left_out(file: PoseFile, placed: Bools, cause: str) -> str:
    """The warning, if any scan has no pose. It is an error if few have one."""
    if placed.sum() < min(len(placed) / 2, _ENOUGH_SCANS):
        raise SimgenError(
            f"{file.path}: {cause}. Give the poses of these scans, on their clock, or give the "
            "source `pair_by: order` if the file has one pose for each scan."
        )
    return "" if placed.all() else f"{file.path}: {cause}. Those scans are left out."


def _guess(how: str, warning: str = "") -> Guess:
    return Guess("pairing of scans and poses", how, "assumed", "pair_by", warning)


def _step_s(times_s: Floats) -> float:
    return float(np.median(np.diff(times_s))) if len(times_s) > 1 else np.inf


def _counts_frames(times_s: Floats) -> bool:
    """Odometry programs write 0, 1, 2 where they were given no times."""
    return len(times_s) > 1 and times_s[0] in (0, 1) and bool((np.diff(times_s) == 1).all())


def _apart(a_s: Floats, b_s: Floats) -> bool:
    return bool(a_s[0] > b_s[-1] + _REACH_S or b_s[0] > a_s[-1] + _REACH_S)


def _on_other_clocks(a_s: Floats, b_s: Floats) -> bool:
    """Whether they share no moment, and yet go at the same rate."""
    return _apart(a_s, b_s) and bool(np.isclose(_step_s(a_s), _step_s(b_s), rtol=0.25))
