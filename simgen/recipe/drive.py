"""The keys of the closed loop."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from simgen.recipe.section import Names, Number, Section, Trigger, Whole, listed

Cruise = Annotated[Number, Field(ge=1, le=40)]


class BrakingGrid(Section):
    speed_m_s: Annotated[tuple[Cruise, ...], BeforeValidator(listed), Field(min_length=1)]
    """The ego's speeds."""
    trigger_m: Annotated[tuple[Trigger, ...], BeforeValidator(listed), Field(min_length=1)]
    """Each replaces the `trigger_m` of the inserted objects that have one."""


class Drive(Section):
    scenes: Names | None = None
    """The first source's scenes to drive in. Default: the sources'; for training, a quarter."""
    world: Literal["fitted", "exact"] = "fitted"
    """What is scanned there. Only a synthetic street can be `exact`."""
    steps: Annotated[Whole, Field(ge=1, le=10_000_000)] = 1200
    """Training steps of each policy."""
    seeds: Annotated[Whole, Field(ge=1, le=100)] = 1
    """Trainings of each policy."""
    steering_noise: Annotated[Number, Field(ge=0, le=1)] = 0.3
    """The largest error in the noisy drives, as a share of full lock."""
    sweep: BrakingGrid | None = None
    """In place of training, tests a braking policy at every speed and distance."""
