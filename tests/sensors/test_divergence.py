import numpy as np
import pytest

from simgen.sensors.divergence import divergence_rad, with_mixed_returns

PITCH_RAD = 0.006


def scanned_m(beam_rad, step_m=0.7):
    """Rings over boards before a wall. Each range is the mean over the beam's footprint."""
    azimuth_rad = PITCH_RAD * np.arange(1000) + np.random.default_rng(0).random((64, 1))
    footprint_rad = azimuth_rad[..., None] + beam_rad * np.linspace(-0.5, 0.5, 41)
    return (10 + step_m * (footprint_rad % 0.2037 < 0.1)).mean(axis=-1)


@pytest.mark.parametrize("beam_rad", [0.0, 0.0015, 0.003])
def test_divergence_is_measured_from_the_mixed_returns(beam_rad):
    assert divergence_rad(scanned_m(beam_rad), PITCH_RAD) == pytest.approx(beam_rad, abs=3e-4)


@pytest.mark.parametrize("own_rad", [0.0, 0.0015])
def test_a_render_gets_the_mixed_returns_that_it_lacks(own_rad):
    mixed_m = with_mixed_returns(scanned_m(own_rad), 0.003, PITCH_RAD, np.random.default_rng(1))
    assert divergence_rad(mixed_m, PITCH_RAD) == pytest.approx(0.003, abs=3e-4)


def test_surfaces_far_apart_are_never_mixed():
    ideal_m = scanned_m(0.0, step_m=5.0)
    mixed_m = with_mixed_returns(ideal_m, 0.003, PITCH_RAD, np.random.default_rng(1))
    np.testing.assert_array_equal(mixed_m, ideal_m)
