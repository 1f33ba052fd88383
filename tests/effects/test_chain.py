from dataclasses import replace

import numpy as np
import pytest
from patterns import Rosette
from streets import LIDAR, Room, drive

from simgen.effects.chain import SensorEffects
from simgen.effects.intensity_noise import IntensityNoise
from simgen.effects.protocol import Returns
from simgen.effects.range_noise import RangeNoise
from simgen.effects.raydrop.models import RayDrop
from simgen.effects.returns import to_scan
from simgen.errors import SimgenError
from simgen.log.taxonomy import KINDS, NUSCENES
from simgen.render.scene import Scene


def cast(pattern=LIDAR):
    return Scene(Room(), [], pattern, np.zeros(1)).cast(drive(), range(1))[0]


def measured(*listed, built_in=(), scan=None):
    effects = SensorEffects(built_in, [(effect.__name__, effect) for effect in listed])
    return effects.measure(scan or cast(), np.random.default_rng(0))


def halve(returns, scan, rng):
    return replace(returns, range_m=returns.range_m / 2)


def near_only(returns, scan, rng):
    return returns[returns.range_m < 8]


def dust(returns, scan, rng):
    ray = np.arange(len(scan.rays))
    return Returns.join(
        [returns, Returns.clutter(ray, np.full(len(ray), 1.5), rng.random(len(ray)))]
    )


def jitter(returns, scan, rng):
    return replace(returns, range_m=returns.range_m + rng.uniform(0, 0.1, len(returns)))


@pytest.mark.parametrize("pattern", [LIDAR, Rosette(20_000)])
def test_the_built_in_effects_work_with_or_without_a_range_image(pattern):
    scan = cast(pattern)
    quarter = RayDrop(lambda hits, *_: np.full(len(hits), 0.25), NUSCENES, sample=True)
    noise = IntensityNoise(np.full(len(KINDS), 0.05), NUSCENES)
    returns = measured(built_in=[quarter, RangeNoise(0.03), noise], scan=scan)
    assert len(returns) / len(scan.rays) == pytest.approx(0.75, abs=0.02)
    assert np.std(returns.range_m - scan.hits.range_m[returns.ray]) == pytest.approx(0.03, rel=0.05)
    root = np.sqrt(returns.intensity / scan.hits.intensity[returns.ray])
    assert root.std() == pytest.approx(0.05 * np.sqrt(2), rel=0.05)  # of Laplace noise


def test_effects_apply_in_their_order():
    range_m = cast().hits.range_m
    assert len(measured(halve, near_only)) == (range_m < 16).sum()
    assert len(measured(near_only, halve)) == (range_m < 8).sum()


def test_an_effect_can_add_returns_with_or_without_a_hit():
    scan = cast(replace(LIDAR, max_range_m=10.0))
    hit, returns = np.isfinite(scan.hits.range_m), measured(dust, scan=scan)
    assert 0 < hit.mean() < 1
    np.testing.assert_array_equal(np.bincount(returns.ray), 1 + hit)
    first = np.diff(returns.ray, prepend=-1) > 0
    assert (returns.range_m[first] == 1.5).all()
    made = to_scan(returns, scan.rays, drive().at(0.0), NUSCENES, np.empty(0, int))
    assert not made.label[first].any() and made.label[~first].all()


def test_no_effect_gives_returns_that_the_sensor_could_not():
    mask = np.zeros(LIDAR.shape, np.float32)
    mask[:4] = 1
    scan = cast(replace(LIDAR, ego_mask=mask))
    assert measured(dust, scan=scan).ray.min() == 4 * LIDAR.columns
    assert measured(dust, halve, scan=scan).range_m.min() >= LIDAR.min_range_m


def test_an_effect_has_its_own_random_stream():
    def draws(returns, scan, rng):
        rng.random(100)
        return returns

    alone = measured(jitter, built_in=[RangeNoise(0.03)]).range_m
    beside = measured(draws, jitter, built_in=[RangeNoise(0.03)]).range_m
    np.testing.assert_array_equal(alone, beside)
    ideal_m = cast().hits.range_m
    assert not np.allclose(
        measured(jitter, jitter).range_m - ideal_m,
        2 * (measured(jitter).range_m - ideal_m),
        atol=1e-3,
    )


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda returns: None, "a NoneType in place of `Returns`"),
        (lambda returns: replace(returns, range_m=returns.range_m[1:]), "different lengths"),
        (lambda returns: replace(returns, ray=returns.ray - 1), "not one of the scan's"),
    ],
)
def test_a_faulty_effect_is_named(spoil, cause):
    def faulty(returns, scan, rng):
        return spoil(returns)

    with pytest.raises(SimgenError, match=f"'faulty' gave .*{cause}"):
        measured(faulty)
