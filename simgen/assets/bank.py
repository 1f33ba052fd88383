"""Assets from well-observed actors, completed by left-right symmetry."""

from dataclasses import replace

import numpy as np

from simgen.arrays import Floats
from simgen.assets.asset import USUAL_SIZE_M, Asset
from simgen.log.poses import pose
from simgen.log.taxonomy import VEHICLES
from simgen.world.protocol import NO_LABEL, Backend, FitSettings, Observations, World

_MIN_RETURNS = {"pedestrian": 150, "traffic_cone": 60, "bicycle": 150, "motorcycle": 200}
_MIN_OTHERWISE = 800
_MIRROR = np.diag([1.0, -1.0, 1.0, 1.0])
_PAD_M = 0.06  # between the returns and the asset's box
_CLOSED = 0.7  # the least share of each side that must stop rays


def make_asset(
    name: str,
    kind: str,
    size_m: Floats,
    seen: Observations,
    backend: Backend,
    settings: FitSettings,
) -> Asset | None:
    """The actor completed by its mirror image, or None if too little of it was seen."""
    if kind not in USUAL_SIZE_M or seen.hit.sum() < _MIN_RETURNS.get(kind, _MIN_OTHERWISE):
        return None
    seen = replace(seen, label=np.full(len(seen), NO_LABEL, np.uint16))
    low_m, high_m = np.quantile(seen.ends_m[seen.hit], [0.002, 0.998], axis=0)
    # Where both sides were seen, they say where the middle is. Otherwise only the box does.
    middle_m = (low_m[1] + high_m[1]) / 2 if high_m[1] - low_m[1] > 0.85 * size_m[1] else 0.0
    half_width_m = max(high_m[1] - middle_m, middle_m - low_m[1])
    low_m[2] = min(low_m[2], -size_m[2] / 2)
    length_m, _, height_m = high_m - low_m
    own_size_m = np.array([length_m + 2 * _PAD_M, 2 * (half_width_m + _PAD_M), height_m + _PAD_M])
    if (own_size_m < 0.65 * np.maximum(size_m, USUAL_SIZE_M[kind])).any():
        return None
    centre_m = np.array([(low_m[0] + high_m[0]) / 2, middle_m, low_m[2] + own_size_m[2] / 2])
    seen = seen.moved(pose(-centre_m))
    world = backend.fit(Observations.join([seen, seen.moved(_MIRROR)]), settings)
    if not _is_closed(world, own_size_m, _CLOSED if kind in VEHICLES else _CLOSED / 3):
        return None
    return Asset(name, kind, own_size_m, world, centre_m=centre_m)


def _is_closed(world: World, size_m: Floats, least: float) -> bool:
    """Whether front, back and side stop level rays soon after they enter the box."""
    across, up = np.meshgrid(np.linspace(-0.3, 0.3, 12), np.linspace(-0.25, -0.05, 4))
    for axis, sign in ((0, 1), (0, -1), (1, 1)):
        origins_m, directions = np.zeros((2, across.size, 3), np.float32)
        origins_m[:, 1 - axis], origins_m[:, 2] = (
            across.ravel() * size_m[1 - axis],
            up.ravel() * size_m[2],
        )
        origins_m[:, axis], directions[:, axis] = sign * (size_m[axis] / 2 + 0.5), -sign
        if np.isfinite(world.cast(origins_m, directions, 1.2).range_m).mean() < least:
            return False
    return True
