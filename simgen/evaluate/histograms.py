"""Counts of points by class, range and intensity. They add up, so clips are counted apart."""

from dataclasses import dataclass, field

import numpy as np

from simgen.arrays import Floats, Ints
from simgen.evaluate.projection import NEAREST_M
from simgen.log.log import Scan
from simgen.log.taxonomy import KINDS, Taxonomy

BINS = 40
FARTHEST_M = 100.0  # the last bin also takes what is farther


@dataclass(frozen=True, eq=False)
class PointHistograms:
    kinds: Ints = field(default_factory=lambda: np.zeros(len(KINDS), np.int64))
    ranges: Ints = field(default_factory=lambda: np.zeros(BINS, np.int64))
    intensities: Ints = field(default_factory=lambda: np.zeros(BINS, np.int64))

    @classmethod
    def of(cls, scan: Scan, taxonomy: Taxonomy) -> "PointHistograms":
        """Without the returns from the vehicle itself."""
        range_m = np.linalg.norm(scan.points_m, axis=1)
        off = range_m >= NEAREST_M
        kinds = np.zeros(0, int) if scan.label is None else taxonomy.kinds(scan.label[off])
        return cls(
            np.bincount(kinds, minlength=len(KINDS)),
            _binned(range_m[off] / FARTHEST_M),
            _binned(scan.intensity[off]),
        )

    @classmethod
    def from_json(cls, counts: dict[str, list[int]]) -> "PointHistograms":
        return cls(**{name: np.array(values) for name, values in counts.items()})

    def as_json(self) -> dict[str, list[int]]:
        return {name: counts.tolist() for name, counts in vars(self).items()}

    def __add__(self, other: "PointHistograms") -> "PointHistograms":
        return PointHistograms(
            **{name: counts + vars(other)[name] for name, counts in vars(self).items()}
        )


def _binned(share: Floats) -> Ints:
    return np.bincount(np.clip(share * BINS, 0, BINS - 1).astype(int), minlength=BINS)
