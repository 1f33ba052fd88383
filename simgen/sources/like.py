"""The few scans of a `sensor.like` log from which its sensor is measured."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from simgen.errors import SimgenError
from simgen.log.log import Frame
from simgen.progress import logger
from simgen.recipe.source import SourceSpec
from simgen.sources.dataset import Dataset
from simgen.sources.selection import Selection

_FEWEST_SCANS = 3
_MOST_SCANS, _MOST_SCENES = 16, 4
_MOST_FRAMES = 100  # of a scene, which bounds the work if its poses must be estimated

T = TypeVar("T")


def like_scenes(path: Path) -> list[Selection]:
    """Scenes from all over the dataset, without their labels and boxes."""
    dataset = Dataset.of(SourceSpec(path=path), format_key=None)
    selections = []
    for name in _spread(dataset.scenes(), _MOST_SCENES):
        log = dataset.listed(name)
        scanned = [n for n, frame in enumerate(log.frames) if frame.load]
        frames = log.frames[: scanned[:_MOST_FRAMES][-1] + 1] if scanned else ()
        bare = (replace(f, labelled=False, label_files=(), boxes=(), shots=()) for f in frames)
        if frames:
            log = dataset.checked(replace(log, frames=tuple(bare)))
            selections.append(Selection(dataset, log, ()))
    count = sum(frame.load is not None for s in selections for frame in s.listed.frames)
    if count < _FEWEST_SCANS:
        raise SimgenError(
            f"{path}: is too short to measure a sensor from. It needs at least {_FEWEST_SCANS} "
            f"scans of a street, and has {count}. Give a longer log; it needs no labels."
        )
    return selections


def check_guesses(scenes: Sequence[Selection]) -> None:
    """A sensor that is misread would be imitated wrongly."""
    path, guesses = scenes[0].dataset.path, [g for scene in scenes for g in scene.log.guesses]
    advice = "To give the log a source's keys, `simgen convert` it with `--set` first."
    for guess in guesses:
        if guess.refusal:
            raise SimgenError(f"{path}: {guess.refusal} {advice}")
    for warning in dict.fromkeys(guess.warning for guess in guesses if guess.warning):
        logger.warning("sensor.like: %s", warning)


def sampled_frames(selection: Selection, scenes: int) -> list[Frame]:
    """This scene's share of the scans."""
    return _spread(selection.readable, _MOST_SCANS // scenes)


def _spread(items: list[T], most: int) -> list[T]:
    count = min(most, len(items))
    return [items[n * len(items) // count] for n in range(count)]
