"""The table of points that follows a PCD or PLY header."""

import struct
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from simgen.arrays import Array
from simgen.errors import SimgenError
from simgen.files import refuse_placeholder

from ..binary import read_part, size_of

MOST_POINTS = 50_000_000
_MOST_HEADER_BYTES = 1 << 16
_MOST_VALUES = 4096  # to a point
_MOST_UNPACKED_BYTES = 1 << 30
_BEST_LZF_RATIO = 88  # its longest back-reference gives 264 bytes for 3

Fields = dict[str, Array]  # (N,) values by lower-case name


@dataclass(frozen=True)
class RecordField:
    name: str
    dtype: str
    count: int = 1  # of its values, only the first is read

    @property
    def size(self) -> int:
        return np.dtype(self.dtype).itemsize * self.count


@dataclass(frozen=True)
class Records:
    """Making one checks the header's claims against the file's size."""

    path: Path
    columns: tuple[RecordField, ...]
    points: int
    start: int  # in bytes
    encoding: Literal["ascii", "binary", "binary_compressed"]

    def __post_init__(self) -> None:
        counts = [column.count for column in self.columns]
        if self.points < 0 or min(counts, default=0) < 1 or sum(counts) > _MOST_VALUES:
            raise damaged(self.path, "its header gives an impossible count")
        held = size_of(self.path) - self.start
        if self.encoding == "binary_compressed":
            whole = not self.points or 8 + self._packed_bytes() <= held
        elif self.encoding == "ascii":
            whole = self.points * 2 * sum(counts) <= held + 1
        else:
            whole = self.points * self._point_bytes <= held
        if not whole:
            raise self._truncated()
        check_point_count(self.path, self.points)

    def check(self) -> None:
        """For what the size does not show."""
        if self.encoding == "ascii":
            self._lines()

    def read(self) -> Fields:
        if not self.points:
            values = [np.empty(0, column.dtype) for column in self.columns]
        else:
            values = self._from_text() if self.encoding == "ascii" else self._from_bytes()
        return {c.name.lower(): column for c, column in zip(self.columns, values, strict=True)}

    @property
    def _point_bytes(self) -> int:
        return sum(column.size for column in self.columns)

    def _packed_bytes(self) -> int:
        packed, plain = struct.unpack("<II", read_part(self.path, self.start, 8).ljust(8, b"\0"))
        if plain != self.points * self._point_bytes or plain > _BEST_LZF_RATIO * packed:
            raise self._truncated()
        if plain > _MOST_UNPACKED_BYTES:
            raise SimgenError(f"{self.path}: unpacks to more than 1 GiB. Give one scan to a file.")
        return int(packed)

    def _from_bytes(self) -> list[Array]:
        sizes, total = [column.size for column in self.columns], self.points * self._point_bytes
        starts = np.cumsum([0, *sizes[:-1]])
        content: bytes | Array | None
        if self.encoding == "binary":
            content = read_part(self.path, self.start, total)
            strides = [self._point_bytes] * len(sizes)
        else:  # one field after another
            from .lzf import unpack

            content = unpack(read_part(self.path, self.start + 8, self._packed_bytes()), total)
            starts, strides = starts * self.points, sizes
        if content is None:
            raise damaged(self.path, "its compressed points do not unpack")
        return [
            np.ndarray(self.points, column.dtype, content, start, (stride,))
            for column, start, stride in zip(self.columns, starts, strides, strict=True)
        ]

    def _lines(self) -> list[bytes]:
        content = read_part(self.path, self.start, size_of(self.path))
        lines = [line for line in content.splitlines() if line.strip()]
        if len(lines) < self.points:
            raise self._truncated()
        return lines[: self.points]

    def _from_text(self) -> list[Array]:
        *firsts, width = np.cumsum([0, *(column.count for column in self.columns)])
        try:
            table = np.loadtxt(self._lines(), comments=None, encoding="latin-1", ndmin=2)
            table = table.reshape(self.points, width)
        except ValueError as error:
            raise damaged(self.path, f"not every point is a line of {width} numbers") from error
        return [table[:, first] for first in firsts]

    def _truncated(self) -> SimgenError:
        return damaged(
            self.path, f"its header claims {self.points:,} points, which the file does not hold"
        )


def header_lines(path: Path, last_word: str) -> tuple[list[list[str]], int]:
    """The words of each line up to the one that starts with `last_word`, and where that ends."""
    lines, end = [], 0
    for line in read_part(path, 0, _MOST_HEADER_BYTES).split(b"\n"):
        end += len(line) + 1
        if words := line.removeprefix(b"\xef\xbb\xbf").decode("latin-1").lower().split():
            lines.append(words)
            if words[0] == last_word:
                return lines, end
    raise damaged(path, f"it has no {path.suffix[1:].upper()} header")


def check_point_count(path: Path, points: int) -> None:
    if points > MOST_POINTS:
        raise SimgenError(
            f"{path}: has {points:,} points, and the limit is {MOST_POINTS:,}. "
            "Give one scan of the LiDAR to a file."
        )


def damaged(path: Path, cause: str) -> SimgenError:
    refuse_placeholder(path)
    return SimgenError(f"{path}: is truncated or damaged: {cause}. Export or copy it again.")
