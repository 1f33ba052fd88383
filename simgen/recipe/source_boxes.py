"""A source's keys that say how its boxes are to be read."""

from typing import Annotated, Any, Literal

from pydantic import Field

from simgen.recipe.section import Angle, Axes, Number, Section, Unit, Whole

SizeOrder = Literal["lwh", "wlh", "hwl", "lhw", "whl", "hlw"]


class BoxKeys(Section):
    ignore_boxes: bool = False
    """Read the log as if it had no boxes."""
    box_coordinates: Literal["world", "ego", "lidar"] | None = None
    """The frame that the boxes are in. Default: the format's."""
    box_axes: Axes = "flu"
    """Where the boxes' x, y and z point in that frame: `fru` mirrors y, and `rdf` is a camera's."""
    box_units: Unit = "m"
    """The unit of the boxes' positions and sizes."""
    box_origin: Literal["centre", "bottom"] | None = None
    """The point of a box that its position gives. Default: the format's."""
    box_size_order: SizeOrder | None = None
    """The order of length, width and height in the files. Default: the format's."""
    box_size_scale: Annotated[Number, Field(gt=0, le=1000)] = 1.0
    """Multiplies the sizes: 2 for half extents."""
    box_quaternion_order: Literal["xyzw", "wxyz"] | None = None
    """Of the boxes' quaternions. Default: the format's."""
    box_yaw_scale: Annotated[Number, Field(ge=-60, le=60)] = 1.0
    """Multiplies the yaws: -1 if they run clockwise, 57.296 if radians were taken for degrees."""
    box_yaw_offset_deg: Angle = 0.0
    """Is then added to the yaws."""
    box_frame_offset: Annotated[Whole, Field(ge=-100, le=100)] = 0
    """Each keyframe takes the boxes that are listed for this many keyframes later."""

    @property
    def given_box_keys(self) -> dict[str, Any]:
        return self.model_dump(include=set(BoxKeys.model_fields), exclude_defaults=True)
