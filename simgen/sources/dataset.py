"""Opening a dataset with the reader of its format."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, fields
from pathlib import Path

from simgen import plugins
from simgen.demo.bends import is_bends
from simgen.errors import SimgenError, listing
from simgen.files import expanded
from simgen.log.formats import ChecksContent, Measured, ReaderOptions, Source
from simgen.log.log import Log
from simgen.progress import logger
from simgen.recipe import schema
from simgen.recipe.loading import DEMO
from simgen.sources.odometry import with_estimated_poses
from simgen.storage.output import refuse_unfinished

FOLDER = "folder"
_NO_OPTIONS = ReaderOptions()


@dataclass(frozen=True, eq=False)
class Dataset:
    path: Path
    format: str
    source: Source
    options: ReaderOptions = _NO_OPTIONS

    @classmethod
    def open(
        cls,
        path: Path,
        format: str = "auto",
        options: ReaderOptions = _NO_OPTIONS,
        format_key: str | None = None,
    ) -> "Dataset":
        if format != "auto":
            plugins.check("readers", format, format_key)
        if path == Path(DEMO):
            format = DEMO
        elif not path.exists():
            raise SimgenError(
                f"{path}: does not exist. Check the path, or try `{DEMO}` as the source."
            )
        else:
            refuse_unfinished(path)
        if format == "auto":
            format = FOLDER if options.given() else _recognise(path)
        source = plugins.load("readers", format)(path)
        if isinstance(source, Measured):
            source.hints = options
        elif options.given() and format != DEMO:
            raise SimgenError(
                f"{path}: `{min(options.given())}` is for a folder of clouds, not for {format}. "
                f"Remove it, or set `format: {FOLDER}`."
            )
        return cls(path, format, source, options)

    @property
    def reader_identity(self) -> list[object]:
        """For cache keys. It is empty for the first version of a built-in reader."""
        version, package = (
            getattr(self.source, "version", 1),
            plugins.package("readers", self.format),
        )
        return [] if version == 1 and package is None else [self.format, version, package]

    def read(self, scene: str) -> Log:
        """A whole scene. This is long work if its poses must be estimated."""
        return self.completed(self.source.read(scene))

    def completed(self, log: Log, with_poses: bool = True) -> Log:
        """With what the source leaves to be measured from the scans that `log` may open."""
        if not isinstance(self.source, Measured):
            return log
        if with_poses and not self.source.has_poses(log.name):
            log = with_estimated_poses(log, self.options, self.reader_identity)
        return self.source.measured(log)

    def scenes(self) -> list[str]:
        if not (names := self.source.scenes()):
            raise SimgenError(f"{self.path}: holds no LiDAR scans. Download them into this folder.")
        return names

    def named(self, wanted: Sequence[str]) -> list[str]:
        """The scenes that a user means: `8`, `08` and `"08"` are one sequence."""
        scenes = self.scenes()
        numbers = {name: re.sub(".*_drive_(.*)_sync", r"\1", name) for name in scenes}
        owners = Counter(numbers.values())  # KITTI's drives count anew on each date
        by_number = {
            int(n): name for name, n in numbers.items() if n.isdecimal() and owners[n] == 1
        }
        found = [
            by_number.get(int(n), n) if n.isdecimal() and n not in scenes else n for n in wanted
        ]
        made_up = [name for name in found if self.format == DEMO and is_bends(name)]
        if unknown := [name for name in found if name not in scenes + made_up]:
            raise SimgenError(
                f"{self.path}: has no scans of a scene '{unknown[0]}'. "
                f"Choose from those on disk: {listing(scenes)}."
            )
        return list(dict.fromkeys(found))

    def checked(self, log: Log) -> Log:
        """The log, once all the files that it would open are known to be whole."""
        for frame in log.frames:
            if frame.load is not None:
                self.source.check(frame, frame.labelled)
                if isinstance(self.source, ChecksContent):
                    self.source.check_content(frame)
        return log


def dataset_path(typed: str | os.PathLike[str]) -> Path:
    """`demo` is the synthetic street, unless there is such a folder, as there is in `out/`."""
    path = expanded(typed)
    return path.absolute() if path == Path(DEMO) and path.is_dir() else path


def open_source(wanted: schema.SourceSpec) -> Dataset:
    options = ReaderOptions(
        **{key.name: getattr(wanted, key.name) for key in fields(ReaderOptions)}
    )
    return Dataset.open(wanted.path, wanted.format, options, "sources.format")


def _recognise(path: Path) -> str:
    formats = [name for name in plugins.names("readers") if name != DEMO]
    # A folder of clouds is what any dataset is in part, so it is the last resort.
    for name in sorted(formats, key=lambda name: name == FOLDER):
        if _recognises(name, path):
            return name
    raise SimgenError(
        f"{path}: is no dataset in a format that simgen reads ({listing(formats)}). Give the "
        "dataset's root, such as the folder that holds `v1.0-mini` or `sequences`, or a folder "
        "of PCD, PLY, BIN or NPY clouds."
    )


def _recognises(format: str, path: Path) -> bool:
    """Another package's reader that is broken must not keep the others from being asked."""
    try:
        reader = plugins.load("readers", format)
    except SimgenError as error:
        logger.warning("%s", error)
        return False
    try:
        return bool(reader.recognises(path))
    except Exception as error:
        if plugins.package("readers", format) is None:
            raise
        logger.warning("%s", plugins.failure("readers", format, f"fails on {path}", error))
        return False
