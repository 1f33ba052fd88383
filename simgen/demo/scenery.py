"""What stands beside the road. Each thing is drawn with x along the street and y away from it."""

from collections.abc import Iterator

import numpy as np

from simgen.assets.procedural import GLASS, METAL, REFLECTOR
from simgen.demo.layout import PAVEMENT_FROM_M, PLOTS_FROM_M, VERGE_FROM_M, Layout, spaced
from simgen.log.taxonomy import NUSCENES
from simgen.world.shapes import Material, Solid, around, box, cylinder, ellipsoid, placed

BARK = Material(0.09, drop=0.01)
TILES = Material(0.08, drop=0.01)
_STOREY_M = 3.1
_RECESS_M = 0.25

_Thing = tuple[str, float, float, list[Solid]]  # kind, along, distance from the centre line, solids


def scenery(layout: Layout, rng: np.random.Generator) -> Iterator[Solid]:
    for start_m, end_m in layout.blocks_m:
        for side in (-1, 1):
            things = (*_verge(rng, start_m, end_m), *_plots(rng, start_m + 3.5, end_m - 3.5))
            for kind, along_m, out_m, solids in things:
                world_from_thing = layout.pose(along_m, side * out_m) @ np.diag([1, side, 1, 1])
                yield from placed(solids, world_from_thing, NUSCENES.id_of(kind))


def _verge(rng: np.random.Generator, start_m: float, end_m: float) -> Iterator[_Thing]:
    out_m = (VERGE_FROM_M + PAVEMENT_FROM_M) / 2
    for count, along_m in enumerate(spaced(rng, start_m - 3, end_m - 3, 6, 10)):
        if count % 4 == 0:
            yield "manmade", along_m, out_m, _lamp()
        elif rng.random() < 0.7:
            yield "vegetation", along_m, out_m, _tree(rng)
        else:
            yield "manmade", along_m, out_m, _sign()


def _plots(rng: np.random.Generator, start_m: float, end_m: float) -> Iterator[_Thing]:
    while end_m - start_m > 7:
        width_m = min(rng.uniform(9, 20), end_m - start_m)
        middle_m, use = start_m + width_m / 2, rng.random()
        if use < 0.5:  # flats, at the pavement
            yield "manmade", middle_m, PLOTS_FROM_M + rng.uniform(0.5, 1.5), _flats(rng, width_m)
        else:
            yield "vegetation", middle_m, PLOTS_FROM_M + 0.6, _hedge(rng, width_m)
            if use < 0.85:
                yield "manmade", middle_m, PLOTS_FROM_M + rng.uniform(4, 7), _house(rng, width_m)
            else:  # a garden
                for along_m in spaced(rng, start_m, start_m + width_m - 2, 2.5, 5):
                    yield "vegetation", along_m, PLOTS_FROM_M + rng.uniform(3, 14), _tree(rng)
        start_m += width_m + rng.choice([0.3, rng.uniform(2, 6)])


def _flats(rng: np.random.Generator, width_m: float) -> list[Solid]:
    return _storeys(rng, width_m, rng.uniform(10, 15), int(rng.integers(2, 6)))


def _house(rng: np.random.Generator, width_m: float) -> list[Solid]:
    depth_m, count = rng.uniform(8, 11), int(rng.integers(1, 3))
    roof_m = count * _STOREY_M, count * _STOREY_M + 2.6
    roof = box(around(0, width_m - 0.4), (-0.4, depth_m + 0.4), roof_m, TILES, top=(-1, 1, 0))
    return [*_storeys(rng, width_m - 1, depth_m, count), roof]


def _storeys(rng: np.random.Generator, width_m: float, depth_m: float, count: int) -> list[Solid]:
    """A block with a glass front, and before that the piers and bands that leave windows open."""
    wall = Material(rng.uniform(0.06, 0.24), drop=0.005)
    x_m, z_m, front_m = around(0, width_m), (0.0, count * _STOREY_M), (0.0, _RECESS_M)
    pier_m = rng.uniform(0.8, 1.7)
    piers_m = np.linspace(-0.5, 0.5, int(width_m / 3) + 1) * (width_m - pier_m)
    sills_m = np.r_[rng.uniform(0.6, 1.1), 0.9 + _STOREY_M * np.arange(1, count), z_m[1]]
    lintels_m = np.r_[0.0, 2.5 + _STOREY_M * np.arange(count)]
    return [
        box(x_m, (_RECESS_M, depth_m), z_m, wall),
        box(around(0, width_m - 0.2), around(_RECESS_M, 0.04), (0.0, z_m[1] - 0.1), GLASS),
        *(box(around(along_m, pier_m), front_m, z_m, wall) for along_m in piers_m),
        *(box(x_m, front_m, band_m, wall) for band_m in zip(lintels_m, sills_m, strict=True)),
    ]


def _leaves(rng: np.random.Generator) -> Material:
    return Material(rng.uniform(0.07, 0.15), drop=0.12)


def _tree(rng: np.random.Generator) -> list[Solid]:
    fork_m, trunk_m = rng.uniform(2.7, 3.5), around(0, rng.uniform(0.25, 0.45))
    solids = [cylinder(trunk_m, trunk_m, (0, fork_m + 1.5), BARK)]
    for _ in range(7):
        x_m, y_m = rng.uniform(-1.2, 1.2, 2)
        clump_m, foot_m = rng.uniform(1.6, 2.8), fork_m + rng.uniform(-0.2, 2.0)
        z_m = foot_m, foot_m + 0.85 * clump_m
        solids.append(ellipsoid(around(x_m, clump_m), around(y_m, clump_m), z_m, _leaves(rng)))
    return solids


def _hedge(rng: np.random.Generator, width_m: float) -> list[Solid]:
    """Two clipped runs, with a gate between them."""
    gate_m, z_m, leaves = rng.uniform(-0.25, 0.25) * width_m, rng.uniform(1.0, 1.7), _leaves(rng)
    runs_m = (-width_m / 2, gate_m - 0.8), (gate_m + 0.8, width_m / 2)
    return [box(x_m, (0, 0.9), (0, z_m), leaves, top=(-0.97, 0.97, 0.7)) for x_m in runs_m]


def _lamp() -> list[Solid]:
    return [
        cylinder(around(0, 0.2), around(0, 0.2), (0, 7), METAL),
        cylinder(around(0, 0.1), (-2, 0), (6.9, 7), METAL, axis=1),
        ellipsoid(around(0, 0.35), (-2.6, -1.8), (6.8, 7.05), METAL),
    ]


def _sign() -> list[Solid]:
    return [
        cylinder(around(0, 0.09), around(0, 0.09), (0, 2.4), METAL),
        cylinder(around(0, 0.04), around(0, 0.75), (2.3, 3.05), REFLECTOR, axis=0),
    ]
