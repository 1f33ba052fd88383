"""Rays that were never fired, but that flat surfaces imply.

A spinning LiDAR samples the road in thin rings, metres apart, at a grazing angle. These short
head-on rays close the gaps between the rings, and tell the surface which way it faces.
"""

import numpy as np

from simgen.arrays import Floats, Ints
from simgen.world.protocol import NO_LABEL, Observations

_STAND_OFF_M = 0.4
_SAME_PLANE_M = 0.06
_MOST_BETWEEN = 6  # rays between two pixels


def head_on(points_m: Floats, normals: Floats, intensity: Floats, label: Ints) -> Observations:
    count = len(points_m)
    return Observations(
        origins_m=(points_m + _STAND_OFF_M * normals).astype(np.float32),
        directions=(-normals).astype(np.float32),
        range_m=np.full(count, _STAND_OFF_M, np.float32),
        hit=np.ones(count, bool),
        incidence=np.ones(count, np.float32),
        fired=np.zeros(count, bool),
        intensity=intensity.astype(np.float32),
        label=label.astype(np.uint16),
    )


def between_rings(
    points_m: Floats, normals: Floats, spacing_m: float, rng: np.random.Generator
) -> Observations:
    """About one ray for each `spacing_m` squared of flat surface in a range image.

    Points and normals are (R, C, 3), in the sensor's frame. Points that are NaN are left out.
    """
    gap_m, normal = points_m[1:] - points_m[:-1], normals[1:] + normals[:-1]
    length = np.sqrt(np.einsum("...i,...i", normal, normal))
    agree = (length > 1.95) | (np.abs(length - 1) < 1e-3)  # or only one of the two has a normal
    coplanar = np.abs(np.einsum("...i,...i", gap_m, normal)) < _SAME_PLANE_M * length
    pairs = np.nonzero(agree & coplanar)
    gap_m, start_m, normal = gap_m[pairs], points_m[pairs], normal[pairs] / length[pairs][:, None]

    width_m = np.linalg.norm(start_m, axis=1) * 2 * np.pi / points_m.shape[1]
    wanted = np.linalg.norm(gap_m, axis=1) * width_m / spacing_m**2
    counts = (wanted.clip(max=_MOST_BETWEEN) + rng.random(len(wanted))).astype(int)
    pair = np.repeat(np.arange(len(counts)), counts)
    between_m = start_m[pair] + rng.random((len(pair), 1), np.float32) * gap_m[pair]
    return head_on(
        between_m, normal[pair], np.full(len(pair), np.nan), np.full(len(pair), NO_LABEL)
    )
