"""An object in a scene: where it is, and what it looks like."""

from dataclasses import dataclass

import numpy as np

from simgen.actors.track import Track
from simgen.world.protocol import World

# Annotated boxes are a little off, and mirrors and arms stick out of them.
MARGIN_M = np.array([0.25, 0.15, 0.2])
# An inserted object keeps this far inside its box, so that rounding puts no point outside.
INSET_M = 0.01


@dataclass(frozen=True, eq=False)
class Actor:
    track: Track
    world: World | None  # in the box's frame; None if the LiDAR never saw it
    inserted: bool = False
