"""Rays a second through a fitted field, and through Embree with the surfels of the same scene."""

import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from simgen.arrays import Floats
from simgen.recipe.schema import Reconstruction
from simgen.recipe.source import SourceSpec
from simgen.reconstruction.scene import FittedScene
from simgen.sources.selection import select
from simgen.storage.cache import Cache

_ROUNDS = 5


def rays_per_s(source: dict[str, Any], cache_folder: Path) -> dict[str, float]:
    """`field` and `surfel` give all that a hit has. `embree` gives only range and normal."""
    selection, cache = select(SourceSpec.model_validate(source))[0], Cache()
    cache.folder = cache_folder
    scenes = [FittedScene(selection, Reconstruction(backend=b), cache) for b in ("nerf", "surfel")]
    field, surfels = (scene.block(0).background for scene in scenes)
    lidar, path = scenes[0].preprocessed.lidar, scenes[0].preprocessed.path
    scans = [
        [part[~lidar.blocked] for part in lidar.rays(path, frame.time_s)]
        for frame in scenes[0].blocks[0].frames
    ]
    casts = {"field": field.cast, "surfel": surfels.cast, "embree": vars(surfels)["tracer"].trace}
    rounds = [
        [_seconds(c, scans, lidar.max_range_m) for c in casts.values()] for _ in range(_ROUNDS)
    ]
    rays = sum(len(origins_m) for origins_m, _ in scans)
    return dict(zip(casts, (rays / np.median(rounds, axis=0)).tolist(), strict=True))


def _seconds(cast: Callable[..., object], scans: Sequence[Sequence[Floats]], far_m: float) -> float:
    start_s = time.perf_counter()
    for rays in scans:
        cast(*rays, far_m)
    return time.perf_counter() - start_s
