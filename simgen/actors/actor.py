"""An object in a scene: where it is, and what it looks like."""

from dataclasses import dataclass

import numpy as np

from simgen.actors.crossing import inside
from simgen.actors.track import Track
from simgen.arrays import Floats
from simgen.assets.paint import Paint
from simgen.world.protocol import NO_LABEL, Hits, World

# Annotated boxes are a little off, and mirrors and arms stick out of them.
MARGIN_M = np.array([0.25, 0.15, 0.2])
# An inserted object keeps this far inside its box, so that rounding puts no point outside.
INSET_M = 0.01


@dataclass(frozen=True, eq=False)
class Actor:
    track: Track
    world: World | None  # in the box's frame; None if the LiDAR never saw it
    inserted: bool = False
    paint: Paint | None = None  # an inserted one's; the others' colours are fitted

    @property
    def half_m(self) -> Floats:
        """(3,) how far it may reach from its box's centre."""
        return np.asarray(self.track.size_m / 2 + MARGIN_M * (not self.inserted))

    def cast(self, origins_m: Floats, directions: Floats, max_range_m: float) -> Hits:
        """As a `World` in the box's frame, with the track's class where it knows no better."""
        if self.world is None:
            return Hits.none(len(origins_m))
        hits = self.world.cast(origins_m, directions, max_range_m)
        hits.label[self.inserted | (hits.label == NO_LABEL)] = self.track.label
        if self.inserted:  # its box is the truth, so whatever a fit left outside is not drawn
            ends_m = origins_m + directions * np.minimum(hits.range_m, 1e6)[:, None]
            hits.range_m[~inside(ends_m, self.half_m - 0.9 * INSET_M)] = np.inf
        return hits
