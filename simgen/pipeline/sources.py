"""Opening a recipe's sources, and deciding which of their files may be read."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from simgen import plugins
from simgen.errors import SimgenError, listing
from simgen.log.formats import Source
from simgen.log.log import Frame, Log
from simgen.progress import logger
from simgen.recipe import schema
from simgen.recipe.loading import DEMO


@dataclass(frozen=True, eq=False)
class Dataset:
    path: Path
    format: str
    source: Source

    @classmethod
    def open(cls, path: Path, format: str = "auto") -> "Dataset":
        if path == Path(DEMO):
            format = DEMO
        elif not path.exists():
            raise SimgenError(
                f"{path}: does not exist. Check the path, or try `{DEMO}` as the source."
            )
        elif format == "auto":
            format = _recognise(path)
        return cls(path, format, plugins.load("readers", format)(path))

    def named(self, wanted: Sequence[str]) -> list[str]:
        """The scenes that a user means: `8`, `08` and `"08"` are one sequence."""
        scenes = self.source.scenes()
        by_number = {int(name): name for name in scenes if name.isdecimal()}
        found = [
            by_number.get(int(n), n) if n.isdecimal() and n not in scenes else n for n in wanted
        ]
        if unknown := [name for name in found if name not in scenes]:
            raise SimgenError(
                f"{self.path}: has no scans of a scene '{unknown[0]}'. "
                f"Choose from those on disk: {listing(scenes)}."
            )
        return list(dict.fromkeys(found))

    def checked(self, log: Log) -> Log:
        """The log, once the sizes of all the files that it would open are right."""
        for frame in log.frames:
            if frame.load is not None:
                self.source.check(frame, frame.labelled)
        return log


@dataclass(frozen=True, eq=False)
class Selection:
    """One scene as a recipe allows it: what must not be read has no loader in `log`."""

    dataset: Dataset
    log: Log
    held_out: tuple[int, ...]

    @property
    def readable(self) -> list[Frame]:
        return [frame for frame in self.log.frames if frame.load is not None]

    @property
    def labelled(self) -> bool:
        return any(frame.labelled for frame in self.log.frames)

    def visited(self, mode: str) -> list[Frame]:
        held_out = set(self.held_out)
        keyframes = self.log.keyframes
        return [f for f in keyframes if f.number in held_out or (f.load and mode != "holdout")]


def select(wanted: schema.Source) -> list[Selection]:
    dataset = Dataset.open(wanted.path, wanted.format)
    names = dataset.named(wanted.scenes) if wanted.scenes else _default_scenes(dataset)
    if wanted.max_scenes and len(names) < wanted.max_scenes and not wanted.scenes:
        logger.warning(
            "%s: the recipe allows %d scenes, but only %d can be used: %s. Going on with those.",
            *(dataset.path, wanted.max_scenes, len(names), listing(names)),
        )
    logs = [dataset.source.read(name) for name in names[: wanted.max_scenes]]
    for key, listed in (("holdout", wanted.holdout), ("labelled", wanted.labelled)):
        if isinstance(listed, tuple):
            _check_frames_exist(dataset, logs, wanted.frames, key, listed)
    return [_restrict(dataset, log, wanted) for log in logs]


def _recognise(path: Path) -> str:
    formats = [name for name in plugins.names("readers") if name != DEMO]
    # A folder of clouds is what any dataset is in part, so it is the last resort.
    for name in sorted(formats, key=lambda name: name == "folder"):
        if plugins.load("readers", name).recognises(path):
            return name
    raise SimgenError(
        f"{path}: is no dataset in a format that simgen reads ({listing(formats)}). Give the "
        "dataset's root, such as the folder that holds `v1.0-mini` or `sequences`."
    )


def _default_scenes(dataset: Dataset) -> list[str]:
    if names := dataset.source.training_scenes():
        return names
    if not (names := dataset.source.scenes()):
        raise SimgenError(f"{dataset.path}: holds no LiDAR scans. Download them into this folder.")
    logger.warning(
        "%s: holds no training scenes, so those kept for validation or testing are used: %s.",
        *(dataset.path, listing(names)),
    )
    return names


def _within(frame: Frame, frames: schema.FrameRange) -> bool:
    after_first = frame.number > frames.first or (frame.number == frames.first and frame.keyframe)
    return after_first and (frames.last is None or frame.number <= frames.last)


def _check_frames_exist(
    dataset: Dataset, logs: list[Log], frames: schema.FrameRange, key: str, listed: Sequence[int]
) -> None:
    numbers = {frame.number for log in logs for frame in log.frames if _within(frame, frames)}
    if numbers and (unknown := sorted(set(listed) - numbers)):
        raise SimgenError(
            f"{dataset.path}: `{key}` names frame {unknown[0]}, but the chosen frames run from "
            f"{min(numbers)} to {max(numbers)}. Change `{key}` or `frames`."
        )


def _restrict(dataset: Dataset, log: Log, wanted: schema.Source) -> Selection:
    frames = [frame for frame in log.frames if _within(frame, wanted.frames)]
    keyframes = [frame for frame in frames if frame.keyframe]
    if isinstance(rule := wanted.holdout, schema.Every):
        hidden = set(keyframes[rule.every // 2 :: rule.every])
    else:
        hidden = {frame for frame in keyframes if frame.number in rule}
    if not any(frame.load and frame not in hidden for frame in keyframes):
        raise SimgenError(
            f"{dataset.path}: `frames` and `holdout` leave no scan of {log.name} to fit. Its "
            f"frames run from {log.frames[0].number} to {log.frames[-1].number}: widen the choice."
        )
    candidates = [frame for frame in keyframes if frame.labelled and frame not in hidden]
    labelled = _labelled(candidates, wanted.labelled)

    def allowed(frame: Frame) -> Frame:
        if frame in hidden:
            return replace(frame, load=None, scan_file=None, labelled=False, label_files=())
        return frame if frame in labelled else replace(frame, labelled=False, label_files=())

    log = dataset.checked(replace(log, frames=tuple(map(allowed, frames))))
    return Selection(dataset, log, tuple(sorted(frame.number for frame in hidden)))


def _labelled(candidates: list[Frame], rule: float | tuple[int, ...]) -> set[Frame]:
    if isinstance(rule, tuple):
        return {frame for frame in candidates if frame.number in rule}
    count = max(1, round(rule * len(candidates))) if rule and candidates else 0
    return {
        candidates[int(at)] for at in (np.arange(count) + 0.5) * len(candidates) / max(count, 1)
    }
