"""What a dataset format must offer. Formats register under `simgen.readers` and `.writers`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Protocol

from simgen.log.log import Frame, Log, Sweep
from simgen.log.taxonomy import Taxonomy


class Source(Protocol):
    """A dataset on disk. Nothing but `check` and `Frame.scan` touches a scan or its labels."""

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
        """Raise `SimgenError` if the sizes of the frame's files are wrong. Reads no points."""


class Writer(Protocol):
    """Writes a dataset one scene at a time, in memory that does not grow with their number."""

    taxonomy: Taxonomy
    sweep: Sweep  # where this format's sweeps start, and the moment they are compensated to

    def __init__(self, root: Path, scene_count: int, names: Sequence[str] | None = None) -> None:
        """`names` are the scenes' own, to be kept where the format allows."""

    def scene_name(self, index: int) -> str:
        """What the dataset calls its scene number `index`."""

    def write(self, index: int, log: Log) -> dict[str, str | int]:
        """Write one scene, loading each scan once. Returns each track's id in the dataset."""

    def finish(self) -> None:
        """Join the scenes into a dataset that the official tools open."""
