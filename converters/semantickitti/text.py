"""A sequence's text files: calib.txt, poses.txt and times.txt."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from simgen.arrays import Floats
from simgen.errors import SimgenError
from simgen.files import read_text
from simgen.log.poses import is_rigid

_SEPARATORS = str.maketrans(",;", "  ")


def read_cam0_from_lidar(path: Path) -> Floats:
    for line, text in _lines(path):
        key, _, values = text.partition(":")
        if key.strip().lower() == "tr":
            return _poses(path, [(line, values)])[0]  # type: ignore[no-any-return]
    raise SimgenError(
        f"{path}: has no 'Tr:' line, which places the LiDAR. The calib.txt of KITTI's image "
        "download lacks it. Use the one from the odometry calibration files or from SemanticKITTI."
    )


def read_poses(path: Path, count: int) -> Floats:
    """The first `count` poses of camera 0, as (count, 4, 4)."""
    return _poses(path, _first_lines(path, count, "poses"))


def read_times_s(path: Path, count: int) -> Floats:
    lines = _first_lines(path, count, "times")
    times_s = np.array([_numbers(path, line, text, 1)[0] for line, text in lines])
    if len(late := np.flatnonzero(np.diff(times_s) <= 0)):
        line, text = lines[late[0] + 1]
        raise SimgenError(
            f"{path}, line {line}: the time {text} is not later than the one before it. Times must "
            "rise. Correct the file, or delete it to assume evenly spaced scans."
        )
    return times_s


def format_matrix(matrix: Floats) -> str:
    """The top three rows on one line."""
    return " ".join(f"{value + 0.0:.12e}" for value in matrix[:3].ravel())


def _lines(path: Path) -> Iterator[tuple[int, str]]:
    for line, text in enumerate(read_text(path).split("\n"), start=1):
        if content := text.partition("#")[0].strip():
            yield line, content


def _first_lines(path: Path, count: int, noun: str) -> list[tuple[int, str]]:
    lines = list(_lines(path))
    if len(lines) < count:
        raise SimgenError(
            f"{path}: too few {noun}: found {len(lines)}, but scan {count - 1:06d} needs {count}. "
            "The file has one line for each scan number from 0. Use the sequence's complete file."
        )
    return lines[:count]


def _numbers(path: Path, line: int, text: str, count: int) -> list[float]:
    try:
        numbers = [float(word) for word in text.translate(_SEPARATORS).split()]
    except ValueError:
        numbers = []
    if len(numbers) != count or not all(map(math.isfinite, numbers)):
        expected = "one finite number" if count == 1 else f"{count} finite numbers"
        raise SimgenError(
            f"{path}, line {line}: expected {expected}, found '{text.strip()[:60]}'. Write numbers "
            "with decimal points and spaces between them, and start any other line with #."
        )
    return numbers


def _poses(path: Path, lines: list[tuple[int, str]]) -> Floats:
    rows = [[*_numbers(path, line, text, 12), 0, 0, 0, 1] for line, text in lines]
    poses = np.array(rows).reshape(-1, 4, 4)
    if not is_rigid(poses):
        line = next(line for (line, _), p in zip(lines, poses, strict=True) if not is_rigid(p))
        raise SimgenError(
            f"{path}, line {line}: this is not a rigid pose. Give the 3x4 matrix [R | t] row by "
            "row, where R is a rotation without scale or mirroring."
        )
    return poses
