"""Rough heights above the ground, from one scan alone and with no need of sound poses."""

import numpy as np
from scipy.ndimage import minimum_filter

from simgen.arrays import Floats

RAISED_M = 0.3  # what is lower may be the ground
_CELL_M = 1.0
_MOST_POINTS = 30_000  # that the ground is taken from
_LOW_SHARE = 0.15  # of a cell's points may lie under the ground, as reflections do


def heights_m(points_m: Floats) -> Floats:
    """(N,) above the lowest points nearby, for (N, 3) points with z roughly up.

    Memory grows with their extent, so leave out the far ones.
    """
    if not len(points_m):
        return np.empty(0)
    cells = tuple(((points_m[:, :2] - points_m[:, :2].min(axis=0)) / _CELL_M).astype(int).T)
    shape = [cell.max() + 1 for cell in cells]
    sampled = np.arange(0, len(points_m), 1 + len(points_m) // _MOST_POINTS)
    cell = np.ravel_multi_index(cells, shape)[sampled]
    filled, counts = np.unique(cell, return_counts=True)
    low = np.cumsum(counts) - counts + (_LOW_SHARE * counts).astype(int)

    def above_lowest_m(z_m: Floats) -> Floats:
        lowest_m = np.full(shape, np.inf)
        lowest_m.flat[filled] = z_m[sampled[np.lexsort((z_m[sampled], cell))[low]]]
        return np.asarray(z_m - minimum_filter(lowest_m, 3)[cells])

    # A plane through the lowest points takes out any tilt: least absolute deviations, reweighted.
    low_m = points_m[sampled[above_lowest_m(points_m[:, 2])[sampled] < RAISED_M]]
    terms, weights = np.c_[low_m[:, :2], np.ones(len(low_m))], np.ones(len(low_m))
    for _ in range(5):
        weighted = terms.T * weights
        plane = np.linalg.lstsq(weighted @ terms, weighted @ low_m[:, 2], rcond=None)[0]
        weights = 1 / np.maximum(abs(terms @ plane - low_m[:, 2]), 0.1)
    return above_lowest_m(points_m[:, 2] - points_m[:, :2] @ plane[:2])
