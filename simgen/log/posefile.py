"""Files of poses, one to a line, in KITTI or TUM form."""

import math
import re
from collections.abc import Iterable, Iterator
from itertools import dropwhile
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from simgen.arrays import Floats
from simgen.errors import SimgenError
from simgen.files import read_text
from simgen.log.poses import assemble, is_rigid

Line = tuple[int, str]  # its number in the file, and its text

_SEPARATORS = str.maketrans(',;"', "   ")
_COMMENT = re.compile(r"#(?![A-Z/0]{3,6}[!?]|N/A).*")  # but not a spreadsheet's #DIV/0!
_KITTI, _TUM = 12, 8  # numbers on a line
_LONGEST_STEP_S = 30.0  # 30 Hz in milliseconds would be more


def read_pose_file(path: Path) -> tuple[Floats, Floats | None]:
    """(N, 4, 4) poses, and their times if the file has any."""
    lines = without_heading(content_lines(path))
    if not lines:
        raise SimgenError(f"{path}: holds no poses. Give one to a line, in KITTI or TUM form.")
    if (count := len(lines[0][1].translate(_SEPARATORS).split())) not in (_KITTI, _TUM):
        raise SimgenError(
            f"{path}, line {lines[0][0]}: has {count} values. Give the {_KITTI} of a 3x4 matrix "
            "(KITTI), or `t x y z qx qy qz qw` (TUM), with decimal points."
        )
    if count == _KITTI:
        return matrices(path, lines), None
    if re.search(r"\bq_?w\W+q_?x\b", read_text(path), re.IGNORECASE):
        raise SimgenError(
            f"{path}: its header puts qw first. Reorder the columns as `t x y z qx qy qz qw`."
        )
    rows = np.array([numbers(path, line, _TUM) for line in lines])
    if len(wrong := np.flatnonzero(np.abs(np.linalg.norm(rows[:, 4:], axis=1) - 1) > 0.01)):
        raise SimgenError(
            f"{path}, line {lines[wrong[0]][0]}: the last four numbers are no unit quaternion. "
            "The TUM form is `t x y z qx qy qz qw`."
        )
    check_rising(path, lines, rows[:, 0])
    if len(far := np.flatnonzero(np.diff(rows[:, 0]) > _LONGEST_STEP_S) + 1):
        raise SimgenError(
            f"{path}, line {lines[far[0]][0]}: comes more than {_LONGEST_STEP_S:.0f} s after the "
            "pose before it. Give the times in seconds, and one drive to a file."
        )
    return assemble(Rotation.from_quat(rows[:, 4:]).as_matrix(), rows[:, 1:4]), rows[:, 0]


def without_heading(lines: Iterable[Line]) -> list[Line]:
    return list(dropwhile(_is_heading, lines))


def _is_heading(line: Line) -> bool:
    """Mostly words. A pose with a `nan` in it, or with too few numbers, is a fault instead."""
    words = line[1].translate(_SEPARATORS).lower().split()
    numeric = [word for word in words if re.fullmatch(r"[-+.\de]+|-?nan|-?inf", word)]
    return len(numeric) <= len(words) / 2


def content_lines(path: Path) -> Iterator[Line]:
    """Without comments, blank lines and a spreadsheet's empty rows."""
    for number, text in enumerate(read_text(path).split("\n"), start=1):
        if (content := _COMMENT.sub("", text).strip()).translate(_SEPARATORS).strip():
            yield number, content


def numbers(path: Path, line: Line, count: int) -> list[float]:
    try:
        values = [float(word) for word in line[1].translate(_SEPARATORS).split()]
    except ValueError:
        values = []
    if len(values) != count or not all(map(math.isfinite, values)):
        expected = "one finite number" if count == 1 else f"{count} finite numbers"
        raise SimgenError(
            f"{path}, line {line[0]}: expected {expected}, found '{line[1].strip()[:60]}'. Write "
            "numbers with decimal points and spaces between them, and start any other line with #."
        )
    return values


def matrices(path: Path, lines: list[Line]) -> Floats:
    """(N, 4, 4) from lines that hold the top three rows."""
    poses = np.array([[*numbers(path, line, _KITTI), 0, 0, 0, 1] for line in lines]).reshape(
        -1, 4, 4
    )
    if not is_rigid(poses):
        number = next(n for (n, _), pose in zip(lines, poses, strict=True) if not is_rigid(pose))
        raise SimgenError(
            f"{path}, line {number}: this is not a rigid pose. Give the 3x4 matrix [R | t] row by "
            "row, where R is a rotation without scale or mirroring."
        )
    return poses


def check_rising(path: Path, lines: list[Line], times_s: Floats) -> None:
    if len(late := np.flatnonzero(np.diff(times_s) <= 0) + 1):
        raise SimgenError(
            f"{path}, line {lines[late[0]][0]}: the time {times_s[late[0]]} is not later than the "
            "one before it. Times must rise: correct the file."
        )
