"""What a sensor effect is. Other packages register theirs under `simgen.effects`."""

from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from simgen.arrays import Floats, Ints
from simgen.render.scene import IdealScan
from simgen.world.protocol import NO_LABEL, Columns

__all__ = ["Effect", "IdealScan", "Returns"]


@dataclass(frozen=True, eq=False)
class Returns(Columns):
    """M returns of a scan. A ray may have none or several, whatever it hit.

    Index them to remove some, `dataclasses.replace` a column to move them, and `join` to add.
    """

    ray: Ints  # (M,) each one's place in the scan's rays
    range_m: Floats  # (M,) float32
    intensity: Floats  # (M,) float32, 0 to 1
    label: Ints  # (M,) uint16, or NO_LABEL
    actor: Ints  # (M,) the number of the actor that it lies on, or -1

    @classmethod
    def of_hits(cls, scan: IdealScan) -> Self:
        """One for each ray that hit something."""
        hits = scan.hits
        ray = np.flatnonzero(np.isfinite(hits.range_m))
        return cls(ray, hits.range_m[ray], hits.intensity[ray], hits.label[ray], scan.actor[ray])

    @classmethod
    def clutter(cls, ray: Ints, range_m: Floats, intensity: Floats) -> Self:
        """Returns from no surface, such as dust. They get the dataset's class 0."""
        label, actor = np.full(len(ray), NO_LABEL, np.uint16), np.full(len(ray), -1, np.int32)
        return cls(ray, range_m.astype(np.float32), intensity.astype(np.float32), label, actor)


class Effect(Protocol):
    """Made once, with the recipe's `options` as keyword arguments; a `ValueError` refuses them.

    It is called for several scans at once, on threads and in any order, so it keeps no state, draws
    only from `rng`, and does not write into the arrays that it is given.
    """

    def __call__(self, returns: Returns, scan: IdealScan, rng: np.random.Generator) -> Returns: ...
