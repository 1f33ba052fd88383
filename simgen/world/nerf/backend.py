"""Fitting a field: first its density, then the heads on the surfaces that the density gives."""

from collections.abc import Mapping
from functools import cache
from types import ModuleType

import numpy as np

from simgen.arrays import Array, Floats, Ints
from simgen.device import device
from simgen.world.nerf import density, heads
from simgen.world.nerf.bricks import Bricks
from simgen.world.nerf.field import Field
from simgen.world.nerf.grid import batches, slots_for
from simgen.world.nerf.space import Space
from simgen.world.protocol import NO_LABEL, FitSettings, Observations

_BUDGET_SCALE = {"draft": 0.35, "standard": 1.0, "best": 3.0}
_DENSITY_PASSES, _DENSITY_RAYS, _DENSITY_RATE = 8, 5e6, 2.5
_HEADS_PASSES, _HEADS_RAYS, _HEADS_RATE = 6, 3e6, 0.2
_REACH = 2.0  # cells around a return in which there may be density
_TOLERANCE = 0.13  # cells across a surface: range noise, and what is left of the poses' errors
_IMPLIED_WEIGHT = 0.5


class NerfBackend:
    def fit(self, seen: Observations, settings: FitSettings) -> Field:
        rng, budget_scale = np.random.default_rng(settings.seed), _BUDGET_SCALE[settings.quality]
        bricks = _fit_density(seen, settings.detail_m, budget_scale, rng)
        classes = np.flatnonzero(np.bincount(seen.label[seen.hit])[:NO_LABEL]).astype(np.uint16)
        classes = classes if len(classes) else np.array([NO_LABEL], np.uint16)
        return Field(
            bricks, _fit_heads(seen, bricks, classes, budget_scale, settings.blur, rng), classes
        )

    def load(self, arrays: Mapping[str, Array]) -> Field:
        return Field.from_arrays(arrays)


def _fit_density(
    seen: Observations, cell_m: float, budget_scale: float, rng: np.random.Generator
) -> Bricks:
    ends_m = seen.ends_m[seen.hit]
    space = Space.around(ends_m, cell_m)
    places = space.near(space.to_grid(ends_m), _REACH)
    rays = training_rays(seen, space)
    table = np.zeros((density.LEVELS, slots_for(32 * len(places), 1 << 21), 1), np.float32)
    on_gpu = _cuda_reference()
    kind = on_gpu.TorchDensityTrainer if on_gpu else density.DensityTrainer
    trainer = kind(table, space.index(places), _DENSITY_RATE)
    budget = budget_scale * min(_DENSITY_PASSES * len(rays), _DENSITY_RAYS)
    for batch, lr_scale in batches(len(rays), budget, rng):
        trainer.step(rays.take(batch, axis=0), rng.random(len(batch), np.float32), lr_scale)
    return Bricks.bake(trainer.table, space, places)


def training_rays(seen: Observations, space: Space) -> Floats:
    """The (N, 9) rays of `DensityTrainer`. A dropped ray says nothing certain, and is left out."""
    # The more grazing a ray is, the less its range says about where the surface is.
    slack_m = _TOLERANCE * space.cell_m / np.nan_to_num(seen.incidence, nan=0.5).clip(min=0.05)
    rays = np.empty((len(seen), 9), np.float32)
    rays[:, :3], rays[:, 3:6] = space.to_grid(seen.origins_m), seen.directions
    rays[:, density.CLEAR_UNTIL] = (seen.range_m - slack_m) / space.cell_m
    rays[:, density.OPAQUE_AT] = np.where(seen.hit, seen.range_m + slack_m, np.nan) / space.cell_m
    rays[:, density.WEIGHT] = np.where(seen.fired, 1, _IMPLIED_WEIGHT)
    return rays.compress(np.isfinite(seen.range_m), axis=0)


def _fit_heads(
    seen: Observations,
    bricks: Bricks,
    classes: Ints,
    budget_scale: float,
    blur: float,
    rng: np.random.Generator,
) -> heads.Heads:
    points, view, targets = _examples(seen, bricks, classes, budget_scale * _HEADS_RAYS, rng)
    untrained = heads.Heads.untrained(
        slots_for(16 * len(bricks.places), 1 << 20), len(classes), rng
    )
    on_gpu = _cuda_reference()
    trainer = (on_gpu.TorchHeadsTrainer if on_gpu else heads.HeadsTrainer)(untrained, _HEADS_RATE)
    budget = budget_scale * min(_HEADS_PASSES * len(points), _HEADS_RAYS)
    for batch, lr_scale in batches(len(points), budget, rng):
        jitter = rng.random((len(batch), 3), np.float32) * np.float32(2 * blur) - np.float32(blur)
        near = points.take(batch, axis=0) + jitter
        trainer.step(near, view.take(batch, axis=0), targets.take(batch, axis=0), lr_scale)
    trained: heads.Heads = trainer.trained
    return trained


def _examples(
    seen: Observations, bricks: Bricks, classes: Ints, most: float, rng: np.random.Generator
) -> tuple[Floats, Floats, Floats]:
    """The heads' points, views and targets. A dropped ray counts at its rendered depth."""
    dropped = np.isnan(seen.range_m)
    informative = dropped | (seen.hit & (np.isfinite(seen.intensity) | (seen.label != NO_LABEL)))
    seen = seen[informative & (rng.random(len(seen), np.float32) * informative.sum() < most)]
    space, fired = bricks.space, np.flatnonzero(seen.fired)
    origins, depth, incidence = space.to_grid(seen.origins_m), *np.ones((2, len(seen)), np.float32)
    depth[fired], incidence[fired] = bricks.march(origins[fired], seen.directions[fired], 1e9)
    depth = np.where(seen.hit, seen.range_m / np.float32(space.cell_m), depth)
    view = heads.view_of(seen.directions, depth * np.float32(space.cell_m), incidence)
    if len(real := np.flatnonzero(seen.fired & seen.hit)):  # implied rays borrow real views
        view[~seen.fired] = view[rng.choice(real, len(seen) - len(fired))]
    number = np.where(seen.label != NO_LABEL, np.searchsorted(classes, seen.label), np.nan)
    drop = np.where(seen.fired, ~seen.hit, np.nan)
    targets = np.stack([seen.intensity, drop, number], axis=1, dtype=np.float32)
    met = np.isfinite(depth)
    return origins[met] + seen.directions[met] * depth[met, None], view[met], targets[met]


@cache
def _cuda_reference() -> ModuleType | None:
    """The torch trainers, where there is a GPU to run them on."""
    if device() == "cpu":
        return None
    from simgen.world.nerf import torch_reference

    return torch_reference
