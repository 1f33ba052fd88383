"""A source's keys that overrule what is measured of its LiDAR."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from simgen.recipe.section import Angle, Axes, Names, Number, Section, Unit


def _cloud_columns(names: tuple[str, ...]) -> tuple[str, ...]:
    known, used = ("x", "y", "z", "intensity", "ring", "time"), [n for n in names if n != "_"]
    if not set("xyz") <= set(used) <= set(known) or len(set(used)) < len(used):
        raise ValueError("should name x, y and z, and may name intensity, ring and time, once each")
    return names


def _ring_count(value: Any) -> Any:
    if value != "none" and not (type(value) is int and 2 <= value <= 512):
        raise ValueError("should be a whole number from 2 to 512, or `none`")
    return value


def _position_or_pose(values: tuple[float, ...]) -> tuple[float, ...]:
    if len(values) not in (3, 6):
        raise ValueError("should be [x, y, z] or [x, y, z, roll, pitch, yaw]")
    return values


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
    instantaneous: bool | None = None
    """Whether each scan was taken at one instant, as in CARLA. Default: measured."""
    spin: Literal["clockwise", "counterclockwise"] | None = None
    """The LiDAR's spin direction, seen from its own z axis. Default: measured."""
    scan_period_s: Annotated[Number, Field(ge=0.005, le=2)] | None = None
    """The time of one revolution. Default: measured."""
    start_azimuth_deg: Angle | None = None
    """Where a revolution starts, to the left of the LiDAR's x axis. Default: measured."""
    rings: Annotated[int | Literal["none"], BeforeValidator(_ring_count)] | None = None
    """The number of beams, or `none` for a LiDAR without rings. Default: measured."""
    lidar_origin: Annotated[tuple[Number, ...], AfterValidator(_position_or_pose)] | None = None
    """In the clouds' frame: `[x, y, z]` in m, then any roll, pitch, yaw in °. Default: measured."""
    field_of_view_deg: tuple[Angle, Angle] | None = None
    """The azimuths to keep, from right to left, as `[-45, 45]`. Default: measured."""
    other_lidars: Literal["drop", "keep"] | None = None
    """For merged clouds: the points of all but the main LiDAR. Default: `drop` if they are few."""
    duplicates: Literal["drop", "keep"] | None = None
    """Points that a cloud holds twice. Default: `drop` if there are more than 1%."""
    full_intensity: Annotated[Number, Field(gt=0)] | None = None
    """The stored intensity that stands for 1, such as 255. Default: measured."""

    @model_validator(mode="after")
    def _one_timing(self) -> Self:
        if self.instantaneous and (self.deskewed is False or self.scan_period_s):
            raise ValueError("`instantaneous` scans have no `scan_period_s` and need no deskewing")
        return self
