"""The kernels against their torch references, in values and in gradients."""

import numpy as np
import pytest
import torch
from streets import Room, drive, observe

from simgen.device import one_torch_thread
from simgen.world.nerf import backend, density, heads, torch_reference
from simgen.world.nerf.bricks import Bricks
from simgen.world.nerf.space import Space
from simgen.world.protocol import FitSettings

SMALL = Room((-6, -4, 0), (7, 5, 4))


@pytest.fixture(autouse=True)
def _one_thread():
    with one_torch_thread():
        yield


@pytest.fixture(scope="module")
def problem():
    seen = observe(SMALL, drive(1.0), [0.0, 1.0])
    seen = seen[np.random.default_rng(0).permutation(len(seen))]
    seen.hit[::7] = False
    space = Space.around(seen.ends_m, 0.2)
    places = space.near(space.to_grid(seen.ends_m), 1.5)
    return space, places, backend.training_rays(seen, space)


def random_table(seed, spread):
    shape = density.LEVELS, 4096, 1
    return np.random.default_rng(seed).normal(0.8, spread, shape).astype(np.float32)


@pytest.mark.parametrize("seed", range(3))
def test_density_steps_agree(problem, seed):
    space, places, rays = problem
    start, rng = random_table(seed, 1.0), np.random.default_rng(seed)
    fast, plain = (
        kind(start.copy(), space.index(places), 0.5)
        for kind in (density.DensityTrainer, torch_reference.TorchDensityTrainer)
    )
    for batch in np.split(rays[:900], 3):
        jitter = rng.random(len(batch), np.float32)
        for trainer in (fast, plain):
            trainer.step(batch, jitter, 0.7)
    assert np.abs(fast.table - start).mean() > 0.05
    # A sample on the very edge of a brick or of NEGLIGIBLE may fall either way.
    assert np.quantile(np.abs(fast.table - plain.table), 0.99) < 1e-3


@pytest.mark.parametrize("seed", range(3))
def test_baked_bricks_render_what_the_hash_grid_does(problem, seed):
    space, places, rays = problem
    table, rays = random_table(seed, 1.3), rays[:600]
    bricks = Bricks.bake(table, space, places)
    origins, directions = rays[:, :3].copy(), rays[:, 3:6].copy()
    fast = bricks.march(origins, directions, 90.0)[0]
    plain = torch_reference.render(
        *map(torch.tensor, (table, bricks.tables.entries, origins, directions)), 90.0
    )
    assert 0.3 < np.isfinite(fast).mean() < 1
    assert np.isclose(fast, plain.numpy(), atol=0.02).mean() > 0.99


def heads_problem(seed, count=300):
    rng = np.random.default_rng(seed)
    model = heads.Heads.untrained(1024, 5, rng)
    model.table[:] = rng.normal(size=model.table.shape)
    targets = np.c_[rng.random(count), rng.integers(2, size=count), rng.integers(5, size=count)]
    targets[rng.random(targets.shape) < 0.3] = np.nan
    data = 50 * rng.random((count, 3)), rng.normal(size=(count, heads.VIEW)), targets
    return model, [part.astype(np.float32) for part in data]


@pytest.mark.parametrize("seed", range(3))
def test_heads_predict_alike(seed):
    model, (points, view, _) = heads_problem(seed)
    intensity, drop, number = model.predict(points, view)
    outputs = torch_reference.predict(
        *map(torch.tensor, (model.table, model.weights, points, view))
    )
    plain = (heads.INTENSITY_GAIN * outputs[:, heads.INTENSITY]).clamp(0, 1)
    np.testing.assert_allclose(intensity, plain, atol=1e-5)
    np.testing.assert_allclose(drop, outputs[:, heads.DROP].sigmoid(), atol=1e-5)
    np.testing.assert_array_equal(number, outputs[:, heads.CLASSES :].argmax(1))


@pytest.mark.parametrize("seed", range(3))
def test_heads_gradients_and_steps_agree(seed):
    model, data = heads_problem(seed)
    plain, fast = torch_reference.TorchHeadsTrainer(model, 0.2), heads.HeadsTrainer(model, 0.2)
    weights, (points, view, targets) = (
        torch.tensor(model.weights, requires_grad=True),
        map(torch.tensor, data),
    )
    torch_reference.heads_loss(
        torch_reference.predict(torch.tensor(model.table), weights, points, view), targets
    ).backward()
    np.testing.assert_allclose(fast.gradients(*data)[1], weights.grad, atol=2e-3)
    for trainer in (fast, plain) * 2:
        trainer.step(*data, 1.0)
    np.testing.assert_allclose(fast.trained.table, plain.trained.table, atol=2e-3)


def test_a_whole_fit_through_the_torch_reference_gives_the_same_world(monkeypatch):
    seen, settings = observe(SMALL, drive(1.0), [0.0])[::9], FitSettings(0.4, "draft", 0)
    rays = seen.origins_m, seen.directions, 50.0
    fast = backend.NerfBackend().fit(seen, settings).cast(*rays)
    monkeypatch.setattr(backend, "_cuda_reference", lambda: torch_reference)
    plain = backend.NerfBackend().fit(seen, settings).cast(*rays)
    assert np.median(np.abs(plain.range_m - seen.range_m)) < 0.1
    assert np.isclose(fast.range_m, plain.range_m, atol=0.03).mean() > 0.95
    assert (fast.label == plain.label).mean() > 0.98
