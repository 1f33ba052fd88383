"""Lines of numbers in text files, with errors that name the line."""

import math
import re
from collections.abc import Iterable, Iterator
from itertools import dropwhile
from pathlib import Path

import numpy as np

from simgen.arrays import Floats
from simgen.errors import SimgenError
from simgen.files import read_text
from simgen.log.poses import is_rigid

Line = tuple[int, str]  # its number in the file, and its text

COMMENT = re.compile(r"#(?![A-Z/0]{3,6}[!?]|N/A).*")  # but not a spreadsheet's #DIV/0!
_SEPARATORS = str.maketrans(',;"', "   ")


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
        if (content := COMMENT.sub("", text).strip()).translate(_SEPARATORS).strip():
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
    poses = np.array([[*numbers(path, line, 12), 0, 0, 0, 1] for line in lines]).reshape(-1, 4, 4)
    return checked_rigid(path, lines, poses)


def checked_rigid(path: Path, lines: list[Line], poses: Floats) -> Floats:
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
