"""Depth completion for each image, and S-NeRF++'s confidence in it.

The LiDAR's depth is extended by a plane sweep over the neighbouring images and semi-global
matching, so it stops at edges and follows photo-consistency.
"""

from collections.abc import Sequence

import cv2
import numpy as np

from simgen.arrays import Floats
from simgen.cameras.photo import Thumbnail, Warp, sampled
from simgen.cameras.snapshot import FAR_M
from simgen.jit import f32, kernel

_PLANES = (np.linspace(0, 1, 48) ** 1.6 / 3).astype(np.float32)  # inverse depths, sky to 3 m
_MAX_COST, _UNSEEN_COST = 0.12, 0.04  # costs: truncation of a colour error; a pixel out of view
_LIDAR_BONUS, _SKY_BONUS = 0.03, 0.002  # what a depth gains by being the LiDAR's, or the sky's
_STEP, _JUMP, _EDGE = 0.02, 0.5, 0.04  # SGM's penalties, and the contrast of an edge
_TOLERANCE = 0.2  # S-NeRF++'s tau


def complete_depth(thumbnail: Thumbnail, warps: Sequence[Warp]) -> Floats:
    """(H, W) inverse depth, never behind the LiDAR's surfaces."""
    lidar = np.nan_to_num(thumbnail.inverse_depth)
    plane = np.searchsorted((_PLANES[1:] + _PLANES[:-1]) / 2, lidar)
    cost = np.stack([_photometric_cost(warps, near, lidar.shape) for near in _PLANES], axis=-1)
    cost[np.isnan(thumbnail.inverse_depth)] = 0
    cost[..., 0] -= _SKY_BONUS
    rows, columns = np.nonzero(lidar)
    own = _photometric_cost(warps, lidar, lidar.shape) - _LIDAR_BONUS
    cost[rows, columns, plane[rows, columns]] = own[rows, columns]
    cost[np.arange(len(_PLANES)) < plane[..., None]] = 1
    total = np.zeros_like(cost)
    for axes in ((0, 1, 2), (1, 0, 2)):
        _aggregate(*(array.transpose(axes) for array in (cost, thumbnail.colour, total)))
    best = cv2.medianBlur(total.argmin(axis=-1).astype(np.uint8), 3)
    inverse_depth = np.where((lidar > 0) & (best <= plane + 1), lidar, _PLANES[best])
    return np.where(inverse_depth > 1 / FAR_M, inverse_depth, 0).astype(np.float32)


def confidence(inverse_depth: Floats, warps: Sequence[Warp], theirs: Sequence[Floats]) -> Floats:
    """(H, W) from 0 to 1: how well colour, structure, depth and flow agree with the neighbours.

    Each pixel counts its best neighbour, since it may be hidden in the others.
    """
    best = np.zeros_like(inverse_depth)
    for warp, other in zip(warps, theirs, strict=True):
        own, warped = warp.own.colour, warp.colour(inverse_depth)
        column, row, expected = warp.reproject(inverse_depth)
        found = sampled(other, column, row)
        rows, columns = np.indices(inverse_depth.shape, np.float32)
        moved_px = np.hypot(column - columns, row - rows)
        parts = (
            _agreement(np.abs(own - warped).mean(axis=-1)),
            _structure(own.mean(axis=-1), np.nan_to_num(warped.mean(axis=-1))),
            _agreement(np.abs(found - expected) / (expected + 1 / FAR_M)),
            _agreement(np.linalg.norm(warp.flow_px(inverse_depth), axis=-1) / (moved_px + 5)),
        )
        best = np.fmax(best, np.mean(parts, axis=0))
    return best


def _agreement(error: Floats) -> Floats:
    return np.maximum(1 - error / _TOLERANCE, 0)


def _structure(a: Floats, b: Floats) -> Floats:
    """SSIM's term for contrast and structure."""
    mean_a, mean_b, aa, bb, ab = (cv2.blur(x, (5, 5)) for x in (a, b, a * a, b * b, a * b))
    variances = aa - mean_a**2 + bb - mean_b**2
    return np.asarray(((2 * (ab - mean_a * mean_b) + 0.03**2) / (variances + 0.03**2)).clip(0, 1))


def _photometric_cost(
    warps: Sequence[Warp], inverse_depth: Floats | float, shape: tuple[int, ...]
) -> Floats:
    """(H, W) the mean photometric cost in the two neighbours that agree best."""
    least, second = np.full((2, *shape), np.inf, np.float32)
    for warp in warps:
        apart = cv2.absdiff(warp.own.colour, warp.colour(inverse_depth))
        cost = np.minimum(cv2.transform(apart, np.full((1, 3), 1 / 3)), np.float32(_MAX_COST))
        cost[np.isnan(cost)] = np.inf
        least, second = np.minimum(least, cost), np.minimum(second, np.maximum(least, cost))
    mean = np.where(second < np.inf, (least + second) / 2, least)
    return np.asarray(cv2.blur(np.where(mean < np.inf, mean, np.float32(_UNSEEN_COST)), (3, 3)))


@kernel
def _aggregate(cost: Floats, colour: Floats, total: Floats) -> None:
    """SGM's cost aggregation along each row, from the left and from the right."""
    rows, columns, planes = cost.shape
    before, now = np.empty(planes + 2, np.float32), np.empty(planes, np.float32)
    for row in range(rows):
        for way in (1, -1):
            before[:] = 0
            for n in range(columns):
                at = n if way > 0 else columns - 1 - n
                last, contrast = at - way * (n > 0), f32(0)
                for channel in range(3):
                    contrast += abs(colour[row, at, channel] - colour[row, last, channel])
                jump = f32(_STEP + _JUMP / (1 + (contrast / (3 * _EDGE)) ** 2))
                for k in range(planes):
                    stepped = min(before[k], before[k + 2]) + f32(_STEP)
                    now[k] = cost[row, at, k] + min(before[k + 1], stepped, jump)
                least = now.min()
                for k in range(planes):
                    total[row, at, k] += now[k]
                    before[k + 1] = now[k] - least
                before[0] = before[-1] = np.inf
