"""What a dataset format must offer. Formats register under `simgen.readers` and `.writers`."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol, runtime_checkable

from simgen.log.log import Frame, Log, ScanTiming
from simgen.log.taxonomy import Taxonomy

ESTIMATE = "estimate"  # in place of a pose file


@dataclass(frozen=True)
class ReaderOptions:
    """What a recipe says of clouds that leave it open. None is for the reader to find out."""

    columns: tuple[str, ...] | None = None
    dtype: str | None = None
    coordinates: str | None = None
    deskewed: bool | None = None
    poses: str | None = None
    point_units: str | None = None
    point_axes: str | None = None
    time_units: str | None = None
    angle_units: str | None = None
    pair_by: str | None = None
    instantaneous: bool | None = None
    spin: str | None = None
    scan_period_s: float | None = None
    start_azimuth_deg: float | None = None
    rings: int | str | None = None
    lidar_origin: tuple[float, ...] | None = None
    field_of_view_deg: tuple[float, float] | None = None
    other_lidars: str | None = None
    duplicates: str | None = None
    full_intensity: float | None = None

    def given(self) -> dict[str, object]:
        return {key: value for key, value in vars(self).items() if value is not None}


Hints = ReaderOptions  # its name in release 0.1, for plug-ins


class Source(Protocol):
    """A dataset on disk. Nothing but `check` and `Frame.scan` touches a scan or its labels.

    An optional class attribute `version`, by default 1, is part of cache keys.
    """

    def __init__(self, path: Path) -> None: ...

    @staticmethod
    def recognises(path: Path) -> bool:
        """Whether the path looks like this format. Cheap, and never raises."""

    def scenes(self) -> list[str]:
        """The scenes that have scans on disk, in order."""

    def training_scenes(self) -> list[str]:
        """Those of `scenes` that the dataset does not keep for validation or testing."""

    def read(self, scene: str) -> Log:
        """One of `scenes`, with at least one frame."""

    def check(self, frame: Frame, labels: bool) -> None:
        """Raise `SimgenError` if the frame's files are not whole. Reads little of them."""


@runtime_checkable
class Excerpts(Protocol):
    """A source whose `read` leaves out the frames before the first scan and after the last."""

    def read_whole(self, scene: str) -> Log: ...


@runtime_checkable
class ChecksContent(Protocol):
    """A source with files whose sizes do not show whether they are whole."""

    def check_content(self, frame: Frame) -> None: ...


@runtime_checkable
class Measured(Protocol):
    """A source that must learn its sensor from its scans, and so only from those it may open.

    Its `read` gives a stand-in for the rig, and scans that have nothing but their points.
    """

    hints: ReaderOptions

    def has_poses(self, scene: str) -> bool:
        """If not, the poses from `read` are stand-ins too, to be estimated before `measured`."""

    def measured(self, log: Log) -> Log:
        """The log with its rig and whole scans, from the frames that have a loader."""


class Writer(Protocol):
    """Writes a dataset one scene at a time, in memory that does not grow with their number.

    All its state is on disk, so each call may come from a new writer in another process.
    """

    taxonomy: Taxonomy
    sweep: ScanTiming  # where this format's scans start, and the phase they are deskewed to

    def __init__(self, root: Path, scene_count: int, names: Sequence[str] | None = None) -> None:
        """`names` are the scenes' own, to be kept where the format allows."""

    def scene_name(self, index: int) -> str:
        """What the dataset calls its scene number `index`."""

    def write(self, index: int, log: Log) -> dict[str, str | int]:
        """Write one scene, in place of any earlier attempt. Returns each track's id in the dataset.

        Scenes may come in any order, and different ones at once. It loads each scan and then that
        frame's shots, once and in order. A shot that cannot be read is left out with a warning.
        """

    def finish(self) -> None:
        """Join the whole scenes into a dataset that the official tools open, and drop the rest.

        It may be repeated, also after an interruption. No scene can be written after it.
        Flush the joined files to disk before deleting anything that a repeat would need.
        """
