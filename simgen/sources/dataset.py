"""Opening a dataset with the reader of its format."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Protocol, runtime_checkable

from simgen import plugins
from simgen.demo.bends import is_bends
from simgen.errors import SimgenError, listing
from simgen.files import expanded
from simgen.log.formats import ESTIMATE, ChecksContent, Excerpts, Measured, ReaderOptions, Source
from simgen.log.log import Log
from simgen.progress import logger
from simgen.recipe.loading import DEMO
from simgen.recipe.source import FrameRange, SourceSpec
from simgen.sources import unreadable
from simgen.sources.box_corrections import with_corrected_boxes
from simgen.sources.mounting import with_measured_mount
from simgen.sources.odometry import with_estimated_poses
from simgen.sources.pose_corrections import with_corrected_poses
from simgen.storage.output import refuse_unfinished

FOLDER = "folder"


_FOLDER_KEYS = ("columns", "dtype", "coordinates", "deskewed", "poses")


@runtime_checkable
class _ClassifiesBoxes(Protocol):
    """A source whose boxes take their classes from the point labels that a log may open."""

    def with_box_classes(self, log: Log) -> Log: ...


@dataclass(frozen=True, eq=False)
class Dataset:
    """A scene goes from `listed`, which opens no scan, through `posed` to `measured`."""

    path: Path
    format: str
    source: Source
    keys: SourceSpec

    @classmethod
    def open(cls, path: Path, format: str = "auto") -> "Dataset":
        return cls.of(SourceSpec(path=path, format=format), format_key=None)

    @classmethod
    def of(cls, keys: SourceSpec, format_key: str | None = "sources.format") -> "Dataset":
        path, format = keys.path, keys.format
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
            as_folder = any(getattr(keys, key) is not None for key in _FOLDER_KEYS)
            format = FOLDER if as_folder and _recognises(FOLDER, path) else _recognise(path)
            # Which scans these keys forbid shows only once the log is listed.
            restricted = keys.holdout or keys.frames != FrameRange()
            format = _confirmed(format, path, may_open=not restricted)
        dataset = cls(path, format, plugins.load("readers", format)(path), keys)
        given = dataset.options.given()
        if isinstance(dataset.source, Measured):
            dataset.source.hints = dataset.options
        elif format != DEMO and (foreign := [k for k in given if given[k] != ESTIMATE]):
            raise SimgenError(
                f"{path}: `{min(foreign)}` is for a folder of clouds, not for {format}. "
                f"Remove it, or set `format: {FOLDER}`."
            )
        return dataset

    @property
    def options(self) -> ReaderOptions:
        return reader_options(self.keys)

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
        return self.measured(self.posed(self.listed(scene)))

    def listed(self, scene: str, whole: bool = False) -> Log:
        """With the corrections that the keys ask for. Its rig and poses may still be placeholders.

        `whole` adds the frames before the first scan on disk and after the last.
        """
        source = self.source
        log = (
            source.read_whole(scene)
            if whole and isinstance(source, Excerpts)
            else source.read(scene)
        )
        log = with_corrected_poses(log, self.format, self.keys)
        return with_corrected_boxes(log, self.format, self.keys)

    def estimates_poses(self, scene: str) -> bool:
        if self.keys.poses == ESTIMATE:
            return self.format != DEMO
        return isinstance(self.source, Measured) and not self.source.has_poses(scene)

    def posed(self, log: Log) -> Log:
        """With estimated poses, if it needs them, from the scans that `log` may open."""
        if not self.estimates_poses(log.name):
            return log
        return with_estimated_poses(log, self.options, self.reader_identity)

    def measured(self, log: Log) -> Log:
        """With its sensor and mounting, measured from the scans that `log` may open."""
        if isinstance(self.source, Measured):
            log = self.source.measured(log)
        if isinstance(self.source, _ClassifiesBoxes):
            log = self.source.with_box_classes(log)
        if self.format == FOLDER:
            log = replace(log, rig=replace(log.rig, mount_stated=False))
        return log if self.format == DEMO else with_measured_mount(log, self.keys)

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


def reader_options(keys: SourceSpec) -> ReaderOptions:
    return ReaderOptions(**{key.name: getattr(keys, key.name) for key in fields(ReaderOptions)})


def dataset_path(typed: str | os.PathLike[str]) -> Path:
    """`demo` is the synthetic street, unless there is such a folder, as there is in `out/`."""
    path = expanded(typed)
    return path.absolute() if path == Path(DEMO) and path.is_dir() else path


def _recognise(path: Path) -> str:
    formats = [name for name in plugins.names("readers") if name != DEMO]
    # A folder of clouds is what any dataset is in part, so it is the last resort.
    for name in sorted(formats, key=lambda name: name == FOLDER):
        if _recognises(name, path):
            return name
    message = (
        f"{path}: is no dataset in a format that simgen reads ({listing(formats)}). Give the "
        "dataset's root, such as the folder that holds `v1.0-mini` or `sequences`, or a folder "
        "of PCD, PLY, BIN or NPY clouds."
    )
    unreadable.refuse_unrecognised(path, message)
    raise SimgenError(message)


def _confirmed(format: str, path: Path, may_open: bool) -> str:
    """A built-in reader that goes by files' names alone may have met another format's files."""
    reader = plugins.load("readers", format)
    if plugins.package("readers", format) is None and hasattr(reader, "scan_files"):
        try:
            unreadable.refuse_mistaken(path, reader.scan_files(path), may_open)
        except SimgenError:
            if (plugin := _recognising_plugin(path)) is None:
                raise
            return plugin
    return format


def is_log_file(path: Path) -> bool:
    """Whether a single file is a log, as a Waymo segment is, rather than a cloud or a sensor."""
    return path.suffix.lower() == ".parquet" or _recognising_plugin(path) is not None


def _recognising_plugin(path: Path) -> str | None:
    names = (name for name in plugins.names("readers") if plugins.package("readers", name))
    return next((name for name in names if _recognises(name, path)), None)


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
