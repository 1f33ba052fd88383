"""Histogram matching of each beam's intensities."""

import numpy as np
import pytest

from simgen.sensors.response import BeamLevels


def test_a_few_misplaced_returns_leave_a_street_of_three_intensities_as_it_is():
    measured = np.repeat([0.2, 0.4, 0.6], 1000)
    simulated = measured.copy()
    simulated[995:1000] = simulated[2000:2005] = 0.4
    beam = np.zeros(len(measured), int)
    levels = BeamLevels.fit(1, beam, simulated, measured)
    assert levels.of(beam, measured) == pytest.approx(measured)


def test_a_beam_that_reports_nothing_below_a_threshold():
    simulated = np.random.default_rng(0).uniform(0, 0.5, 20_000)
    measured = np.where(simulated < 0.2, 0, simulated)
    levels = BeamLevels.fit(1, np.zeros(len(measured), int), simulated, measured)
    reported = levels.of(np.zeros(3, int), np.array([0.1, 0.3, 0.9]))
    assert reported == pytest.approx([0, 0.3, 0.9], abs=0.002)
