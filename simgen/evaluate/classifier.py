"""A classifier two-sample test: how often boosted trees tell a real patch from another."""

import numpy as np

from simgen.arrays import Floats
from simgen.evaluate.patches import CUES, Patches, paired_patches
from simgen.evaluate.rings import RingScan

_PAIRS = 16_000  # of patches, over all frames
_FEWEST_PAIRS = 250  # in either fold


class TwoSampleTest:
    """Takes up to `frames` pairs of scans, and keeps a fixed number of patches of them."""

    def __init__(self, frames: int) -> None:
        self._pairs_per_frame = _PAIRS // max(frames, 1)
        self._rng = np.random.default_rng(0)
        self._frames: list[Patches] = []

    def add(self, real: RingScan, other: RingScan) -> None:
        if patches := paired_patches(real, other, self._pairs_per_frame, self._rng):
            self._frames.append(patches)

    def accuracies(self) -> dict[str, float | None]:
        """`overall` and by cue, with 0.5 as chance. None if there is too little to learn from.

        Trees that learn from every other frame are scored on the rest, and the other way round.
        """
        chosen = {"overall": CUES} | {cue: (cue,) for cue in CUES}
        folds = self._frames[::2], self._frames[1::2]
        if min(sum(frame[CUES[0]].shape[1] for frame in fold) for fold in folds) < _FEWEST_PAIRS:
            return dict.fromkeys(chosen)
        return {
            name: _cross_validated(*(_joined(fold, cues) for fold in folds))
            for name, cues in chosen.items()
        }


def _joined(frames: list[Patches], cues: tuple[str, ...]) -> Floats:
    """(2 * pairs, features), with the real patches as the first half."""
    sides = np.hstack([np.dstack([frame[cue] for cue in cues]) for frame in frames])
    return sides.reshape(-1, sides.shape[2])


def _cross_validated(first: Floats, second: Floats) -> float:
    from sklearn.ensemble import HistGradientBoostingClassifier
    from threadpoolctl import threadpool_limits

    right = 0
    with threadpool_limits(1, "openmp"):  # on so few rows, threads mostly wait for each other
        for train, test in ((first, second), (second, first)):
            trees = HistGradientBoostingClassifier(
                learning_rate=0.25,
                max_iter=40,
                max_leaf_nodes=16,
                max_bins=63,
                early_stopping=False,
                random_state=0,
            ).fit(train, np.repeat([0, 1], len(train) // 2))
            right += int(np.sum(trees.predict(test) == np.repeat([0, 1], len(test) // 2)))
    return right / (len(first) + len(second))
