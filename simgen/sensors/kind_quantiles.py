"""Histogram matching between two sensors, for each kind of surface and each range."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from simgen.arrays import Floats, Ints
from simgen.sensors.surface_kinds import SurfaceKind

_KNOTS, _KNOTS_PER_LOG, _FIRST_KNOT_M = 12, 3.5, 3.0  # a third apart, up to 70 m
_SHARES = (np.arange(100) + 0.5) / 100
_FEWEST = 400  # samples at a knot; with fewer, it takes the nearest in range
_LEVELS = 512


@dataclass(frozen=True, eq=False)
class KindQuantiles:
    values: Floats  # (kinds, _KNOTS, shares)

    @classmethod
    def fit(cls, kind: Ints, range_m: Floats, samples: Floats) -> Self:
        """A kind that is too rare takes all the ground's quantiles, or those of all above it."""
        values = np.zeros((len(SurfaceKind), _KNOTS, len(_SHARES)), np.float32)
        known, knot = np.isfinite(samples), _knot(range_m)
        if not known.any():
            return cls(values)
        for own in SurfaceKind:
            alike = (kind < SurfaceKind.WALL) == (own < SurfaceKind.WALL)
            choices = known & (kind == own), known & alike
            at = np.flatnonzero(next((c for c in choices if c.sum() >= _FEWEST), known))
            for number in range(_KNOTS):
                apart = np.abs(knot[at] - number)
                enough = min(_FEWEST, len(at)) - 1
                near = apart <= max(0.5, np.partition(apart, enough)[enough])
                values[own, number] = np.quantile(samples[at[near]], _SHARES)
        return cls(values)


class KindMatching:
    """Gives a value of the source the target's value of the same rank."""

    def __init__(self, source: KindQuantiles, target: KindQuantiles) -> None:
        self._least, self._span = source.values.min(), max(float(np.ptp(source.values)), 1e-6)
        levels = self._least + self._span * np.linspace(0, 1, _LEVELS)
        self._table = np.empty((*source.values.shape[:2], _LEVELS + 1), np.float32)
        for cell in np.ndindex(source.values.shape[:2]):
            # Values within one level are ties, and share their middle rank.
            ours, tie = np.unique(self._level(source.values[cell]), return_inverse=True)
            shares = np.interp(levels, levels[ours], np.bincount(tie, _SHARES) / np.bincount(tie))
            self._table[cell] = np.interp([*shares, 0.5], _SHARES, target.values[cell])

    def __call__(self, kind: Ints, range_m: Floats, values: Floats) -> Floats:
        """NaN gets the median."""
        level = np.where(np.isnan(values), _LEVELS, self._level(np.nan_to_num(values)))
        knot = _knot(range_m)
        below = knot.astype(int).clip(max=_KNOTS - 2)
        near, far = self._table[kind, below, level], self._table[kind, below + 1, level]
        return np.asarray(near + (knot - below) * (far - near), np.float32)

    def _level(self, values: Floats) -> Ints:
        share = ((values - self._least) / self._span).clip(0, 1)
        return np.asarray(np.rint(share * (_LEVELS - 1)), int)


def _knot(range_m: Floats) -> Floats:
    knot = _KNOTS_PER_LOG * np.log(np.maximum(range_m / _FIRST_KNOT_M, 1))
    return np.asarray(knot.clip(max=_KNOTS - 1))
