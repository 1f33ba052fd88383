"""A recipe's `sensor` section."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Discriminator,
    Field,
    JsonValue,
    SerializerFunctionWrapHandler,
    Tag,
    model_serializer,
    model_validator,
)

from simgen.recipe.section import Angle, Number, Section, Shift, Whole, form, listed

Pixels = Annotated[Whole, Field(ge=16, le=8192)]
Focal = Annotated[Number, Field(ge=1, le=100_000)]


class Mount(Section):
    translation_m: tuple[Shift, Shift, Shift] = (0.0, 0.0, 0.0)
    """From the source's LiDAR to the new sensor: forward, left and up on the vehicle."""
    yaw_deg: Angle = 0.0
    """Turns the sensor to the left."""
    pitch_deg: Angle = 0.0
    """Tilts the sensor's front down."""
    roll_deg: Angle = 0.0
    """Lifts the sensor's left side."""


class BeamTable(Section):
    elevations_deg: Annotated[
        tuple[Annotated[Number, Field(gt=-90, lt=90)], ...], Field(min_length=1, max_length=512)
    ]
    """Each beam's angle above the horizon, in any order."""
    azimuth_offsets_deg: tuple[Angle, ...] | None = None
    """Each beam's angle to the left of its column."""
    heights_m: tuple[Annotated[Number, Field(ge=-1, le=1)], ...] | None = None
    """Where each beam leaves the axis, above the sensor's origin."""
    columns: Annotated[Whole, Field(ge=16, le=16384)] = 1024
    """Firings in one revolution."""
    rate_hz: Annotated[Number, Field(ge=1, le=100)] = 10.0
    """Revolutions in one second."""

    @model_validator(mode="after")
    def _one_for_each_beam(self) -> Self:
        for key in ("azimuth_offsets_deg", "heights_m"):
            if (values := getattr(self, key)) and len(values) != len(self.elevations_deg):
                raise ValueError(f"`{key}` needs one value for each of `elevations_deg`")
        return self


class NewCamera(Section):
    name: Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_-]{0,39}$")]
    """Letters, digits, `_` and `-`. In nuScenes, `left` becomes the channel `CAM_LEFT`."""
    size_px: tuple[Pixels, Pixels] = (1600, 900)
    """Width and height, before `image_scale`."""
    fov_deg: Annotated[Number, Field(ge=1, le=150)] | None = None
    """The view's width. Default: 70."""
    intrinsics_px: tuple[Focal, Focal, Number, Number] | None = None
    """`[fx, fy, cx, cy]` as in OpenCV, in place of `fov_deg`."""
    mount: Mount = Mount()
    """From the source's LiDAR to the camera, which looks forward unless it is turned."""

    @model_validator(mode="after")
    def _one_lens(self) -> Self:
        if self.fov_deg is not None and self.intrinsics_px is not None:
            raise ValueError("give `fov_deg` or `intrinsics_px`, not both")
        return self


class EffectSpec(Section):
    name: str
    """As an installed package registers it under `simgen.effects`."""
    options: dict[str, JsonValue] = Field(default_factory=dict)
    """The effect's own keys. Default: none."""

    @model_validator(mode="before")
    @classmethod
    def _name_alone(cls, keys: Any) -> Any:
        return {"name": keys} if isinstance(keys, str) else keys


class Sensor(Section):
    lidar: Annotated[
        Annotated[str, Tag("<value>")] | Annotated[BeamTable, Tag("<keys>")],
        Discriminator(
            form,
            custom_error_type="form",
            custom_error_message="should be a name, a file, or a table with `elevations_deg`",
        ),
    ] = "source"
    """`source` (fitted), `hdl32e`, `hdl64e`, `vlp16`, `os1-128`, a calibration file, or a table."""
    like: Path | None = None
    """A log of another sensor, whose beams, height, intensity and noise the scans get."""
    min_range_m: Annotated[Number, Field(ge=0, le=500)] | None = None
    """Nearer surfaces give no return. Default: 1 m."""
    max_range_m: Annotated[Number, Field(gt=0, le=500)] | None = None
    """Farther surfaces give no return. Default: the sensor's own limit."""
    noise: Literal["source", "none"] | None = None
    """Range and intensity noise. Default: that of `like` or the source, with `raydrop.sample`."""
    beam_errors: bool = True
    """Each beam of the source, or of `like`, has the errors that were measured for it."""
    range_noise_m: Annotated[Number, Field(ge=0, le=1)] = 0.0
    """The deviation of Gaussian noise along each ray, in place of the measured range noise."""
    speckle: bool = False
    """Intensity noise with one scale for each class, in place of the measured one."""
    effects: Annotated[tuple[EffectSpec, ...], BeforeValidator(listed)] = ()
    """Sensor effects from plug-ins, applied in this order after ray drop and noise."""
    mount: Mount = Mount()
    """Moves the LiDAR on the vehicle."""
    cameras: Annotated[
        tuple[
            Annotated[
                Annotated[str, Tag("<value>")] | Annotated[NewCamera, Tag("<keys>")],
                Discriminator(
                    form,
                    custom_error_type="form",
                    custom_error_message="should be a camera's name, or keys with `name`",
                ),
            ],
            ...,
        ],
        BeforeValidator(listed),
        Field(max_length=32),
    ] = ()
    """`source` for all the log's cameras, or a list of their names and of new cameras."""
    image_scale: Annotated[Number, Field(ge=0.02, le=4)] = 1.0
    """Scales the width and the height of every image."""

    @property
    def takes_beams_of_like(self) -> bool:
        return self.like is not None and "lidar" not in self.model_fields_set

    @property
    def takes_height_of_like(self) -> bool:
        return self.like is not None and "translation_m" not in self.mount.model_fields_set

    @model_serializer(mode="wrap")
    def _without_what_like_decides(self, dump: SerializerFunctionWrapHandler) -> Any:
        """Written out, those defaults would overrule `like` when the recipe is read again."""
        keys = dump(self)
        if self.takes_beams_of_like:
            keys.pop("lidar", None)
        if self.takes_height_of_like:
            keys.get("mount", {}).pop("translation_m", None)
        return keys
