"""Every key of a recipe. The docstrings are the reference manual's text."""

from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    ValidationInfo,
    field_validator,
    model_validator,
)

from simgen.recipe.drive import Drive
from simgen.recipe.origin import Origin
from simgen.recipe.section import (
    Angle,
    Axis,
    Count,
    Length,
    Names,
    Number,
    Reach,
    Section,
    Shift,
    Speed,
    Trigger,
    Whole,
    listed,
    paired,
    rising,
)
from simgen.recipe.sensor import Sensor
from simgen.recipe.source import SourceSpec


class Reconstruction(Section):
    backend: str = "nerf"
    """What the scene is reconstructed as: `nerf`, `surfel` or `mesh`."""
    quality: Literal["draft", "standard", "best"] = "standard"
    """`draft` works about a third as hard as `standard`, and `best` three times as hard."""
    refine_poses: bool = True
    """Align the scans with each other before the fit."""
    planes: bool = True
    """`nerf`: where the returns are flat, rays end on local planes through them."""


class Poses(Section):
    mode: Literal["replay", "holdout", "perturb", "lateral", "file"] = "replay"
    """Where the ego drives."""
    translation_m: tuple[Reach, Reach, Reach] = (3.0, 3.0, 0.2)
    """`perturb`: the largest offset forward, left and up."""
    yaw_deg: Annotated[Number, Field(ge=0, le=180)] = 20.0
    """`perturb`: the largest yaw."""
    pitch_deg: Annotated[Number, Field(ge=0, le=45)] = 5.0
    """`perturb`: the largest tilt."""
    offsets_m: Annotated[
        tuple[Annotated[Number, Field(ge=-20, le=20)], ...],
        BeforeValidator(listed),
        Field(min_length=1),
    ] = (-1.6, 0.0, 1.6)
    """`lateral`: one parallel drive for each, this far to the left."""
    path: Path | None = None
    """`file`: the LiDAR's poses in the source's world frame, in KITTI or TUM form."""

    @model_validator(mode="after")
    def _file_is_named(self) -> Self:
        if self.mode == "file" and self.path is None:
            raise ValueError("`mode: file` needs `path`, the file that holds the poses")
        return self


class Mark(Section):
    along_m: Annotated[Number, Field(ge=-40, le=100_000)]
    """How far along the recorded drive, from its start."""
    left_m: Shift = 0.0
    """How far to the left of it."""
    time_s: Annotated[Number, Field(ge=0, le=3600)] = 0.0
    """When, after the drive's start or the trigger."""
    yaw_deg: Angle | None = None
    """Its yaw, to the left of the drive's heading. Default: it faces the way that it goes."""


class Insertion(Section):
    kind: str = Field(alias="class")
    """Such as `car` or `pedestrian`, or a class's name in the source's taxonomy."""
    count: Annotated[tuple[Count, Count], BeforeValidator(paired), AfterValidator(rising)] = (
        1,
        1,
    )
    """How many in each clip: a number, or `[fewest, most]`."""
    origin: str = Field("bank", alias="from")
    """`bank` (the logs' own objects), `procedural`, or a mesh file or a folder of them."""
    speed_m_s: (
        Annotated[tuple[Speed, Speed], BeforeValidator(paired), AfterValidator(rising)] | None
    ) = None
    """A number, or `[slowest, fastest]`. Default: some stand and some move, as suits the class."""
    size_m: tuple[Length, Length, Length] | None = None
    """Meshes: the length, width and height to scale them to."""
    forward: Axis | None = None
    """Meshes: the axis that points forward. Default: guessed from format and shape."""
    up: Axis | None = None
    """Meshes: the axis that points up. Default: guessed likewise."""
    track: Annotated[tuple[Mark, ...], BeforeValidator(listed)] = ()
    """The places that one object passes, or the one where it stands. Default: drawn by chance."""
    trigger_m: Trigger | None = None
    """The track's clock starts when the ego's front is this far short of its first place."""

    @model_validator(mode="after")
    def _one_way_to_move(self) -> Self:
        if self.track and (self.count != (1, 1) or self.speed_m_s is not None):
            raise ValueError(
                "a `track` is one object's whole way, so remove `count` and `speed_m_s`"
            )
        if self.trigger_m is not None and len(self.track) < 2:
            raise ValueError("`trigger_m` sets an object off, so give it a `track` of two places")
        if any(later.time_s <= mark.time_s for mark, later in pairwise(self.track)):
            raise ValueError("give each place of the `track` a later `time_s` than the one before")
        return self


