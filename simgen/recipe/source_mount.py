"""A source's keys that overrule what is measured of its LiDAR's mounting."""

from typing import Annotated

from pydantic import Field

from simgen.recipe.section import Angle, Number, Section


class MountKeys(Section):
    """The LiDAR is rolled, then pitched, then yawed, about the vehicle's axes."""

    lidar_height_m: Annotated[Number, Field(ge=0, le=50)] | None = None
    """The LiDAR's height above the road. Default: the format's, unless the scans show another."""
    lidar_pitch_deg: Annotated[Number, Field(ge=-90, le=90)] | None = None
    """How far the LiDAR's x axis points down. Default: as for the height."""
    lidar_roll_deg: Angle | None = None
    """How far its left side is lifted; 180 is upside down. Default: as for the height."""
    lidar_yaw_deg: Angle | None = None
    """How far it is turned to the left. Default: the format's, unless the drive shows another."""
