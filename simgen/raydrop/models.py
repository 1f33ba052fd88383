"""The raydrop models, each of which gives every ray its chance of being lost."""

from collections.abc import Callable

import numpy as np

from simgen.arrays import Bools, Floats
from simgen.log.taxonomy import Taxonomy
from simgen.sensors.lidar import Lidar
from simgen.tune import T
from simgen.world.protocol import Hits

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


def returns(hits: Hits, drop: Floats, sample: bool, rng: np.random.Generator) -> Bools:
    """Which rays come back: each by its chance, or else the likeliest, as many as are expected."""
    met, luck = np.isfinite(hits.range_m), rng.random(len(drop), np.float32)
    if sample:
        return met & (luck >= drop)
    rays = np.flatnonzero(met)
    lost = round(float(drop[rays].sum(dtype=float)) * T("LS", 1))
    if lost:
        met[rays[np.argpartition(-drop[rays] + 1e-6 * luck[rays], lost - 1)[:lost]]] = False
    return met
