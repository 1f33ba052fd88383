"""A source's keys that overrule what is measured of its LiDAR."""

from typing import Annotated, Literal

from pydantic import AfterValidator

from simgen.recipe.section import Axes, Names, Section, Unit


def _cloud_columns(names: tuple[str, ...]) -> tuple[str, ...]:
    known, used = ("x", "y", "z", "intensity", "ring", "time"), [n for n in names if n != "_"]
    if not set("xyz") <= set(used) <= set(known) or len(set(used)) < len(used):
        raise ValueError("should name x, y and z, and may name intensity, ring and time, once each")
    return names


class CloudKeys(Section):
    """Each is a field of `ReaderOptions` too."""

    columns: Annotated[Names, AfterValidator(_cloud_columns)] | None = None
    """Folders of BIN or NPY: each value's name, `_` to skip it. Default: `[x, y, z, intensity]`."""
    dtype: Literal["float32", "float64"] | None = None
    """Folders of BIN: the values' type. Default: `float32`."""
    coordinates: Literal["lidar", "world"] | None = None
    """The frame that the points are in. Default: `lidar`, which is checked."""
    point_units: Unit | None = None
    """The points' unit of length. Default: `m`, which is checked."""
    point_axes: Axes | None = None
    """Where the points' x, y and z point, as `fru` for forward, right, up. Default: as they are."""
    deskewed: bool | None = None
    """Whether the clouds are deskewed already. Default: measured."""
