import numpy as np
import pytest

from simgen.sensors.noise import NoiseTable, departures, lacking, step_of


def test_a_ramp_has_no_departures_and_white_noise_keeps_its_deviation():
    noise = np.random.default_rng(0).normal(0, 0.02, 50_000)
    assert departures(np.arange(50_000) + noise)[1:-1].std() == pytest.approx(0.02, rel=0.02)


def test_a_table_draws_each_conditions_own_distribution():
    rng = np.random.default_rng(0)
    condition = rng.random(40_000)
    samples = np.where(condition < 0.5, rng.normal(0, 1, 40_000), rng.exponential(5, 40_000))
    table = NoiseTable.from_arrays(NoiseTable.fit(samples, [condition], [2]).arrays())
    low, high = (table.draw([np.full(20_000, value)], rng) for value in (0.1, 0.9))
    assert low.std() == pytest.approx(1, rel=0.05) and table.clustering < 0.02
    assert np.median(high) == pytest.approx(5 * np.log(2), rel=0.05)


def test_rough_returns_that_come_in_runs_are_drawn_in_runs():
    rng, same = np.random.default_rng(0), [np.zeros(60_000)]
    samples = rng.normal(0, np.repeat(rng.choice([0.1, 1.0], 4000), 15))
    drawn = NoiseTable.fit(samples, same, [1]).draw(same, rng)
    real, ours = (np.corrcoef(np.log(np.abs([x[3:], x[:-3]])))[0, 1] for x in (samples, drawn))
    assert real > 0.3 and ours == pytest.approx(real, abs=0.08)


@pytest.mark.parametrize(("own", "share"), [(0.0, 1.0), (0.6, 0.8), (1.5, 0.0), (np.nan, 1.0)])
def test_variances_add_up_to_the_real_one(own, share):
    np.testing.assert_allclose(lacking(np.full(40, own), np.ones(40), 1e-3), share, atol=1e-3)


def test_the_step_of_quantised_values_is_found():
    values = np.random.default_rng(0).random(500, np.float32)
    assert step_of(np.rint(255 * values) / 255) == pytest.approx(1 / 255)
    assert step_of(values) == step_of(np.zeros(9)) == 0
