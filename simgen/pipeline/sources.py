"""Opening a recipe's sources, and choosing their scenes."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from simgen import plugins
from simgen.demo.bends import is_bends
from simgen.errors import SimgenError, listing
from simgen.files import expanded
from simgen.log.formats import ChecksContent, Excerpts, Hints, Measured, Source
from simgen.log.log import Frame, Log
from simgen.pipeline.frames import is_held_out, restricted
from simgen.pipeline.odometry import with_estimated_poses
from simgen.pipeline.output import refuse_unfinished
from simgen.progress import logger
from simgen.recipe import schema
from simgen.recipe.loading import DEMO

if TYPE_CHECKING:
    from simgen.labels.hints import Labeller

FOLDER = "folder"
_NO_HINTS = Hints()


@dataclass(frozen=True, eq=False)
class Dataset:
    path: Path
    format: str
    source: Source
    hints: Hints = _NO_HINTS

    @classmethod
    def open(
        cls,
        path: Path,
        format: str = "auto",
        hints: Hints = _NO_HINTS,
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
            format = FOLDER if hints.given() else _recognise(path)
        source = plugins.load("readers", format)(path)
        if isinstance(source, Measured):
            source.hints = hints
        elif hints.given() and format != DEMO:
            raise SimgenError(
                f"{path}: `{min(hints.given())}` is for a folder of clouds, not for {format}. "
                f"Remove it, or set `format: {FOLDER}`."
            )
        return cls(path, format, source, hints)

    def read(self, scene: str) -> Log:
        """A whole scene. This is long work if its poses must be estimated."""
        return self.completed(self.source.read(scene))

    def completed(self, log: Log, with_poses: bool = True) -> Log:
        """With what the source leaves to be measured from the scans that `log` may open."""
        if not isinstance(self.source, Measured):
            return log
        if with_poses and not self.source.has_poses(log.name):
            log = with_estimated_poses(log, self.hints)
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


@dataclass(frozen=True, eq=False)
class Selection:
    """One scene as a recipe allows it: what must not be read has no loader in `log`."""

    dataset: Dataset
    listed: Log  # enough for checks; a folder's rig and poses may still be stand-ins
    held_out: tuple[int, ...]
    labeller: "Labeller | None" = None  # of its images

    @cached_property
    def log(self) -> Log:
        return self.dataset.completed(self.listed)

    @property
    def readable(self) -> list[Frame]:
        return [frame for frame in self.log.frames if frame.load is not None]

    @property
    def labelled(self) -> bool:
        return self.has_point_labels or self.labeller is not None

    @property
    def has_point_labels(self) -> bool:
        return any(frame.labelled for frame in self.listed.frames)

    def visited(self, mode: str) -> list[Frame]:
        held_out = set(self.held_out)
        keyframes = self.log.keyframes
        return [f for f in keyframes if f.number in held_out or (f.load and mode != "holdout")]


def dataset_path(typed: str | os.PathLike[str]) -> Path:
    """`demo` is the synthetic street, unless there is such a folder, as there is in `out/`."""
    path = expanded(typed)
    return path.absolute() if path == Path(DEMO) and path.is_dir() else path


def open_source(wanted: schema.Source) -> Dataset:
    hints = Hints(**{key.name: getattr(wanted, key.name) for key in fields(Hints)})
    return Dataset.open(wanted.path, wanted.format, hints, "sources.format")


def select(wanted: schema.Source) -> list[Selection]:
    dataset = open_source(wanted)
    names = dataset.named(wanted.scenes) if wanted.scenes else _default_scenes(dataset)
    selections, unusable = [], []
    for name in names:
        whole = _read(dataset, name, wanted)
        if log := restricted(whole, _counted(wanted, whole)):
            held_out = tuple(frame.number for frame in log.frames if is_held_out(frame, wanted))
            selections.append(Selection(dataset, dataset.checked(log), held_out))
        else:
            unusable.append(whole)
        if len(selections) == wanted.max_scenes:
            break
    if unusable and (wanted.scenes or not selections):
        numbers = [frame.number for frame in unusable[0].keyframes if frame.load]
        raise SimgenError(
            f"{dataset.path}: `frames` and `holdout` leave no scan of {unusable[0].name} to fit. "
            f"Its scans run from {numbers[0]} to {numbers[-1]}: widen the choice."
        )
    _check_listed_frames(dataset, [selection.listed for selection in selections], wanted)
    if unusable:
        logger.warning(
            "%s: left out, as `frames` and `holdout` leave them no scan to fit: %s.",
            *(dataset.path, listing(log.name for log in unusable)),
        )
    if not wanted.scenes and len(selections) < (wanted.max_scenes or 0):
        logger.warning(
            "%s: the recipe allows %d scenes, but only %d can be used: %s. Going on with those.",
            *(dataset.path, wanted.max_scenes, len(selections)),
            listing(selection.listed.name for selection in selections),
        )
    if wanted.image_labels is None:
        return selections
    from simgen.pipeline.image_labels import open_labeller

    labeller = open_labeller(wanted.image_labels, [s.listed for s in selections], dataset.scenes())
    return [replace(selection, labeller=labeller) for selection in selections]


def _counted(wanted: schema.Source, log: Log) -> schema.Source:
    """The source with `frames.count` turned into a last frame for this log."""
    span = wanted.frames
    numbers = [f.number for f in log.keyframes if f.load and f.number >= span.first]
    if span.count is None or not numbers:
        return wanted
    last = numbers[0] + span.count - 1
    span = schema.FrameRange(
        first=span.first, last=min(last, last if span.last is None else span.last)
    )
    return wanted.model_copy(update={"frames": span})


def _read(dataset: Dataset, name: str, wanted: schema.Source) -> Log:
    """A held-out frame needs its pose even if its scan, the first or the last, is not on disk."""
    if wanted.holdout and isinstance(dataset.source, Excerpts):
        return dataset.source.read_whole(name)
    return dataset.source.read(name)


def _recognise(path: Path) -> str:
    formats = [name for name in plugins.names("readers") if name != DEMO]
    # A folder of clouds is what any dataset is in part, so it is the last resort.
    for name in sorted(formats, key=lambda name: name == FOLDER):
        if plugins.load("readers", name).recognises(path):
            return name
    raise SimgenError(
        f"{path}: is no dataset in a format that simgen reads ({listing(formats)}). Give the "
        "dataset's root, such as the folder that holds `v1.0-mini` or `sequences`, or a folder "
        "of PCD, PLY, BIN or NPY clouds."
    )


def _default_scenes(dataset: Dataset) -> list[str]:
    if names := dataset.source.training_scenes():
        return names
    names = dataset.scenes()
    logger.warning(
        "%s: holds no training scenes, so those kept for validation or testing are used: %s.",
        *(dataset.path, listing(names)),
    )
    return names


def _check_listed_frames(dataset: Dataset, logs: list[Log], wanted: schema.Source) -> None:
    numbers = {frame.number for log in logs for frame in log.keyframes}
    for key, listed in (("holdout", wanted.holdout), ("labelled", wanted.labelled)):
        if isinstance(listed, tuple) and (unknown := set(listed) - numbers):
            raise SimgenError(
                f"{dataset.path}: `{key}` names frame {min(unknown)}, but the chosen frames run "
                f"from {min(numbers)} to {max(numbers)}. Change `{key}` or `frames`."
            )
