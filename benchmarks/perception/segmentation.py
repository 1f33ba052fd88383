"""Scores of point labels. A prediction is each point's class index."""

from collections.abc import Iterable

import numpy as np
from scipy.spatial import cKDTree

from simgen.arrays import Ints

from .classes import ClassSet
from .frames import Example

_PAIRED_WITHIN_M = 0.3


def scores(results: Iterable[tuple[Example, Ints]], classes: ClassSet) -> dict[str, float]:
    """The IoU, from 0 to 100, of each class that the frames hold, over all their points."""
    count = classes.ignored
    confusion = np.zeros((count + 1) * count, int)
    for example, predicted in results:
        cells = example.labels.astype(int) * count + predicted
        confusion += np.bincount(cells, minlength=len(confusion))
    known = confusion.reshape(-1, count)[:count]
    right, true, said = known.diagonal(), known.sum(axis=1), known.sum(axis=0)
    return {
        name: float(100 * right[at] / (true[at] + said[at] - right[at]))
        for at, name in enumerate(classes.names)
        if true[at]
    }


def agreement(
    real: tuple[Example, Ints], twin: tuple[Example, Ints], classes: ClassSet
) -> tuple[int, int]:
    """How many real points get the class that the twin's nearest point gets, and of how many."""
    gap_m, nearest = cKDTree(twin[0].points[:, :3]).query(real[0].points[:, :3])
    paired = (gap_m < _PAIRED_WITHIN_M) & (real[0].labels != classes.ignored)
    return int((real[1][paired] == twin[1][nearest[paired]]).sum()), int(paired.sum())
