"""A sequence's text files: calib.txt, poses.txt and times.txt."""

from contextlib import suppress
from pathlib import Path

import numpy as np

from simgen.arrays import Floats
from simgen.errors import SimgenError
from simgen.log.pairing import paired
from simgen.log.posefile import open_pose_file
from simgen.log.textfile import (
    Line,
    check_rising,
    content_lines,
    matrices,
    numbers,
    without_heading,
)
from simgen.log.timestamps import read_times, unit_of


def keyed_line(path: Path, key: str, remedy: str = "Download the file again.") -> Line:
    """What follows `key:` in a calibration file."""
    for line, text in content_lines(path):
        name, _, values = text.partition(":")
        if name.strip().lower() == key.lower():
            return line, values
    raise SimgenError(f"{path}: has no '{key}:' line. {remedy}")


def read_cam0_from_lidar(path: Path) -> Floats:
    remedy = (
        "It places the LiDAR, and the calib.txt of KITTI's image download lacks it. Use the one "
        "from the odometry calibration files or from SemanticKITTI."
    )
    return np.asarray(matrices(path, [keyed_line(path, "Tr", remedy)])[0])


def read_poses(path: Path, count: int) -> Floats:
    """The first `count` poses of camera 0, as (count, 4, 4).

    Other forms than KITTI's are paired by their frame numbers, or by the times.txt beside them.
    """
    try:
        if _has_plain_lines(path, 12):
            return matrices(path, _first_lines(path, count, "poses"))
        file, times_file = open_pose_file(path), path.with_name("times.txt")
        timed = file.times is not None and times_file.exists()
        if not timed and file.numbers is None:
            _check_enough(path, len(file.poses), count, "poses")
        times_s = read_times(times_file)[0].seconds if timed else None
        frames = count if times_s is None else len(times_s)
        pairing = paired(file, frames, times_s, range(frames))
        if missing := sorted(set(range(count)) - set(pairing.scans.tolist())):
            raise SimgenError(
                f"{path}: has no pose at the time or number of scan {missing[0]:06d}. Use the "
                "sequence's complete file, or give the source `format: folder` to leave such "
                "scans out."
            )
        return pairing.poses[:count]
    except SimgenError as error:
        raise SimgenError(
            f"{error} To do without the file, give the source `poses: estimate`."
        ) from error


def read_times_s(path: Path, count: int) -> Floats:
    if _has_plain_lines(path, 1):
        lines = _first_lines(path, count, "times")
        with suppress(SimgenError):  # they may be dates
            times_s = np.array([numbers(path, line, 1)[0] for line in lines])
            check_rising(path, lines, times_s)
            if unit_of(times_s) == "s":
                return times_s
    times, own = read_times(path)
    _check_enough(path, len(times.seconds), count, "times")
    if own and own[:count] != list(range(count)):
        raise SimgenError(
            f"{path}: its frame numbers do not count from 0. Give every frame a line."
        )
    return times.seconds[:count]


def format_matrix(matrix: Floats) -> str:
    """The top three rows on one line."""
    return " ".join(f"{value + 0.0:.12e}" for value in matrix[:3].ravel())


def _has_plain_lines(path: Path, values: int) -> bool:
    """KITTI's own form, of which only the lines up to the last scan's need to be sound."""
    first = next(content_lines(path), (0, ""))[1]
    return len(first.split()) == values and "," not in first and bool(without_heading([(0, first)]))


def _first_lines(path: Path, count: int, noun: str) -> list[Line]:
    lines = without_heading(content_lines(path))
    _check_enough(path, len(lines), count, noun)
    return lines[:count]


def _check_enough(path: Path, found: int, count: int, noun: str) -> None:
    if found < count:
        raise SimgenError(
            f"{path}: too few {noun}: found {found}, but scan {count - 1:06d} needs {count}. "
            "The file has one line for each scan number from 0. Use the sequence's complete file."
        )
