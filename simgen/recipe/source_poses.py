"""A source's keys that overrule what is guessed of a folder's pose file."""

from typing import Literal

from simgen.recipe.section import Section


class PoseFileKeys(Section):
    """Each is a field of `ReaderOptions` too."""

    time_units: Literal["s", "ms", "us", "ns"] | None = None
    """Folders: of the pose file and `times.txt`. Default: by their headers, or else their steps."""
    angle_units: Literal["deg", "rad"] | None = None
    """Folders: of roll, pitch and yaw. Default: by the header, or else the direction of travel."""
    pair_by: Literal["time", "number", "order"] | None = None
    """Folders: how clouds find their poses. Default: the first of these that the files allow."""
