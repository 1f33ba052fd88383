"""Choosing the scenes of a recipe's sources."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

from simgen.errors import SimgenError, listing
from simgen.log.log import Frame, Log
from simgen.progress import logger
from simgen.recipe.source import FrameRange, SourceSpec
from simgen.sources.dataset import Dataset
from simgen.sources.splits import is_held_out, restricted

if TYPE_CHECKING:
    from simgen.labels.projection import Labeller


@dataclass(frozen=True, eq=False)
class Selection:
    """One scene as a recipe allows it: what must not be read has no loader in `log`."""

    dataset: Dataset
    listed: Log  # enough for checks; a folder's rig and poses may still be placeholders
    held_out: tuple[int, ...]
    labeller: "Labeller | None" = None  # of its images

    @cached_property
    def posed(self) -> Log:
        return self.dataset.posed(self.listed)

    @cached_property
    def log(self) -> Log:
        return self.dataset.measured(self.posed)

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


def select(wanted: SourceSpec) -> list[Selection]:
    dataset = Dataset.of(wanted)
    names = dataset.named(wanted.scenes) if wanted.scenes else _default_scenes(dataset)
    selections, unusable = [], []
    for name in names:
        whole = _listed(dataset, name)
        if selection := _restricted(dataset, whole):
            dataset.checked(selection.listed)
            selections.append(selection)
        else:
            unusable.append(whole)
        if len(selections) == wanted.max_scenes:
            break
    if unusable and (wanted.scenes or not selections):
        raise _nothing_left(dataset, unusable[0])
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
    from simgen.labels.labeller import open_labeller

    labeller = open_labeller(wanted.image_labels, [s.listed for s in selections], dataset.scenes())
    return [replace(selection, labeller=labeller) for selection in selections]


def scene_names(dataset: Dataset) -> list[str]:
    """Those that `convert` and `inspect` take: by default all, and not only those for training."""
    keys = dataset.keys
    return (dataset.named(keys.scenes) if keys.scenes else dataset.scenes())[: keys.max_scenes]


def select_scene(dataset: Dataset, name: str) -> Selection:
    """One scene, and all of it unless the keys say otherwise."""
    whole = _listed(dataset, name)
    if not dataset.keys.model_fields_set & {"frames", "holdout", "labelled"}:
        return Selection(dataset, whole, ())
    if (selection := _restricted(dataset, whole)) is None:
        raise _nothing_left(dataset, whole)
    _check_listed_frames(dataset, [selection.listed], dataset.keys)
    return selection


def _listed(dataset: Dataset, name: str) -> Log:
    # A held-out frame needs its pose even if its scan, the first or the last, is not on disk.
    return dataset.listed(name, whole=bool(dataset.keys.holdout))


def _restricted(dataset: Dataset, whole: Log) -> Selection | None:
    if (log := restricted(whole, _counted(dataset.keys, whole))) is None:
        return None
    held_out = tuple(frame.number for frame in log.frames if is_held_out(frame, dataset.keys))
    return Selection(dataset, log, held_out)


def _nothing_left(dataset: Dataset, whole: Log) -> SimgenError:
    numbers = [frame.number for frame in whole.keyframes if frame.load]
    return SimgenError(
        f"{dataset.path}: `frames` and `holdout` leave no scan of {whole.name} to fit. "
        f"Its scans run from {numbers[0]} to {numbers[-1]}: widen the choice."
    )


def _counted(wanted: SourceSpec, log: Log) -> SourceSpec:
    """The source with `frames.count` turned into a last frame for this log."""
    span = wanted.frames
    numbers = [f.number for f in log.keyframes if f.load and f.number >= span.first]
    if span.count is None or not numbers:
        return wanted
    last = numbers[0] + span.count - 1
    span = FrameRange(first=span.first, last=min(last, last if span.last is None else span.last))
    return wanted.model_copy(update={"frames": span})


def _default_scenes(dataset: Dataset) -> list[str]:
    if names := dataset.source.training_scenes():
        return names
    names = dataset.scenes()
    logger.warning(
        "%s: holds no training scenes, so those kept for validation or testing are used: %s.",
        *(dataset.path, listing(names)),
    )
    return names


def _check_listed_frames(dataset: Dataset, logs: list[Log], wanted: SourceSpec) -> None:
    numbers = {frame.number for log in logs for frame in log.keyframes}
    for key, listed in (("holdout", wanted.holdout), ("labelled", wanted.labelled)):
        if isinstance(listed, tuple) and (unknown := set(listed) - numbers):
            raise SimgenError(
                f"{dataset.path}: `{key}` names frame {min(unknown)}, but the chosen frames run "
                f"from {min(numbers)} to {max(numbers)}. Change `{key}` or `frames`."
            )
