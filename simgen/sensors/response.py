"""Each beam's systematic errors, measured against a scene that all the beams saw."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from simgen.arrays import Array, Floats, Ints

_KNOTS, _KNOTS_PER_LOG, _FIRST_KNOT_M = 25, 6.0, 2.0  # of the gain: 18% apart, up to 109 m
_PRIOR_RETURNS = 20.0  # the weight of a beam's overall gain at each knot
_OUTLIER_M = 0.03  # across a plane
_RIDGE = 3.0  # holds a beam with few returns at no error
_LEVELS, _FEWEST_RETURNS = 1024, 1000
_STEEPEST = 30.0


@dataclass(frozen=True, eq=False)
class BeamGeometry:
    """The errors that a sensor's own calibration leaves, for R beams."""

    range_m: Floats  # (R,)
    elevation_rad: Floats  # (R,) the true beam's, above the one on which its points are reported

    @classmethod
    def fit(
        cls,
        beams: int,
        beam: Ints,
        range_m: Floats,
        slope: Floats,
        incidence: Floats,
        error_m: Floats,
    ) -> Self:
        """Robust least squares on N returns' errors of range against planes, taken across those."""
        terms = np.c_[np.ones(len(beam)), _lever_m(range_m, slope) / 10] * incidence[:, None]
        across_m, errors = error_m * incidence, np.zeros((beams, 2))
        for _ in range(3):
            residual_m = across_m - np.einsum("nk,nk->n", terms, errors[beam])
            weighted = terms / (1 + (residual_m / _OUTLIER_M) ** 2)[:, None]
            products = weighted[:, :, None] * np.c_[terms, across_m][:, None]
            sums = np.stack([np.bincount(beam, p, beams) for p in products.reshape(-1, 6).T], 1)
            sums = sums.reshape(beams, 2, 3)
            errors = np.linalg.solve(sums[..., :2] + _RIDGE * np.eye(2), sums[..., 2:])[..., 0]
        return cls(errors[:, 0], errors[:, 1] / 10)

    def arrays(self) -> dict[str, Array]:
        return {"range_m": self.range_m, "elevation_rad": self.elevation_rad}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> Self:
        return cls(arrays["range_m"], arrays["elevation_rad"])

    def error_m(self, beam: Ints, range_m: Floats, slope: Floats) -> Floats:
        error_m = self.range_m[beam] + self.elevation_rad[beam] * _lever_m(range_m, slope)
        return np.asarray(error_m, np.float32)


@dataclass(frozen=True, eq=False)
class BeamGains:
    """Each beam's intensity over that of the scene, by range."""

    gains: Floats  # (R, K)

    @classmethod
    def fit(cls, beams: int, beam: Ints, range_m: Floats, scene: Floats, measured: Floats) -> Self:
        cell = beam * _KNOTS + np.rint(_knot(range_m)).astype(int)
        ours, theirs = (
            np.bincount(cell, values, beams * _KNOTS).reshape(beams, _KNOTS)
            for values in (scene, measured)
        )
        prior = _PRIOR_RETURNS * ours.sum() / max(len(beam), 1) + 1e-9
        overall = (theirs.sum(axis=1) + prior) / (ours.sum(axis=1) + prior)
        return cls((theirs + prior * overall[:, None]) / (ours + prior))

    def at(self, beam: Ints, range_m: Floats) -> Floats:
        knot = _knot(range_m)
        below = knot.astype(int).clip(max=_KNOTS - 2)
        near, far = self.gains[beam, below], self.gains[beam, below + 1]
        return np.asarray(near + (knot - below) * (far - near), np.float32)


@dataclass(frozen=True, eq=False)
class BeamLevels:
    """The values that each beam reports, by histogram matching.

    A beam's calibration skips some values, and reports all below a threshold as 0.
    """

    reported: Floats  # (R, _LEVELS) float32, for even steps of the root of the intensity

    @classmethod
    def fit(cls, beams: int, beam: Ints, simulated: Floats, measured: Floats) -> Self:
        intensity = (np.arange(_LEVELS) / (_LEVELS - 1)) ** 2
        reported = np.tile(intensity.astype(np.float32), (beams, 1))
        for number in np.flatnonzero(np.bincount(beam) >= _FEWEST_RETURNS):
            seen, counts = np.unique(_level(simulated[beam == number]), return_counts=True)
            # The middle rank: the first or last of many equal values may be another surface's.
            matched = np.sort(measured[beam == number])[np.cumsum(counts) - (counts + 1) // 2]
            # Beyond what the beam has seen, such as a reflector, a value stays as it is.
            within = slice(seen[0], seen[-1] + 1)
            reported[number, within] = np.interp(intensity[within], intensity[seen], matched)
            reported[number, : seen[0]] = intensity[: seen[0]].clip(max=matched[0])
        return cls(np.maximum.accumulate(reported, axis=1))

    def of(self, beam: Ints, intensity: Floats) -> Floats:
        reported: Floats = self.reported[beam, _level(intensity)]
        return reported


def _level(intensity: Floats) -> Ints:
    level: Ints = np.rint(np.sqrt(intensity.clip(0, 1)) * (_LEVELS - 1)).astype(int)
    return level


def _lever_m(range_m: Floats, slope: Floats) -> Floats:
    return np.asarray(range_m * slope.clip(-_STEEPEST, _STEEPEST))


def _knot(range_m: Floats) -> Floats:
    knot = _KNOTS_PER_LOG * np.log(np.maximum(range_m / _FIRST_KNOT_M, 1))
    return np.asarray(knot.clip(max=_KNOTS - 1))