class Selector(Section):
    kind: str | None = Field(None, alias="class")
    """Objects of this class."""
    id: Names | None = None
    """The objects with these ids, as `simgen inspect` lists them."""
    moving: bool | None = None
    """Objects that move, or with `false` those that never do."""

    @model_validator(mode="after")
    def _selects(self) -> Self:
        if self.kind is None and self.id is None and self.moving is None:
            raise ValueError("say which objects, with `class`, `id` or `moving`")
        return self


class Move(Selector):
    translation_m: tuple[Shift, Shift] = (0.0, 0.0)
    """Forward and left, in the object's own frame. It stays on the ground."""
    yaw_deg: Angle = 0.0
    """Turns the object to the left."""


class Objects(Section):
    insert: Annotated[tuple[Insertion, ...], BeforeValidator(listed)] = ()
    """New objects."""
    remove: Annotated[tuple[Selector, ...], BeforeValidator(listed)] = ()
    """The log's objects to take out. Within an entry, every key must match."""
    move: Annotated[tuple[Move, ...], BeforeValidator(listed)] = ()
    """The log's objects to put elsewhere, chosen as for `remove`."""


class Raydrop(Section):
    model: Literal["unet", "field", "random", "none"] = "unet"
    """What gives each ray its drop probability."""
    sample: bool = True
    """Drop each ray with its probability. `false` keeps the likeliest returns."""
    feature_loss: Literal["none", "rangenet", "image"] = "none"
    """`unet`: a fixed network whose features of generated and real scans should also agree."""
    image_model: Annotated[str, Field(min_length=1)] = "microsoft/resnet-50"
    """`feature_loss: image`: a Hugging Face model's name, or its folder from the working folder."""


class Output(Section):
    format: str | None = None
    """`nuscenes` or `semantickitti`. Default: the source's where we write it, else the latter."""
    path: Path | None = None
    """The dataset's root, from the working folder. Default: `out/` and the recipe's name."""


class Recipe(Section):
    """What to generate, and from what. Only `sources` is required."""

    name: Annotated[str, Field(min_length=1, max_length=100)] = "simgen"
    """Shown in the report. Default: the file's name."""
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] = 0
    """Seeds poses, insertion and sensor effects. A new seed costs no new fit."""
    sources: Annotated[tuple[SourceSpec, ...], BeforeValidator(listed), Field(min_length=1)]
    """The real logs."""
    reconstruction: Reconstruction = Reconstruction()
    """How the scenes are reconstructed."""
    sensor: Sensor = Sensor()
    """The sensor that scans them anew."""
    poses: Poses = Poses()
    """The new drives."""
    objects: Objects = Objects()
    """Changes to the traffic."""
    raydrop: Raydrop = Raydrop()
    """Ray drop."""
    samples: Annotated[Whole, Field(ge=1, le=10_000_000)] | None = None
    """Frames in all. Default: one for each source frame that the mode visits."""
    output: Output = Output()
    """The dataset to write."""
    drive: Drive = Drive()
    """The closed loop, which `simgen run` ignores."""

    _origin: Origin = Origin()

    @field_validator("drive")
    @classmethod
    def _sweep_has_an_event(cls, drive: Drive, earlier: ValidationInfo) -> Drive:
        insertions = earlier.data.get("objects", Objects()).insert
        if drive.sweep and all(insertion.trigger_m is None for insertion in insertions):
            raise ValueError("a `sweep` needs an entry of `objects.insert` with a `trigger_m`")
        return drive

    def as_json(self) -> dict[str, Any]:
        """Every key with its value, spelt as in a recipe file."""
        return self.model_dump(mode="json", by_alias=True)
