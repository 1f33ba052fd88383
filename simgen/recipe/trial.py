"""Trying a recipe that was written for a real log on the synthetic street."""

from typing import Any

from simgen.progress import logger
from simgen.recipe.schema import Recipe
from simgen.recipe.source import Every, FrameRange, SourceSpec

DEMO_SCENES = ("street-0", "street-1")
DEMO_FRAMES = 30


def on_the_demo(recipe: Recipe) -> Recipe:
    drive = recipe.drive
    if not set(drive.scenes or ()) <= set(DEMO_SCENES):
        drive = drive.model_copy(update={"scenes": DEMO_SCENES[1:]})
    sources = tuple(map(_adapted, recipe.sources))
    return recipe.model_copy(update={"sources": sources, "drive": drive})


def _adapted(source: SourceSpec) -> SourceSpec:
    """The source without those of its scenes and frame numbers that the street lacks."""
    changes: dict[str, Any] = {}
    if not set(source.scenes or ()) <= set(DEMO_SCENES):
        changes["scenes"] = None
    if source.frames.first >= DEMO_FRAMES:
        changes["frames"] = FrameRange()
    for key, instead in (("holdout", Every(every=5)), ("labelled", 1.0)):
        numbers = getattr(source, key)
        if isinstance(numbers, tuple) and max(numbers, default=0) >= DEMO_FRAMES:
            changes[key] = tuple(n for n in numbers if n < DEMO_FRAMES) or instead
    if changes:
        logger.warning(
            "The synthetic street has other scenes and frames than the recipe's source, so these "
            "keys are adapted to it: %s.",
            ", ".join(changes),
        )
    return source.model_copy(update=changes | {"format": "auto"})
