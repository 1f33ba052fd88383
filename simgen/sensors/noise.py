"""A sensor's noise, as the empirical distribution of its returns' departures from their neighbours.

Second differences along a ring cancel smooth surfaces, pose errors and a beam's bias, and so need
neither labels nor a fitted scene.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.special import ndtr, ndtri

from simgen.arrays import Array, Floats, Ints

_QUANTILES = 128
_RUN, _LAG = 15, 3  # departures fewer than three rays apart share a return
_FEWEST = 100  # samples in a cell; with fewer, it borrows from those of its first condition


def departures(image: Floats) -> Floats:
    """Of each value of (..., C) rings from its two neighbours. White noise keeps its deviation."""
    neighbours = np.roll(image, 1, axis=-1) + np.roll(image, -1, axis=-1)
    return np.asarray((image - neighbours / 2) / np.float32(np.sqrt(1.5)))


def lacking(own: Floats, noise: Floats, floor: float) -> Floats:
    """The share of the noise that a rendered ring needs, beside its `own` departures.

    Both are (..., C), and compared by their local geometric means. `own` may have NaN.
    """
    known = np.isfinite(own)
    logs = np.log(np.abs([own, noise]) + np.float32(floor))
    sums = uniform_filter1d(np.where(known, logs, 0), _RUN, mode="wrap")
    share = uniform_filter1d(known.astype(np.float32), _RUN, mode="wrap")
    rendered, real = (np.exp(sums / share.clip(0.5 / _RUN)) - np.float32(floor)).clip(1e-9)
    return np.where(share > 0.5 / _RUN, np.sqrt((1 - (rendered / real) ** 2).clip(0)), 1)


def step_of(values: Floats) -> float:
    """The step to which values from 0 to 1 are quantised, or 0."""
    levels = np.unique(values)
    if not 8 <= len(levels) <= 1024:
        return 0.0
    step = 1 / np.rint(1 / np.median(np.diff(levels)))
    return float(step) if np.allclose(levels / step, np.rint(levels / step), atol=0.02) else 0.0


@dataclass(frozen=True, eq=False)
class NoiseTable:
    """Quantiles of the departures, in cells of equal shares of each condition."""

    edges: Sequence[Floats]  # between the cells, for each condition
    quantiles: Floats  # (cells, _QUANTILES) float32
    clustering: float = 0.0  # the correlation of neighbours' sizes: rough returns come in runs

    @classmethod
    def fit(cls, samples: Floats, conditions: Sequence[Floats], cells: Sequence[int]) -> Self:
        """From samples in the order of their rings."""
        quantiles = np.zeros((int(np.prod(cells)), _QUANTILES), np.float32)
        if not len(samples):
            return cls([np.zeros(count - 1) for count in cells], quantiles)
        pairs = zip(conditions, cells, strict=True)
        table = cls([np.quantile(c, np.arange(1, count) / count) for c, count in pairs], quantiles)
        cell, shares = table._cell(conditions), (np.arange(_QUANTILES) + 0.5) / _QUANTILES
        order, alike = np.argsort(cell), len(quantiles) // cells[0]
        starts = np.searchsorted(cell[order], np.arange(len(quantiles) + 1))
        for n in range(len(quantiles)):
            first = n // alike * alike
            choices = starts[[n, n + 1]], starts[[first, first + alike]], (0, len(samples))
            start, stop = next((c for c in choices if c[1] - c[0] >= _FEWEST), choices[-1])
            quantiles[n] = np.quantile(samples[order[start:stop]], shares)
        return replace(table, clustering=_clustering(np.abs(samples), cell))

    def arrays(self) -> dict[str, Array]:
        return {"quantiles": self.quantiles, "clustering": np.array(self.clustering)} | {
            f"edges{n}": e for n, e in enumerate(self.edges)
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> Self:
        return cls(
            [arrays[f"edges{n}"] for n in range(len(arrays) - 2)],
            arrays["quantiles"],
            float(arrays["clustering"]),
        )

    def draw(self, conditions: Sequence[Floats], rng: np.random.Generator) -> Floats:
        """For successive rays, with a Gaussian copula on the sizes."""
        cell, half = self._cell(conditions), _QUANTILES // 2
        own, shared = rng.standard_normal((2, len(cell)), np.float32)
        shared = uniform_filter1d(shared, _RUN, mode="wrap") * np.sqrt(_RUN)
        size = ndtr(np.sqrt(self.clustering) * shared + np.sqrt(1 - self.clustering) * own)
        step = (size * half).astype(int).clip(max=half - 1)
        place = np.where(rng.random(len(cell), np.float32) < 0.5, half + step, half - 1 - step)
        drawn: Floats = self.quantiles.take(cell * _QUANTILES + place)
        return drawn

    def _cell(self, conditions: Sequence[Floats]) -> Ints:
        cell = np.zeros(len(conditions[0]), int)
        for edges, values in zip(self.edges, conditions, strict=True):
            cell = cell * (len(edges) + 1) + np.searchsorted(edges, values)
        return cell


def _clustering(sizes: Floats, cell: Ints) -> float:
    """The share of the variance of the sizes' normal scores that a run of rays has in common."""
    if len(sizes) < _FEWEST:
        return 0.0
    order = np.lexsort((np.random.default_rng(0).random(len(cell)), sizes, cell))
    counts, scores = np.bincount(cell), np.empty(len(cell))
    rank = np.arange(len(cell)) - (np.cumsum(counts) - counts)[cell[order]]
    scores[order] = ndtri((rank + 0.5) / counts[cell[order]])
    return float(np.clip(np.mean(scores[_LAG:] * scores[:-_LAG]) / (1 - _LAG / _RUN), 0, 0.95))
