"""Ray drop as a sensor effect, and the models that give each ray its drop probability."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from simgen.arrays import Floats, Ints
from simgen.effects.protocol import Returns
from simgen.log.taxonomy import Taxonomy
from simgen.render.scene import IdealScan
from simgen.sensors.pattern import RangeGrid, image_shape
from simgen.world.protocol import Hits

_LEEWAY = 1.15  # times the expected number of rays that a region may drop
_SECTORS, _BAND_M = 96, 5.0  # with the class, these cut a scan into regions

Model = Callable[[Hits, RangeGrid | None, Taxonomy], Floats]  # from one scan's ideal hits


def none(hits: Hits, grid: RangeGrid | None, taxonomy: Taxonomy) -> Floats:
    return np.zeros_like(hits.drop)


def random(hits: Hits, grid: RangeGrid | None, taxonomy: Taxonomy) -> Floats:
    """As much ray drop as the world expects, but anywhere."""
    drop = hits.drop[np.isfinite(hits.range_m)]
    return np.full_like(hits.drop, drop.mean() if len(drop) else 0.0)


def field(hits: Hits, grid: RangeGrid | None, taxonomy: Taxonomy) -> Floats:
    return hits.drop


UNTRAINED: dict[str, Model] = {"none": none, "random": random, "field": field}


@dataclass(frozen=True, eq=False)
class RayDrop:
    """Drops each ray with its probability, or without `sample` those that are likeliest dropped."""

    model: Model
    taxonomy: Taxonomy
    sample: bool

    def __call__(self, returns: Returns, scan: IdealScan, rng: np.random.Generator) -> Returns:
        drop = self.model(scan.hits, scan.pattern.grid, self.taxonomy)[returns.ray]
        draw = rng.random(len(scan.rays), np.float32)[returns.ray]
        if self.sample:
            return returns[np.flatnonzero(draw >= drop)]
        columns = image_shape(scan.pattern, scan.rays)[1]
        sector, band = returns.ray % columns * _SECTORS // columns, returns.range_m // _BAND_M
        region = (band.astype(int) * _SECTORS + sector) << 16 | returns.label
        dropped = _likeliest_dropped(drop + 1e-6 * draw, region)  # the draw only breaks ties
        return returns[np.delete(np.arange(len(returns)), dropped)]


def _likeliest_dropped(drop: Floats, region: Ints) -> Ints:
    """The rays whose drop probability is over a half, with a cap for each region.

    Thresholding alone removes whatever is in doubt as a whole, such as a far tree. So no region
    drops many more rays than it is expected to.
    """
    region = np.unique(region, return_inverse=True)[1]
    order = np.argsort(region - drop.astype(float) / 2)  # by region, then the likeliest first
    rank = np.arange(len(order)) - np.searchsorted(region[order], region[order])
    allowed = order[rank + 0.5 < _LEEWAY * np.bincount(region, drop)[region[order]]]
    return np.asarray(allowed[drop[allowed] > 0.5])
