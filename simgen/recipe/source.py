"""The keys of one of a recipe's `sources`."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Discriminator,
    Field,
    Tag,
    model_validator,
)

from simgen.recipe.section import (
    Axes,
    FrameNumber,
    Names,
    Number,
    Section,
    Unit,
    Whole,
    form,
)
from simgen.recipe.source_boxes import BoxKeys
from simgen.recipe.source_mount import MountKeys
from simgen.recipe.source_poses import PoseFileKeys
from simgen.recipe.source_sensor import CloudKeys


class FrameRange(Section):
    first: FrameNumber = 0
    """The first frame to use."""
    last: FrameNumber | None = None
    """The last frame to use."""
    count: Annotated[Whole, Field(ge=1)] | None = None
    """Use at most this many frames, from the first whose scan is on disk."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.last is not None and self.last < self.first:
            raise ValueError("`last` must not come before `first`")
        return self


class Every(Section):
    every: Annotated[Whole, Field(ge=2)]
    """Hold out the middle one of every so many frames: 10 gives 5, 15, 25 and so on."""


class ImageLabels(Section):
    path: Path | None = None
    """A folder of PNG label images, named like the log's images. Default: a model labels them."""
    model: Annotated[str, Field(min_length=1)] | None = None
    """A Hugging Face segmentation model's name or folder. Default: a Cityscapes SegFormer."""
    classes: dict[str, str] | None = None
    """A class for each pixel value, `"#rrggbb"` colour or model's label. Default: Cityscapes'."""

    @model_validator(mode="after")
    def _one_origin(self) -> Self:
        if self.path is not None and self.model is not None:
            raise ValueError("give `path` or `model`, not both")
        return self


class _Choice(Section):
    """What is read."""

    path: Path
    """The dataset's folder, or `demo` for the synthetic street. `~` and `${VARIABLES}` expand."""
    format: str = "auto"
    """`nuscenes`, `semantickitti`, `kitti_raw`, `kitti360`, `waymo` or `folder`; `auto` tells."""
    scenes: Names | None = None
    """Scenes by name; `sequences` means the same. Default: the training scenes that are on disk."""
    max_scenes: Annotated[Whole, Field(ge=1)] | None = None
    """Use at most this many scenes."""
    frames: FrameRange = FrameRange()
    """The part of each scene to use, ends included."""
    holdout: Annotated[
        Annotated[tuple[FrameNumber, ...], Tag("<list>")] | Annotated[Every, Tag("<keys>")],
        Discriminator(form),
        BeforeValidator(lambda value: value if form(value) != "<value>" else [value]),
    ] = ()
    """Frames whose scans, labels and images are never opened: a list, or `{every: 5}`."""
    labelled: Annotated[
        Annotated[Number, Field(ge=0, le=1), Tag("<value>")]
        | Annotated[tuple[FrameNumber, ...], Tag("<list>")],
        Discriminator(
            form, custom_error_type="form", custom_error_message="should be a share or a list"
        ),
    ] = 1.0
    """The share of frames whose point labels may be read, evenly spread, or a list of frames."""
    image_labels: ImageLabels | None = None
    """Takes classes from the log's images too: a folder, or a model. `{}` is the default model."""


class SourceSpec(BoxKeys, PoseFileKeys, MountKeys, CloudKeys, _Choice):
    poses: str | None = None
    """`estimate` for KISS-ICP, or a folder's pose file. Default: `poses.txt` if there is one."""
    pose_units: Unit = "m"
    """The unit of the poses' positions."""
    pose_axes: Axes = "flu"
    """Where the poses' axes point on the LiDAR: a camera's are `rdf`, right, down, forward."""
    poses_inverted: bool = False
    """Whether the poses take points from the world to the LiDAR."""
    quaternion_order: Literal["xyzw", "wxyz"] | None = None
    """Of the poses' quaternions, where no header names them. Default: the format's."""
    time_offset_s: Annotated[Number, Field(ge=-60, le=60)] = 0.0
    """Each scan takes the pose of this much later."""
    skip_checks: bool = False
    """Go on with a warning where poses, boxes or the fit fail their checks."""

    @model_validator(mode="before")
    @classmethod
    def _other_spellings(cls, keys: Any) -> Any:
        if isinstance(keys, str | Path):
            return {"path": keys}
        if isinstance(keys, dict) and "sequences" in keys:
            if keys.get("scenes") is not None and keys["sequences"] is not None:
                raise ValueError("`scenes` and `sequences` mean the same, so give only one")
            rest = {key: value for key, value in keys.items() if key != "sequences"}
            return rest if keys["sequences"] is None else rest | {"scenes": keys["sequences"]}
        return keys
