"""Point-in-box tests for many boxes, with a uniform bird's-eye-view grid as the broad phase."""

import numpy as np

from simgen.arrays import Floats, Ints

_CELLS = 256  # metre-wide cells a side, so that a cell's number fits the 16 bits of a radix sort


def points_in_boxes(
    points_m: Floats, lidar_from_box: Floats, size_m: Floats, margin_m: float
) -> tuple[Ints, Ints, Floats]:
    """Each pair of one of (B, 4, 4) boxes and one of (N, 3) points within `margin_m` of it.

    Gives the box's index, the point's, and how far outside the box it lies: negative is inside.
    """
    rotation, centre_m, half_m = lidar_from_box[:, :3, :3], lidar_from_box[:, :3, 3], size_m / 2
    reach_m = np.einsum("bij,bj->bi", np.abs(rotation), half_m + margin_m + 1e-3)
    box, point = _candidates(points_m, centre_m - reach_m, centre_m + reach_m)
    from_centre_m = points_m.take(point, axis=0) - centre_m.take(box, axis=0)
    local_m = np.einsum("nij,ni->nj", rotation.take(box, axis=0), from_centre_m)
    along_m, across_m, up_m = (np.abs(local_m) - half_m.take(box, axis=0)).T
    outside_m = np.maximum(np.maximum(along_m, across_m), up_m)
    near = outside_m <= margin_m
    return box[near], point[near], outside_m[near]


def _candidates(points_m: Floats, low_m: Floats, high_m: Floats) -> tuple[Ints, Ints]:
    """Pairs of a box and a point in one of the cells that the box overlaps in bird's-eye view."""
    cells = (_cell(points_m[:, 0]) * _CELLS + _cell(points_m[:, 1])).astype(np.uint16)
    order = np.argsort(cells, kind="stable")
    cells, low, high = cells[order], _cell(low_m), _cell(high_m)
    box, row = _expand(low[:, 0], high[:, 0] + 1)
    starts = np.searchsorted(cells, (row * _CELLS + low[box, 1]).astype(np.uint16))
    ends = np.searchsorted(cells, (row * _CELLS + high[box, 1]).astype(np.uint16), side="right")
    run, place = _expand(starts, ends)
    return box[run], order[place]


def _cell(coordinate_m: Floats) -> Ints:
    return (coordinate_m + _CELLS // 2).clip(0, _CELLS - 1).astype(np.int32)


def _expand(starts: Ints, ends: Ints) -> tuple[Ints, Ints]:
    """Every number in each of these ranges, after the index of its range."""
    lengths = ends - starts
    which = np.repeat(np.arange(len(starts)), lengths)
    return which, np.arange(len(which)) + (ends - np.cumsum(lengths))[which]
