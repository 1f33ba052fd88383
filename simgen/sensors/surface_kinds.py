"""Kinds of surface in a range image, told apart by geometry alone."""

from enum import IntEnum

import numpy as np
from scipy import ndimage

from simgen.arrays import Bools, Floats, Ints
from simgen.sensors.noise import departures

_CELL_M, _REACH_M = 0.4, 80.0  # of the bird's-eye grid
_SIDE = round(2 * _REACH_M / _CELL_M)
_GROUND_CELLS = 15  # wider than any vehicle, so that an opening leaves the ground
_GROUND_M, _OVERHANG_M = 0.3, 2.6  # between these heights, a return is of an obstacle
_LANE_M = 1.2  # to either side of the vehicle's axis
_KERB_M, _KERB_ARM_M = 0.04, 0.25  # a rise, within this distance to either side along a ring
_RUN = 15  # columns over which roughness is averaged
_ROUGH = 1.7  # times the road's departures
_FINEST_M = 0.002  # added to a departure's size before its log is taken
_BODY_TOP_M, _BODY_LENGTH_M, _BODY_WIDTH_M = (1.1, 2.2), (1.3, 6.5), 0.6
_OBLIQUE = 0.5  # the cosine of the incidence


class SurfaceKind(IntEnum):
    ROAD = 0  # ground that no kerb parts from the vehicle's lane
    PAVEMENT = 1  # other smooth ground
    ROUGH_GROUND = 2
    WALL = 3
    OBLIQUE_WALL = 4
    FOLIAGE = 5
    BODY = 6  # of a car's size

    @classmethod
    def of_walls(cls, incidence: Floats) -> Ints:
        return np.where(incidence < _OBLIQUE, cls.OBLIQUE_WALL, cls.WALL)


def surface_kinds(points_m: Floats, directions: Floats, range_m: Floats) -> tuple[Ints, Floats]:
    """The (R, C) kinds, -1 without a return, and the cosines of the incidence.

    Points and directions are (R, C, 3) in the ego frame. A dropped ray's range is NaN.
    """
    seen = np.isfinite(range_m)
    cell, height_m = _heights(points_m[seen])
    obstacle = (height_m > _GROUND_M) & (height_m < _OVERHANG_M)
    ground = np.zeros_like(seen)
    ground[seen] = (height_m <= _GROUND_M) & ~np.isin(cell, cell[obstacle])
    road = _road(points_m, ground, range_m)

    size = np.log(np.abs(departures(range_m)) + np.float32(_FINEST_M))
    usual = size[road & np.isfinite(size)]
    roughness = local_mean(size, ground, 1, _RUN)
    rough = ~(roughness < (usual.mean() if len(usual) else np.log(_FINEST_M)) + np.log(_ROUGH))

    incidence = np.where(ground, np.abs(directions[..., 2]), _facing(points_m, directions))
    kinds = np.select(
        [~seen, road, ground & rough, ground, rough],
        [-1, SurfaceKind.ROAD, SurfaceKind.ROUGH_GROUND, SurfaceKind.PAVEMENT, SurfaceKind.FOLIAGE],
        SurfaceKind.of_walls(incidence),
    )
    body = _bodies(points_m[seen], cell, height_m, obstacle, rough[seen])
    kinds[seen] = np.where(body, SurfaceKind.BODY, kinds[seen])
    return kinds, incidence


def local_mean(image: Floats, groups: Ints | Bools, rings: int | list[int], columns: int) -> Floats:
    """Over a window's finite pixels of each one's own group. `rings` is a count, or weights."""
    weights = np.ones(rings) if isinstance(rings, int) else rings
    means = np.full(image.shape, np.nan, np.float32)
    for group in np.unique(groups):
        own = groups == group
        known = own & np.isfinite(image)
        both = np.array([np.where(known, image, 0), known], np.float32)
        both = ndimage.uniform_filter1d(both, columns, axis=2, mode="wrap")
        total, share = ndimage.correlate1d(both, weights, axis=1, mode="constant")
        np.divide(total, share, out=means, where=own & (share > 0.5 / columns))
    return means


def _heights(points_m: Floats) -> tuple[Ints, Floats]:
    """Each point's cell, and its height over a morphological opening of the lowest points."""
    cell = ((points_m[:, :2] + _REACH_M) / _CELL_M).astype(int).clip(0, _SIDE - 1) @ (_SIDE, 1)
    lowest_m = np.full(_SIDE**2, np.inf, np.float32)
    np.minimum.at(lowest_m, cell, points_m[:, 2].astype(np.float32))
    lowest_m = lowest_m.reshape(_SIDE, _SIDE)
    lowest_m = ndimage.minimum_filter(lowest_m, _GROUND_CELLS)
    lowest_m = ndimage.maximum_filter(np.nan_to_num(lowest_m, posinf=-np.inf), _GROUND_CELLS)
    return cell, points_m[:, 2] - lowest_m.ravel()[cell]


def _road(points_m: Floats, ground: Bools, range_m: Floats) -> Bools:
    """The stretches of each ring that reach the lane without a step or an obstacle."""
    road = np.zeros_like(ground)
    for ring in np.flatnonzero(ground.sum(axis=1) > _RUN):
        at = np.flatnonzero(np.isfinite(range_m[ring]))
        (_, left_m, up_m), level = points_m[ring, at].T, ground[ring, at]
        spacing_m = np.median(range_m[ring, at][level]) * 2 * np.pi / ground.shape[1]
        arm = max(1, round(_KERB_ARM_M / spacing_m))
        up_m = ndimage.uniform_filter1d(up_m, arm, mode="wrap")
        even = level & (np.abs(np.roll(up_m, arm) - np.roll(up_m, -arm)) < _KERB_M)
        stretch = np.cumsum(~even)
        stretch[stretch == stretch[-1]] = 0  # a ring closes
        road[ring, at] = even & np.isin(stretch, stretch[even & (np.abs(left_m) < _LANE_M)])
    return road


def _facing(points_m: Floats, directions: Floats) -> Floats:
    """The cosine of the incidence on an upright surface, from the course of the ring."""
    x, y = (np.roll(points_m, 3, axis=1) - np.roll(points_m, -3, axis=1)).transpose(2, 0, 1)[:2]
    across = np.abs(x * directions[..., 1] - y * directions[..., 0])
    return np.asarray(np.nan_to_num(across / (np.hypot(x, y) + 1e-6), nan=_OBLIQUE))


def _bodies(points_m: Floats, cell: Ints, height_m: Floats, obstacle: Bools, rough: Bools) -> Bools:
    """The returns of connected obstacles that have a car's size, and are mostly smooth."""
    occupied = np.zeros((_SIDE, _SIDE), bool)
    occupied.flat[cell[obstacle]] = True
    component = ndimage.label(occupied, np.ones((3, 3)))[0].ravel()[cell] * obstacle
    body = np.zeros(len(cell), bool)
    for number, (at,) in ndimage.value_indices(component).items():
        if not number or len(at) < 2 * _RUN or rough[at].mean() > 0.6:
            continue
        flat_m = points_m[at, :2]
        width_m, length_m = np.ptp(flat_m @ np.linalg.eigh(np.cov(flat_m.T))[1], axis=0)
        body[at] = (
            _BODY_TOP_M[0] < height_m[at].max() < _BODY_TOP_M[1]
            and _BODY_LENGTH_M[0] < length_m < _BODY_LENGTH_M[1]
            and width_m > _BODY_WIDTH_M
        )
    return body
