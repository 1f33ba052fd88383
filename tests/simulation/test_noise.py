"""The recipe's keys for the measured sensor model."""

import numpy as np
import pytest

from simgen.demo.scanner import _RANGE_NOISE_M
from simgen.log.taxonomy import NUSCENES
from simgen.sensors.noise import departures


def road_noise_m(made):
    scan = made.log().frames[0].scan()
    road = scan.select((scan.label == NUSCENES.id_of("road")) & (scan.ring == 12))
    return np.median(np.abs(departures(np.linalg.norm(road.points_m, axis=1)))) / 0.6745


@pytest.mark.parametrize(
    ("keys", "noise_m"),
    [
        ({}, _RANGE_NOISE_M),
        ({"sensor": {"lidar": "hdl32e"}}, _RANGE_NOISE_M),
        ({"sensor": {"noise": "none"}}, 0),
        ({"raydrop": {"model": "field", "sample": False}}, 0),
        (
            {"raydrop": {"model": "field", "sample": False}, "sensor": {"noise": "source"}},
            _RANGE_NOISE_M,
        ),
        ({"sensor": {"range_noise_m": 0.004}}, 0.004),
    ],
)
def test_noise_is_the_sources_unless_the_recipe_says_otherwise(run, keys, noise_m):
    assert road_noise_m(run(samples=1, **keys)) == pytest.approx(noise_m, rel=0.2, abs=0.0015)
