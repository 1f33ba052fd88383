"""What the names in a table's header mean: times, frame numbers, positions and rotations."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from simgen.log.conventions import METRES_PER


def _meanings(**spellings: str) -> dict[str, str]:
    return {word: meaning for meaning, words in spellings.items() for word in words.split()}


TIME_UNITS = _meanings(
    s="s sec secs second seconds",
    ms="ms msec msecs millis millisec millisecond milliseconds",
    us="us usec usecs micros microsec microsecond microseconds",
    ns="ns nsec nsecs nanos nanosec nanosecs nanosecond nanoseconds",
)
_UNITS = TIME_UNITS | _meanings(
    m="m meter meters metre metres",
    cm="cm centimeters centimetres",
    mm="mm millimeters millimetres",
    km="km",
    ft="ft feet",
    deg="deg degs degree degrees",
    rad="rad rads radian radians",
)
_AXES = _meanings(
    x="x e east easting",
    y="y n north northing",
    z="z u up alt altitude height elevation",
    w="w",
)
_ANGLES = _meanings(roll="roll", pitch="pitch", yaw="yaw", heading="heading azimuth")
_JOINED = re.compile(r"(t|p|q|o|r|pos|trans|quat|rot|ori)([xyzw])|([xyzw])(q)")
_POSITION = {"t", "p", "pos", "position", "trans", "translation", "loc", "location"}
_ROTATION = {"q", "o", "r", "quat", "quaternion", "ori", "orientation", "rot", "rotation"}
_NO_POSE = re.compile(
    r"twist|vel(ocity)?|speed|linear|angular|acc(el(eration)?)?|gyro?|rate|bias|cov(ariance)?|"
    r"var(iance)?|std(dev)?|sd|sigma|err(or)?|rmse|delta|dot|v|a|b|d"
)
_TIME = {"stamp": 0, "timestamp": 1, "timestamps": 1, "time": 2, "times": 2, "datetime": 2}
_TIME |= dict.fromkeys(("t", "ts", "utime", "gpstime", "unixtime", "epoch", "date"), 3)
_FRAME = re.compile(
    r"(frame|scan|cloud|file|pcd)_?(id|idx|index|number|num|no|nr|name)?|index|idx|id"
)
_GEODETIC = {"lat", "latitude", "lon", "lng", "long", "longitude"}


@dataclass(frozen=True)
class Heading:
    """One column's name."""

    column: int
    text: str
    words: tuple[str, ...]  # in lower case, without the unit
    unit: str | None


Group = tuple[Heading, ...]


