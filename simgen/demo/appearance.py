"""The synthetic scene's colours and lighting, in linear RGB."""

import numpy as np

from simgen.arrays import Floats
from simgen.assets import procedural
from simgen.assets.paint import BODY_COLOURS, Colour
from simgen.demo import ground, scenery
from simgen.demo.solids import Solids
from simgen.log.taxonomy import NUSCENES
from simgen.world.protocol import Hits
from simgen.world.shapes import Material

TO_SUN = np.array([-0.36, 0.48, 0.8], np.float32)
_SUN, _SKYLIGHT = np.array([[0.85, 0.78, 0.66], [0.36, 0.41, 0.5]], np.float32)
_HORIZON, _ZENITH = np.array([[0.72, 0.8, 0.88], [0.13, 0.3, 0.72]], np.float32)

_OF_MATERIAL: dict[Material, Colour] = {
    ground.PAINT[1]: (0.72, 0.72, 0.68),
    scenery.BARK: (0.14, 0.085, 0.05),
    scenery.TILES: (0.36, 0.11, 0.06),
    **procedural.COLOURS,
}
# The colours to choose from, and by what share the surface is mottled.
_OF_KIND: dict[str, tuple[list[Colour], float]] = {
    "road": ([(0.1, 0.1, 0.105)], 0.15),
    "sidewalk": ([(0.36, 0.33, 0.3)], 0.15),
    "terrain": ([(0.13, 0.24, 0.05)], 0.35),
    "vegetation": ([(0.05, 0.16, 0.03), (0.09, 0.2, 0.04), (0.04, 0.12, 0.05)], 0.5),
    "manmade": ([(0.45, 0.18, 0.11), (0.7, 0.62, 0.45), (0.66, 0.66, 0.64), (0.3, 0.4, 0.46)], 0.1),
}
_WAVES_RAD_M = np.array(  # of the mottle, from stains some metres wide to tufts of 40 cm
    [
        [0.9, 0.5, 0.7],
        [-0.4, 1.3, 1.1],
        [3.7, -2.9, 2.3],
        [2.1, 4.3, -3.9],
        [11, 7, 9],
        [-8, 12, 6],
    ],
    np.float32,
)
_FINEST_RAD = 150.0  # a wave fades with range, until a radian of view holds this much of it


class SyntheticAppearance:
    def __init__(self, solids: Solids) -> None:
        rows = zip(
            solids.materials, solids.classes.tolist(), solids.instances.tolist(), strict=True
        )
        self._table = np.array([_material_row(*row) for row in rows], np.float32)

    def sky(self, directions: Floats) -> Floats:
        height = np.sqrt(directions[:, 2:].clip(0))
        return np.asarray(_HORIZON + height * (_ZENITH - _HORIZON))

    def surface(self, hits: Hits, points_m: Floats, sunlight: Floats) -> Floats:
        rows = self._table.take(hits.label, axis=0)
        albedo, mottled, gloss = rows[:, :3], rows[:, 3], rows[:, 4]
        light = _SKYLIGHT + sunlight[:, None] * _SUN
        diffuse = albedo * light * (1 + mottled * _mottle(points_m, hits.range_m))[:, None]
        specular = gloss * (0.04 + 0.6 * np.square(np.square(1 - hits.incidence)))
        return np.asarray(diffuse + specular[:, None] * (_HORIZON - diffuse))


def _material_row(material: Material, label: int, instance: int) -> tuple[float, ...]:
    """Red, green, blue, mottle and gloss."""
    if instance:
        colour, mottled = BODY_COLOURS[instance % len(BODY_COLOURS)], 0.0
    else:  # each building and clump of leaves has an intensity of its own, whose digits choose
        colours, mottled = _OF_KIND[NUSCENES.kind_of(label)]
        colour = colours[int(1e4 * material.intensity) % len(colours)]
    return *_OF_MATERIAL.get(material, colour), mottled, material.gloss


def _mottle(points_m: Floats, range_m: Floats) -> Floats:
    """About -1 to 1, and fixed to the world."""
    x_m, y_m, z_m = points_m.T.copy()
    total = np.zeros(len(points_m), np.float32)
    for wave in _WAVES_RAD_M:  # each is bent by those before it, or they would show as stripes
        fade = (1 - range_m * float(np.linalg.norm(wave) / _FINEST_RAD)).clip(0)
        total += fade * np.sin(wave[0] * x_m + wave[1] * y_m + wave[2] * z_m + 2 * total)
    return total / 2
