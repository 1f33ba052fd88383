"""A sequence's text files: calib.txt, poses.txt and times.txt."""

from pathlib import Path

import numpy as np

from simgen.arrays import Floats
from simgen.errors import SimgenError
from simgen.log.posefile import (
    Line,
    check_rising,
    content_lines,
    matrices,
    numbers,
    without_heading,
)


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
    """The first `count` poses of camera 0, as (count, 4, 4)."""
    lines = _first_lines(path, count, "poses")
    try:
        return matrices(path, lines)
    except SimgenError as error:
        raise SimgenError(
            f"{error} To do without the file, give the source `poses: estimate`."
        ) from error


def read_times_s(path: Path, count: int) -> Floats:
    lines = _first_lines(path, count, "times")
    times_s = np.array([numbers(path, line, 1)[0] for line in lines])
    check_rising(path, lines, times_s)
    return times_s


def format_matrix(matrix: Floats) -> str:
    """The top three rows on one line."""
    return " ".join(f"{value + 0.0:.12e}" for value in matrix[:3].ravel())


def _first_lines(path: Path, count: int, noun: str) -> list[Line]:
    lines = without_heading(content_lines(path))
    if len(lines) < count:
        raise SimgenError(
            f"{path}: too few {noun}: found {len(lines)}, but scan {count - 1:06d} needs {count}. "
            "The file has one line for each scan number from 0. Use the sequence's complete file."
        )
    return lines[:count]