class Header:
    """Where several columns could serve, each method lists them with the likeliest first."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = list(names)
        headings = (_heading(column, name) for column, name in enumerate(names))
        self._headings = [h for h in headings if not any(map(_NO_POSE.fullmatch, h.words))]

    def times(self) -> list[Group]:
        """One column each, or whole seconds and their fraction. A message's own stamp is first."""
        ranked: list[tuple[int, Group]] = []
        for heading in self._headings:
            words = set(heading.words)
            ranks = [_TIME[word] for word in words & set(_TIME)]
            if words & set("xyzw") or not (ranks or (not words and heading.unit in TIME_UNITS)):
                continue
            if re.fullmatch(r"t\d+", "".join(heading.words)):  # a matrix's entry
                continue
            fractions = [
                other
                for other in self._headings
                if other.words == heading.words and other.unit in ("us", "ns")
            ]
            if heading.unit == "s" and fractions:
                ranked.append((min(ranks, default=0) - 1, (heading, fractions[0])))
            ranked.append((min(ranks, default=3), (heading,)))
        return [group for _, group in sorted(ranked, key=lambda pair: pair[0])]

    def frames(self) -> list[Heading]:
        found = [h for h in self._headings if _FRAME.fullmatch("_".join(h.words))]
        return sorted(found, key=lambda heading: heading.words[0] in ("index", "idx", "id"))

    def positions(self) -> list[Group]:
        """The equally likely sets of x, y and perhaps z."""
        groups = [
            (not (set(prefix) & _POSITION or not prefix), "z" not in axes, axes)
            for prefix, axes in self._vectors()
            if {"x", "y"} <= set(axes) and "w" not in axes and not _turns(prefix)
        ]
        best = min((group[:2] for group in groups), default=None)
        return [tuple(g[2][a] for a in "xyz" if a in g[2]) for g in groups if g[:2] == best]

    def quaternions(self) -> list[Group]:
        """As x, y, z and w."""
        return [tuple(map(a.__getitem__, "xyzw")) for _, a in self._vectors() if len(a) == 4]

    def numbered_quaternion(self) -> Group | None:
        """`q0` to `q3`, or `q1` to `q4`, which leave open where w is."""
        by_name = {"".join(heading.words): heading for heading in self._headings}
        for prefix in ("q", "quat", "quaternion"):
            for first in (0, 1):
                names = [f"{prefix}{first + n}" for n in range(4)]
                if set(names) <= set(by_name):
                    return tuple(by_name[name] for name in names)
        return None

    def angles(self) -> dict[str, Heading]:
        """Those of roll, pitch, yaw and heading that it has."""
        found: dict[str, Heading] = {}
        for heading in sorted(self._headings, key=lambda heading: len(heading.words)):
            for word in set(heading.words) & set(_ANGLES):
                found.setdefault(_ANGLES[word], heading)
        planar = [heading for heading in self._headings if heading.words[-1:] == ("theta",)]
        return {"yaw": planar[0]} if planar and not found else found

    def matrix(self) -> tuple[Group, Group | None] | None:
        """The rotation's entries row by row, and the fourth column's if it has one."""
        entries: dict[str, dict[tuple[int, int], Heading]] = {}
        for heading in self._headings:
            if match := re.fullmatch(r"(\D+)([0-4])([0-4])", "".join(heading.words)):
                entries.setdefault(match[1], {})[int(match[2]), int(match[3])] = heading
        for own in entries.values():
            span = range(3) if (0, 0) in own else range(1, 4)
            if all((row, column) in own for row in span for column in span):
                fourth = tuple(own[row, span.stop] for row in span if (row, span.stop) in own)
                rotation = tuple(own[row, column] for row in span for column in span)
                return rotation, fourth if len(fourth) == 3 else self._numbered_translation()
        return None

    def geodetic(self) -> list[Heading]:
        return [heading for heading in self._headings if set(heading.words) & _GEODETIC]

    def _numbered_translation(self) -> Group | None:
        found = [h for h in self._headings if re.fullmatch(r"t[0-3]", "".join(h.words))]
        return tuple(sorted(found, key=lambda h: h.words)) if len(found) == 3 else None

    def _vectors(self) -> Iterator[tuple[tuple[str, ...], dict[str, Heading]]]:
        """Columns whose names differ only in their axis. An axis that repeats starts another."""
        groups: dict[tuple[str, ...], list[dict[str, Heading]]] = {}
        for heading in self._headings:
            words = heading.words
            places = [at for at, word in enumerate(words) if word in _AXES]
            if not places:
                continue
            at = next((n for n in reversed(places) if words[n] in tuple("xyz")), places[-1])
            prefix = tuple(word for word in words[:at] + words[at + 1 :] if word != "utm")
            own = groups.setdefault(prefix, [{}])
            if _AXES[words[at]] in own[-1] or (words[at] == "w" and self._starts(heading, own)):
                own.append({})
            own[-1][_AXES[words[at]]] = heading
        return ((prefix, axes) for prefix, own in groups.items() for axes in own)

    def _starts(self, w: Heading, groups: list[dict[str, Heading]]) -> bool:
        """Whether this is the w of `x y z w x y z`."""
        later = (h for h in self._headings if h.column > w.column)
        return len(groups[-1]) == 3 and any(h.words == groups[-1]["x"].words for h in later)


def metres_per(heading: Heading) -> float:
    return METRES_PER.get(heading.unit or "m", 1.0)


def _turns(prefix: tuple[str, ...]) -> bool:
    """EuRoC's `p_RS_R_x` is a position, though it has an `r`."""
    return bool(set(prefix) & (_ROTATION | {"w", "euler", "angle"})) and not set(prefix) & _POSITION


def _heading(column: int, name: str) -> Heading:
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).replace("°", " deg ")
    words = re.findall(r"[a-z]+|\d+", re.sub("[µμ]", "u", text).lower())
    bracketed = re.search(r"[\[(]\s*([a-z]+)\s*[\])]\s*$", text.lower())
    unit = None
    if words and words[-1] in _UNITS:
        unit = _UNITS[words.pop()]
    elif bracketed and bracketed[1] in METRES_PER:
        unit = words.pop()
    if unit and words[-1:] == ["in"]:
        words.pop()
    if "/" in text and re.search(r"(m|rad|deg)\s*/\s*s", text.lower()):
        words.append("rate")
    parts = (_JOINED.fullmatch(word) or word for word in words)
    split = (
        piece for part in parts for piece in ([part] if isinstance(part, str) else part.groups())
    )
    return Heading(column, name, tuple(filter(None, split)), unit)
