"""The raydrop models, each of which gives every ray its chance of being lost."""

from collections.abc import Callable

import numpy as np

from simgen.arrays import Bools, Floats, Ints
from simgen.log.taxonomy import Taxonomy
from simgen.sensors.lidar import Lidar
from simgen.world.protocol import Hits

_LEEWAY = 1.15  # times the expected number of rays that a region may lose
_SURPLUS = 0.048  # over the expected number of points
_SECTORS, _BAND_M = 96, 5.0  # with the class, these cut a scan into regions

Model = Callable[[Hits, Lidar, Taxonomy], Floats]  # from one turn's hits, ring by ring


def none(hits: Hits, lidar: Lidar, taxonomy: Taxonomy) -> Floats:
    return np.zeros_like(hits.drop)


def random(hits: Hits, lidar: Lidar, taxonomy: Taxonomy) -> Floats:
    """As many lost rays as the world expects, but anywhere."""
    drop = hits.drop[np.isfinite(hits.range_m)]
    return np.full_like(hits.drop, drop.mean() if len(drop) else 0.0)


def field(hits: Hits, lidar: Lidar, taxonomy: Taxonomy) -> Floats:
    return hits.drop


UNTRAINED: dict[str, Model] = {"none": none, "random": random, "field": field}


def returns(
    hits: Hits, drop: Floats, columns: int, rng: np.random.Generator, sample: bool
) -> Bools:
    """Which rays come back: each by its chance, or else the likeliest."""
    met, luck = np.isfinite(hits.range_m), rng.random(len(drop), np.float32)
    if sample:
        return np.asarray(met & (luck >= drop))
    rays = np.flatnonzero(met)
    sector, band = rays % columns * _SECTORS // columns, (hits.range_m[rays] // _BAND_M).astype(int)
    region = (band * _SECTORS + sector) << 16 | hits.label[rays]
    met[rays[_least_likely(drop[rays] + 1e-6 * luck[rays], region)]] = False
    return met


def _least_likely(drop: Floats, region: Ints) -> Ints:
    """The rays that are more likely lost than not, with two guards.

    That rule alone keeps too many points in all, and yet wipes out whatever is in doubt as a
    whole, such as a far tree. So no region loses many more rays than it is expected to.
    """
    surplus = len(drop) - (1 + _SURPLUS) * np.sum(1 - drop, dtype=float)
    region = np.unique(region, return_inverse=True)[1]
    order = np.argsort(region - drop.astype(float) / 2)  # by region, then likeliest lost first
    rank = np.arange(len(order)) - np.searchsorted(region[order], region[order])
    losable = order[rank + 0.5 < _LEEWAY * np.bincount(region, drop)[region[order]]]
    losable = losable[np.argsort(-drop[losable])]
    return np.asarray(losable[: max(int(np.sum(drop[losable] > 0.5)), round(surplus))])
