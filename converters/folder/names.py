"""What the names of a drive's clouds say: their numbers and their times."""

import re
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from simgen.log.timestamps import Timestamps, in_seconds, unit_of

_UNIX_TIME = re.compile(
    r"(?<![0-9])([12][0-9]{9})(?:[._-]([0-9]{1,9})|((?:[0-9]{3}){1,3}))?(?![0-9])"
)
_DATE = re.compile(r"(?<![0-9])(20\d\d)" + r"[-_:T ]?(\d\d)" * 5 + r"(?:[._-]?(\d{1,9}))?(?![0-9])")
_LAST_NUMBER = re.compile(r"([0-9]+(?:\.[0-9]+)?)[^0-9]*$")
_SCAN_STEPS_S = (0.02, 30.0)
_WIDEST_STRIDE = 10_000  # between frame numbers; larger steps are microseconds or nanoseconds


def name_time_s(cloud: Path) -> float:
    """The Unix time in a file's name, in any unit from seconds to nanoseconds, or NaN."""
    match = _UNIX_TIME.search(cloud.stem)
    return float(f"{match[1]}.{match[2] or match[3] or 0}") if match else np.nan


def decimal_in_name(cloud: Path) -> float:
    """The 12.25 of `scan_12.25.pcd`, or NaN."""
    match = re.fullmatch(r"[^0-9]*([0-9]+\.[0-9]+)", cloud.stem)
    return float(match[1]) if match else np.nan


def numbers_in_names(clouds: list[Path]) -> list[int] | None:
    """None, unless each has a whole number of its own."""
    texts = _last_numbers(clouds)
    numbers = [int(text) for text in texts if text.isdecimal()]
    return numbers if len(set(numbers)) == len(clouds) else None


def times_in_names(clouds: list[Path], numbers_too: bool = False) -> Timestamps | None:
    """`numbers_too` reads 0, 100, 200 as milliseconds, though they could be frame numbers."""
    unix_s = np.array([name_time_s(cloud) for cloud in clouds])
    if np.isfinite(unix_s).all() and (np.diff(unix_s) > 0).all():
        return Timestamps(unix_s, "the clouds' names, as Unix times", "measured")
    readings = {
        "as dates": np.array([_date_s(cloud) for cloud in clouds]),
        "in s": np.array([decimal_in_name(cloud) for cloud in clouds]),
    }
    if (numbers := numbers_in_names(clouds)) and len(numbers) > 1:
        values = np.array(numbers, float)
        unit = unit_of(values)
        if unit and unit != "s" and (numbers_too or np.diff(values).min() > _WIDEST_STRIDE):
            readings[f"in {unit}"] = in_seconds(list(map(str, numbers)), unit)
    for how, seconds in readings.items():
        steps_s = np.diff(seconds)
        rising = len(steps_s) > 0 and (steps_s > 0).all()
        if rising and _SCAN_STEPS_S[0] <= np.median(steps_s) <= _SCAN_STEPS_S[1]:
            return Timestamps(seconds, f"the clouds' names, {how}", "measured")
    return None


def _last_numbers(clouds: list[Path]) -> list[str]:
    return [match[1] for cloud in clouds if (match := _LAST_NUMBER.search(cloud.stem))]


def _date_s(cloud: Path) -> float:
    if not (match := _DATE.search(cloud.stem)):
        return np.nan
    try:
        moment = datetime.strptime("".join(match.groups()[:6]), "%Y%m%d%H%M%S").replace(tzinfo=UTC)
    except ValueError:
        return np.nan
    return float(f"{moment.timestamp():.0f}.{match[7] or 0}")
