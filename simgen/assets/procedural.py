"""Objects made of a few solids, for logs that have no actors to make assets of.

Models are drawn in metres, standing on z = 0 and facing +x, and are then stretched to their box.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from simgen.assets.asset import USUAL_SIZE_M, Asset
from simgen.assets.paint import BODY_COLOURS, Colour, SolidPaint
from simgen.log.poses import pose
from simgen.world.shapes import (
    Material,
    Shapes,
    Solid,
    Span,
    around,
    bounds_m,
    box,
    cylinder,
    ellipsoid,
    placed,
)

PAINT = Material(0.07, gloss=0.08)
DARK_PAINT = Material(0.025, drop=0.04, gloss=0.3)
PALE_PAINT = Material(0.17, gloss=0.03)
GLASS = Material(0.03, drop=0.4, gloss=0.8)
RUBBER = Material(0.02, drop=0.03)
METAL = Material(0.1, drop=0.03)
REFLECTOR = Material(0.75)
CLOTH = Material(0.08, drop=0.02)
DARK_CLOTH = Material(0.035, drop=0.04)
SKIN = Material(0.12)
# Any other material has the colour of the object's body.
COLOURS: dict[Material, Colour] = {
    GLASS: (0.02, 0.035, 0.05),
    RUBBER: (0.015, 0.015, 0.015),
    METAL: (0.25, 0.26, 0.28),
    REFLECTOR: (0.8, 0.62, 0.08),
    SKIN: (0.55, 0.33, 0.22),
    DARK_CLOTH: (0.03, 0.04, 0.08),
}
_BODIES = {"traffic_cone": [(0.8, 0.12, 0.02)], "barrier": [(0.5, 0.5, 0.48), (0.7, 0.1, 0.04)]}


def procedural_assets(kind: str) -> list[Asset]:
    assets = []
    for name, (size_m, _) in _MODELS[kind].items():
        solids = procedural_solids(kind, name, size_m)
        colours = np.array([COLOURS.get(solid.material, (np.nan,) * 3) for solid in solids])
        world, gloss = Shapes(solids), np.sqrt([solid.material.gloss for solid in solids])
        paint = SolidPaint(world, colours, gloss, _BODIES.get(kind, BODY_COLOURS))
        assets.append(Asset(f"procedural-{name}", kind, np.array(size_m), world, paint))
    return assets


def procedural_solids(kind: str, name: str, size_m: ArrayLike) -> list[Solid]:
    """One model, filling a box of this size around the origin."""
    solids = _MODELS[kind][name][1]()
    corners_m = bounds_m(solids)
    low_m, high_m = corners_m.min(axis=(0, 1)), corners_m.max(axis=(0, 1))
    stretch = np.diag([*np.asarray(size_m) / (high_m - low_m), 1.0])
    return placed(solids, stretch @ pose(-(low_m + high_m) / 2))


def _wheels(axles_m: tuple[float, ...], width_m: float, diameter_m: float) -> list[Solid]:
    sides_m = [around(side * (width_m / 2 - 0.12), 0.26) for side in (-1, 1)]
    return [
        cylinder(around(x_m, diameter_m), y_m, (0, diameter_m), RUBBER, axis=1)
        for x_m in axles_m
        for y_m in sides_m
    ]


def _plates(length_m: float, width_m: float) -> list[Solid]:
    """Number plates and rear lamps, for a body from x = 0 to `length_m`."""
    lamps_m = [around(side * (width_m / 2 - 0.25), 0.25) for side in (-1, 1)]
    return [
        box(around(length_m, 0.04), around(0, 0.5), (0.42, 0.54), REFLECTOR),
        box(around(0, 0.04), around(0, 0.5), (0.46, 0.58), REFLECTOR),
        *(box((-0.02, 0.1), y_m, (0.62, 0.74), Material(0.35)) for y_m in lamps_m),
    ]


def _cabin(
    x_m: Span, width_m: float, z_m: Span, top: tuple[float, float, float], paint: Material
) -> list[Solid]:
    """Sloping glass, with a pillar in the middle and a roof."""
    roof_m = np.interp(top[:2], (-1, 1), x_m)
    pillar_m = around(roof_m.mean(), 0.16)
    return [
        box(x_m, around(0, width_m), z_m, GLASS, top),
        box(pillar_m, around(0, width_m + 0.03), z_m, paint, (-1, 1, top[2])),
        box((roof_m[0], roof_m[1]), around(0, width_m * top[2]), around(z_m[1], 0.1), paint),
    ]


def _car(cabin_m: Span, roof: Span, waist_m: float, roof_m: float, paint: Material) -> list[Solid]:
    return [
        box((0, 4.5), around(0, 1.8), (0.22, 0.62), paint),
        box((0, 4.5), around(0, 1.8), (0.62, waist_m), paint, (-0.97, 0.84, 0.94)),
        *_cabin(cabin_m, 1.66, (waist_m, roof_m), (*roof, 0.8), paint),
        *_wheels((0.85, 3.6), 1.8, 0.66),
        *_plates(4.5, 1.8),
    ]


def _truck(load_top_m: float, paint: Material) -> list[Solid]:
    return [
        box((0, 6.8), around(0, 1.9), (0.45, 0.95), DARK_PAINT),
        box((0, 4.9), around(0, 2.3), (0.95, load_top_m), PALE_PAINT),
        box((5.1, 6.9), around(0, 2.1), (0.4, 1.55), paint),
        *_cabin((5.1, 6.9), 2.06, (1.55, 2.35), (-1, 0.65, 0.92), paint),
        *_wheels((1.5, 5.8), 2.2, 0.9),
        *_plates(6.9, 2.1),
    ]


def _bus(decks: int, paint: Material) -> list[Solid]:
    length_m, width_m = (0.0, 11.5), around(0, 2.5)
    solids = [box(length_m, width_m, (0.3, 1.35), paint)]
    for sill_m in 1.35 + 1.55 * np.arange(decks):
        panes_m = (sill_m, sill_m + 1.0)
        solids += [
            box((0.04, 11.46), around(0, 2.44), panes_m, GLASS),
            *(box((x_m, x_m + 0.2), width_m, panes_m, paint) for x_m in np.arange(0, 11, 1.5)),
            box(length_m, width_m, (sill_m + 1.0, sill_m + 1.55), paint),
        ]
    cooler = box((3, 6), around(0, 1.7), around(1.35 + 1.55 * decks, 0.5), METAL)
    return [*solids, cooler, *_wheels((3.0, 8.9), 2.5, 1.0), *_plates(11.5, 2.5)]


def _trailer() -> list[Solid]:
    return [
        box((0, 10), around(0, 2.5), (1.15, 3.7), PALE_PAINT),
        box((0, 8), around(0, 1.1), (0.7, 1.15), DARK_PAINT),
        box((0, 0.1), around(0, 2.3), (0.5, 0.7), REFLECTOR),
        *(box((7.4, 7.55), around(y_m, 0.15), (0, 1.15), METAL) for y_m in (-0.6, 0.6)),
        *_wheels((1.6, 2.9), 2.45, 1.0),
    ]


def _loader() -> list[Solid]:
    return [
        box((0, 4.4), around(0, 1.9), (0.55, 1.9), PALE_PAINT, (-0.95, 0.6, 0.9)),
        *_cabin((1.9, 3.5), 1.5, (1.9, 3.05), (-0.9, 0.8, 0.9), PALE_PAINT),
        *(_limb((3.7, y_m, 1.7), (5.5, y_m, 0.5), 0.3, METAL) for y_m in (-0.6, 0.6)),
        box((5.3, 6.4), around(0, 2.6), (0.05, 1.1), METAL, (-1, -0.5, 1)),
        *_wheels((1.0, 3.9), 2.4, 1.4),
    ]


def _limb(start_m: ArrayLike, end_m: ArrayLike, thickness_m: float, material: Material) -> Solid:
    x_m, y_m, z_m = np.subtract(end_m, start_m)
    across_m = around(0, thickness_m)
    rod = cylinder((0, float(np.linalg.norm([x_m, y_m, z_m]))), across_m, across_m, material, 0)
    yaw_rad, pitch_rad = np.arctan2(y_m, x_m), -np.arctan2(z_m, np.hypot(x_m, y_m))
    return placed([rod], pose(start_m, yaw_rad, pitch_rad))[0]


def _person(stride_m: float, coat: Material, bag: bool = False) -> list[Solid]:
    solids = [
        cylinder(around(0, 0.25), around(0, 0.37), (0.85, 1.38), coat),
        ellipsoid(around(0, 0.26), around(0, 0.5), (1.25, 1.52), coat),
        ellipsoid(around(0.02, 0.21), around(0, 0.17), (1.5, 1.75), SKIN),
    ]
    for side in (-1, 1):
        foot_m, hand_m = side * stride_m / 2, -side * stride_m / 3
        solids += [
            _limb((0, side * 0.09, 0.92), (foot_m, side * 0.11, 0.06), 0.15, DARK_CLOTH),
            box(around(foot_m + 0.05, 0.27), around(side * 0.11, 0.1), (0, 0.08), RUBBER),
            _limb((0, side * 0.22, 1.4), (hand_m, side * 0.27, 0.8), 0.09, coat),
        ]
    return [*solids, box((-0.3, -0.1), around(0, 0.3), (1.0, 1.42), CLOTH)] if bag else solids


def _cycle(tyre_m: float, wheel: Material) -> list[Solid]:
    rear, crank, seat, stem, front = (
        (x_m, 0, z_m) for x_m, z_m in ((0, 0.34), (0.45, 0.3), (0.28, 0.95), (0.88, 1), (1.1, 0.34))
    )
    tubes = (rear, crank), (rear, seat), (crank, seat), (crank, stem), (seat, stem), (stem, front)
    return [
        *(cylinder(around(x_m, 0.68), around(0, tyre_m), (0, 0.68), wheel, 1) for x_m in (0, 1.1)),
        *(_limb(start_m, end_m, 0.05, PAINT) for start_m, end_m in tubes),
        ellipsoid(around(0.28, 0.28), around(0, 0.16), (0.93, 1.0), RUBBER),
        cylinder(around(0.88, 0.04), around(0, 0.6), (1.0, 1.04), METAL, axis=1),
    ]


def _motorcycle() -> list[Solid]:
    return [
        *_cycle(0.13, RUBBER),
        box((0.25, 0.8), around(0, 0.32), (0.2, 0.65), METAL),
        ellipsoid((-0.25, 1.0), around(0, 0.36), (0.58, 0.92), PAINT),
        box((-0.34, -0.32), around(0, 0.16), (0.55, 0.68), REFLECTOR),
    ]


def _barrier() -> list[Solid]:
    return [
        box(around(0, 0.5), around(0, 2.4), (0, 0.35), PALE_PAINT, (-0.4, 0.4, 1)),
        box(around(0, 0.2), around(0, 2.4), (0.35, 1.0), PALE_PAINT),
        box(around(0, 0.22), around(0, 2.2), (0.75, 0.9), REFLECTOR),
    ]


def _cone() -> list[Solid]:
    solids = [box(around(0, 0.4), around(0, 0.4), (0, 0.04), RUBBER)]
    for tier in range(8):
        across_m, skin = around(0, 0.28 - 0.03 * tier), REFLECTOR if tier in (4, 5) else PALE_PAINT
        solids.append(cylinder(across_m, across_m, (0.1 * tier, 0.1 * tier + 0.1), skin))
    return solids


_MODELS: dict[str, dict[str, tuple[tuple[float, float, float], Callable[[], list[Solid]]]]] = {
    "car": {
        "saloon": ((4.7, 1.85, 1.45), partial(_car, (0.6, 3.4), (-0.55, 0.4), 0.95, 1.4, PAINT)),
        "hatchback": (
            (4.1, 1.78, 1.5),
            partial(_car, (0.1, 3.45), (-0.75, 0.45), 0.95, 1.45, PALE_PAINT),
        ),
        "suv": (
            (4.75, 1.95, 1.75),
            partial(_car, (0.1, 3.3), (-0.88, 0.6), 1.1, 1.7, DARK_PAINT),
        ),
        "minivan": (
            (4.9, 1.92, 1.9),
            partial(_car, (0.08, 3.9), (-0.95, 0.6), 1.15, 1.85, PALE_PAINT),
        ),
    },
    "truck": {
        "box-truck": ((6.9, 2.3, 3.2), partial(_truck, 3.2, PAINT)),
        "flatbed": ((6.2, 2.2, 2.35), partial(_truck, 1.45, PALE_PAINT)),
    },
    "bus": {
        "city-bus": ((11.5, 2.55, 3.15), partial(_bus, 1, PALE_PAINT)),
        "double-decker": ((10.8, 2.55, 4.4), partial(_bus, 2, PAINT)),
    },
    "trailer": {"trailer": (USUAL_SIZE_M["trailer"], _trailer)},
    "construction_vehicle": {"loader": (USUAL_SIZE_M["construction_vehicle"], _loader)},
    # A bicycle's wheels are discs that drop most rays, as spokes do.
    "bicycle": {"bicycle": (USUAL_SIZE_M["bicycle"], partial(_cycle, 0.04, Material(0.04, 0.6)))},
    "motorcycle": {"motorcycle": (USUAL_SIZE_M["motorcycle"], _motorcycle)},
    "pedestrian": {
        "walker": ((0.8, 0.62, 1.76), partial(_person, 0.55, CLOTH)),
        "stander": ((0.35, 0.6, 1.68), partial(_person, 0.04, DARK_CLOTH)),
        "backpacker": ((0.7, 0.64, 1.82), partial(_person, 0.4, Material(0.16), bag=True)),
    },
    "barrier": {"barrier": (USUAL_SIZE_M["barrier"], _barrier)},
    "traffic_cone": {"cone": (USUAL_SIZE_M["traffic_cone"], _cone)},
}
