"""Rotations from columns of roll, pitch and yaw, whose unit and sense a header may leave open."""

import numpy as np

from simgen.arrays import Floats
from simgen.log.guess import Guess
from simgen.log.header import Heading
from simgen.log.poses import pose, wrap
from simgen.log.table import TextTable

_RADIANS_PER = {"rad": 1.0, "deg": np.pi / 180}
_CHORD_M = 0.5  # over less, the direction of travel is noise
_OFF_COURSE_RAD = 0.25


def euler_rotations(
    table: TextTable, columns: dict[str, Heading], positions_m: Floats, unit: str | None
) -> tuple[Floats, Guess]:
    """(N, 3, 3) as ROS has them: roll about x, then pitch about y, then yaw about z."""
    turn = "yaw" if "yaw" in columns else "heading"
    names = [name for name in (turn, "pitch", "roll") if name in columns]
    values = dict(zip(names, table.floats(columns[name].column for name in names).T, strict=True))
    stated = {name: columns[name].unit for name in names if columns[name].unit in _RADIANS_PER}
    given = unit or stated.get(turn) or next(iter(stated.values()), None)
    # A heading is a yaw to some programs, and clockwise from north to others.
    readings = {
        (own, compass): np.pi / 2 - angles_rad if compass else angles_rad
        for own in ([given] if given else _RADIANS_PER)
        for angles_rad in [values[turn] * _RADIANS_PER[own]]
        for compass in ((False, True) if turn == "heading" else (False,))
    }
    chosen = _along_the_path(readings, positions_m)
    if chosen is None and turn == "heading":
        raise table.error(
            0,
            f"the path does not show whether '{columns[turn].text}' is clockwise from north. Give "
            "a column `yaw`, counter-clockwise from the x axis.",
        )
    largest = max(np.abs(angles).max() for angles in values.values())
    settled = chosen is not None or largest > 2 * np.pi + 0.01
    found, compass = chosen or (given or ("deg" if settled else "rad"), False)
    tilts_rad = (
        values.get(name, 0.0) * _RADIANS_PER[unit or stated.get(name) or found]
        for name in ("pitch", "roll")
    )
    doubt = (
        f"{table.path}: nothing shows the unit of its angles, so they are read as radians. If they "
        "are degrees, give the source `angle_units: deg`."
    )
    guess = Guess(
        "angles",
        f"{', '.join(reversed(names))} in {found}{', clockwise from north' * compass}",
        "given" if given else "measured" if settled else "assumed",
        "angle_units",
        "" if given or settled or not largest else doubt,
    )
    return pose(positions_m, readings[found, compass], *tilts_rad)[:, :3, :3], guess


def _along_the_path(
    yaws_rad: dict[tuple[str, bool], Floats], positions_m: Floats
) -> tuple[str, bool] | None:
    """The reading in which the vehicle faces where it goes, if one clearly does so best."""
    travelled_m = np.r_[0, np.linalg.norm(np.diff(positions_m[:, :2], axis=0), axis=1).cumsum()]
    rows = np.unique(travelled_m // _CHORD_M, return_index=True)[1]
    if len(rows) < 2:
        return None
    chords_m = np.diff(positions_m[rows], axis=0)
    course_rad = np.arctan2(chords_m[:, 1], chords_m[:, 0])

    def error_rad(reading: tuple[str, bool]) -> float:
        yaw_rad = yaws_rad[reading][rows]
        halfway_rad = yaw_rad[:-1] + wrap(np.diff(yaw_rad)) / 2
        return float(np.abs(wrap(halfway_rad - course_rad)).mean())

    best, *others = sorted(yaws_rad, key=error_rad)
    rivals = (r for r in others if np.abs(wrap(yaws_rad[r] - yaws_rad[best])).max() > 1e-3)
    clear = all(error_rad(rival) > 2 * error_rad(best) for rival in rivals)
    return best if clear and error_rad(best) < _OFF_COURSE_RAD else None
