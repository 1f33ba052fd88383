"""Times in a table's column, in any unit from seconds to nanoseconds, or as dates."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime
from decimal import Decimal
from pathlib import Path
from typing import Literal

import numpy as np

from simgen.arrays import Floats
from simgen.log.guess import Guess
from simgen.log.header import TIME_UNITS, Group, Header
from simgen.log.table import TextTable, read_table
from simgen.log.textfile import check_rising

_DIGITS = {"s": 0, "ms": 3, "us": 6, "ns": 9}
_DATE = re.compile(r"(\d{4})[-/](\d\d)[-/](\d\d)[T _](\d\d?):(\d\d:\d\d)(\.\d+)? ?(Z|UTC|[-+].+)?")
_UNIX_S = (1e9, 3e9)  # from 2001 to 2065
_STEPS_S = (0.002, 30.0)  # the usual step of any file of poses or scans
_FASTEST_M_S = 70.0


@dataclass(frozen=True, eq=False)
class Timestamps:
    seconds: Floats  # (N,) on their own clock
    origin: str  # such as "times.txt, in ms"
    basis: Literal["measured", "assumed", "given"] = "given"

    def guess(self, subject: str) -> Guess:
        return Guess(subject, self.origin, self.basis, "time_units")


def read_times(path: Path, unit: str | None = None) -> tuple[Timestamps, list[int] | None]:
    """A file of scan times, and each one's frame number if it has those too."""
    table = read_table(path, "times")
    for header in map(Header, table.headers()):
        if groups := header.times():
            table.check_width()
            return named_times(table, groups, unit), frame_numbers(table, header)
    table = table.packed()
    table.check_width()
    if table.width == 1:
        return column_times(table, 0, unit), None
    if table.width == 2:
        if is_split_time(table, 0):
            return split_times(table, 0, 1, "ns"), None
        for named in (0, 1):
            numbers = table.counts(named)
            if numbers and len(set(numbers)) == len(numbers) and max(numbers) < 10**8:
                return column_times(table, 1 - named, unit), numbers
    raise table.error(
        0,
        f"has {table.width} values. Give one time to a line, with decimal points, or name the "
        "columns in a header such as `frame,timestamp`.",
    )


def frame_numbers(table: TextTable, header: Header) -> list[int] | None:
    """ROS' `frame_id` is a text or a constant, and so is passed over."""
    for heading in header.frames():
        numbers = table.counts(heading.column)
        if numbers and len(set(numbers)) == len(numbers):
            return numbers
    return None


def named_times(
    table: TextTable, groups: list[Group], unit: str | None, positions_m: Floats | None = None
) -> Timestamps:
    """From the first of these columns that was filled in."""
    filled = (g for g in groups if any(set(table.cells(h.column)) - {"0", ""} for h in g))
    first, *fraction = next(filled, groups[0])
    if fraction and max(table.counts(fraction[0].column) or [0]) < 10**9:
        return split_times(table, first.column, fraction[0].column, fraction[0].unit or "ns")
    stated = first.unit if first.unit in TIME_UNITS else None
    return column_times(table, first.column, unit or stated, positions_m)


def is_split_time(table: TextTable, column: int) -> bool:
    """Whether this column and the next hold a ROS stamp's seconds and nanoseconds."""
    seconds, fractions = table.counts(column), table.counts(column + 1)
    if not seconds or not fractions or not 10**6 <= max(fractions) < 10**9:
        return False
    return len(set(seconds)) < len(seconds) or min(seconds) >= _UNIX_S[0]


def split_times(table: TextTable, whole: int, fraction: int, unit: str) -> Timestamps:
    table.floats([whole, fraction])
    pairs = zip(table.cells(whole), table.cells(fraction), strict=True)
    seconds = [float(Decimal(a) + Decimal(b).scaleb(-_DIGITS[unit])) for a, b in pairs]
    return _rising(table, Timestamps(np.array(seconds), f"{table.path.name}, in s and {unit}"))


def column_times(
    table: TextTable, column: int, unit: str | None, positions_m: Floats | None = None
) -> Timestamps:
    cells = table.cells(column)
    if ":" in cells[0]:
        seconds = np.array([_date_s(table, row, cell) for row, cell in enumerate(cells)])
        return _rising(table, Timestamps(seconds, f"{table.path.name}, as dates"))
    values = table.floats([column])[:, 0]
    found = unit or unit_of(values, positions_m)
    if found is None:
        raise table.error(
            1, "its times lie too far apart in any unit. Give them in seconds, one drive to a file."
        )
    origin = f"{table.path.name}, in {found}"
    stamps = Timestamps(in_seconds(cells, found), origin, "given" if unit else "measured")
    return _rising(table, stamps)


def in_seconds(texts: list[str], unit: str) -> Floats:
    """Rounded once, so that a moment is the same float in every unit."""
    return np.array([float(Decimal(text).scaleb(-_DIGITS[unit])) for text in texts])


def unit_of(values: Floats, positions_m: Floats | None = None) -> str | None:
    """By the size of the steps, then by that of a Unix time, then by the speed that results."""
    steps = np.diff(values)
    step = float(np.median(steps[steps > 0])) if (steps > 0).any() else None
    units = [unit for unit, n in _DIGITS.items() if step is None or step <= _STEPS_S[1] * 10**n]
    for unit in units:
        slow_enough = step is None or step >= 1e-4 * 10 ** _DIGITS[unit]
        if slow_enough and _UNIX_S[0] <= values[0] / 10 ** _DIGITS[unit] < _UNIX_S[1]:
            return unit
    if step is not None and len(units) > 1 and positions_m is not None:
        # A step of 10 is 10 s, or 10 ms if the vehicle would otherwise all but stand.
        finer_s = step / 10 ** _DIGITS[units[1]]
        moves_m = np.linalg.norm(np.diff(positions_m, axis=0), axis=1)
        if finer_s >= _STEPS_S[0] and 0 < np.percentile(moves_m, 90) < _FASTEST_M_S * finer_s:
            return units[1]
    return units[0] if units else None


def _date_s(table: TextTable, row: int, cell: str) -> float:
    """A date without a zone is taken as UTC."""
    try:
        if not (match := _DATE.fullmatch(cell)):
            raise ValueError(cell)
        year, month, day, hour, rest, fraction, zone = match.groups("")
        zone = "Z" if zone == "UTC" else zone
        moment = datetime.fromisoformat(f"{year}-{month}-{day}T{hour:0>2}:{rest}{zone}")
    except ValueError as error:
        raise table.error(
            row, f"'{cell[:40]}' is no time. Give a number, or a date like 2024-05-28 13:04:32.335."
        ) from error
    whole_s = int(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp())
    return float(whole_s + Decimal(fraction or 0))


def _rising(table: TextTable, stamps: Timestamps) -> Timestamps:
    check_rising(table.path, table.lines, stamps.seconds)
    return stamps
