"""The range image that the U-Net reads."""

import math

import numpy as np

from simgen.arrays import Array, Floats, Ints
from simgen.jit import ONE, ZERO, kernel
from simgen.log.taxonomy import GROUND, KINDS, OBJECTS, VEHICLES, Taxonomy
from simgen.sensors.pattern import RangeGrid
from simgen.world.protocol import Hits

MET, FIELD_LOGIT = 0, 1
_FIRST_CLASS = 8
_GROUPS = (GROUND, VEHICLES, OBJECTS, ("vegetation",))  # a kind belongs to the first that names it
CHANNELS = _FIRST_CLASS + len(_GROUPS)
_GROUP_OF_KIND = np.array(
    [next((n for n, group in enumerate(_GROUPS) if kind in group), -1) for kind in KINDS], np.int8
)


def features(hits: Hits, grid: RangeGrid, taxonomy: Taxonomy) -> Floats:
    """(R, C, CHANNELS) float32. Where a ray met nothing, all but the ego mask is zero."""
    image = np.zeros((*grid.shape, CHANNELS), np.float32)
    drop = hits.drop.clip(0.01, 0.99)
    group = _GROUP_OF_KIND[taxonomy.kinds(hits.label)]
    columns: tuple[Array, ...] = (
        np.log(hits.range_m + 1),
        np.log(drop / (1 - drop)),
        hits.intensity,
        hits.incidence,
        group,
    )
    _fill(image, *(column.reshape(grid.shape) for column in columns))
    if grid.ego_mask is not None:
        image[..., 7] = grid.ego_mask
    return image


@kernel
def _fill(
    image: Floats,
    log_range: Floats,
    logit: Floats,
    intensity: Floats,
    incidence: Floats,
    group: Ints,
) -> None:
    rings, columns = log_range.shape
    for r in range(rings):
        for c in range(columns):
            own = log_range[r, c]
            if not own < np.inf:
                continue
            variance = ZERO
            for other in (c - 1, c + 1 - columns):
                variance += min((log_range[r, other] - own) ** 2, ONE)
            image[r, c, MET], image[r, c, FIELD_LOGIT] = 1, logit[r, c] / 2
            image[r, c, 2], image[r, c, 3] = own - 2.5, math.exp(own) / 40
            image[r, c, 4], image[r, c, 5] = (
                3 * math.sqrt(intensity[r, c]) - 1,
                2 * incidence[r, c] - 1,
            )
            image[r, c, 6] = 2 * math.sqrt(math.sqrt(variance))
            if group[r, c] >= 0:
                image[r, c, _FIRST_CLASS + group[r, c]] = 1
