"""The road and its markings, the kerbs, verges and pavements."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from simgen.demo.layout import (
    KERB_FROM_M,
    KERB_HEIGHT_M,
    LANE_M,
    PARKING_FROM_M,
    PAVEMENT_FROM_M,
    PLOTS_FROM_M,
    VERGE_FROM_M,
    Layout,
)
from simgen.log.taxonomy import NUSCENES
from simgen.world.shapes import Material, Solid, Span, around, box, placed

_PIECE_M = 8.0  # bends are made of straight pieces about this long
_EDGE_M = 60.0  # where the plots and the side streets end

# Kind, material and the height of the top. Paint and grass lie a hair above and below their
# neighbours, so that where pieces overlap there is no doubt which one is seen.
_Surface = tuple[str, Material, float]
_ASPHALT = "road", Material(0.05, drop=0.01), 0.0
PAINT = "road", Material(0.35), 0.002
_KERB = "sidewalk", Material(0.16), KERB_HEIGHT_M
_PAVING = "sidewalk", Material(0.1, drop=0.005), KERB_HEIGHT_M
_GRASS = "terrain", Material(0.14, drop=0.03), KERB_HEIGHT_M - 0.02


def ground(layout: Layout) -> Iterator[Solid]:
    whole_m = layout.start_m, layout.end_m
    yield from _strip(layout, whole_m, around(0, 2 * VERGE_FROM_M), _ASPHALT)
    for start_m, end_m in layout.blocks_m:
        for side in (-1, 1):
            yield from _roadside(layout, (start_m, end_m), side)
        yield from _markings(layout, start_m + 6, end_m - 6)
    for start_m, end_m in zip(layout.blocks_m[:-1, 1], layout.blocks_m[1:, 0], strict=True):
        yield from _strip(layout, (start_m - 1, end_m + 1), around(0, 2 * _EDGE_M), _ASPHALT)
        for zebra_m in (around(start_m - 3, 3), around(end_m + 3, 3)):
            for left_m in np.arange(-9, 9.5):
                yield from _strip(layout, zebra_m, around(left_m, 0.5), PAINT)


def _roadside(layout: Layout, along_m: Span, side: int) -> Iterator[Solid]:
    edges_m = side * np.array([KERB_FROM_M, VERGE_FROM_M, PAVEMENT_FROM_M, PLOTS_FROM_M, _EDGE_M])
    for left_m, surface in zip(pairwise(edges_m), (_KERB, _GRASS, _PAVING, _GRASS), strict=True):
        yield from _strip(layout, along_m, left_m, surface)
    for corner_m in (around(along_m[0] + 1.1, 2.4), around(along_m[1] - 1.1, 2.4)):
        yield from _strip(layout, corner_m, (edges_m[1], edges_m[-1]), _PAVING)


def _markings(layout: Layout, start_m: float, end_m: float) -> Iterator[Solid]:
    for side in (-1, 1):
        for left_m in (0.15, 2 * LANE_M, PARKING_FROM_M):
            yield from _strip(layout, (start_m, end_m), around(side * left_m, 0.14), PAINT)
        for dash_m in np.arange(start_m, end_m - 3, 8.0):
            yield from _strip(layout, (dash_m, dash_m + 3), around(side * LANE_M, 0.14), PAINT)


def _strip(layout: Layout, along_m: Span, left_m: Span, surface: _Surface) -> Iterator[Solid]:
    """Slabs that follow the centre line. Each is as long as its outer edge, to leave no gaps."""
    kind, material, top_m = surface
    cuts_m = np.linspace(*along_m, int((along_m[1] - along_m[0]) / _PIECE_M) + 2)
    corners_m = layout.pose(cuts_m[:, None], left_m)[..., :3, 3]
    lengths_m = np.linalg.norm(np.diff(corners_m, axis=0), axis=-1).max(axis=1)
    middles = layout.pose((cuts_m[1:] + cuts_m[:-1]) / 2, 0.0)
    low_m, high_m = sorted(left_m)
    if surface is _GRASS:  # reaches under its neighbours
        low_m, high_m = low_m - 0.1, high_m + 0.1
    for world_from_piece, length_m in zip(middles, lengths_m, strict=True):
        slab = box(around(0, length_m + 0.06), (low_m, high_m), (-0.1, top_m), material)
        yield from placed([slab], world_from_piece, NUSCENES.id_of(kind))
