"""A synthetic scanner with known errors sees a room. They are measured, and rendered again."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from streets import Room, drive

from simgen.effects.chain import SensorEffects
from simgen.effects.measured import BeamResponse, MeasuredIntensityNoise, MeasuredRangeNoise
from simgen.log.log import Frame, Scan
from simgen.log.poses import invert, transform
from simgen.reconstruction.measurement import Measurement, measure
from simgen.render.scene import Scene
from simgen.sensors.noise import departures
from simgen.sensors.presets import PRESETS
from simgen.world.organised import OrganisedScan

LIDAR = replace(PRESETS["hdl32e"], columns=720)
ROOM, PATH = Room((-12, -7, 0), (22, 6, 30)), drive(2.5, turn_rad_s=0.05)
BIAS_M = np.resize([0.015, -0.01, 0.0, -0.005], 32)
GAIN = np.resize([0.8, 1.0, 1.2], 32)
THRESHOLD = np.where(np.arange(32) == 3, 0.08, 0.0)  # below which a beam reports 0
NOISE_M, GRASS_M, INTENSITY_NOISE = 0.005, 0.03, 0.015


def on_grass(points_m):
    return (points_m[:, 1] > 2) & (points_m[:, 1] < 5.5) & (points_m[:, 2] < 0.1)


class Wobbly:
    """The room as a field gives it, with bumps of a centimetre."""

    def cast(self, origins_m, directions, max_range_m):
        hits = ROOM.cast(origins_m, directions, max_range_m)
        x_m, y_m, z_m = (origins_m + directions * hits.range_m[:, None]).T
        bump_m = 0.01 * np.sin(20 * x_m + 9 * z_m) * np.cos(17 * y_m)
        return replace(hits, range_m=hits.range_m + bump_m / hits.incidence.clip(0.1))


def real_scan(time_s, rng):
    rays = LIDAR.fire(0, PATH, time_s)
    hits, beam = ROOM.cast(rays.origins_m, rays.directions, 100), rays.channel
    grass = on_grass(rays.origins_m + rays.directions * hits.range_m[:, None])
    range_m = hits.range_m + BIAS_M[beam] + rng.normal(0, np.where(grass, GRASS_M, NOISE_M))
    intensity = hits.intensity * GAIN[beam] + rng.normal(0, INTENSITY_NOISE, len(beam))
    intensity = np.rint(200 * intensity) / 200 * (intensity > THRESHOLD[beam])
    points_m = transform(
        invert(PATH.at(time_s)), rays.origins_m + rays.directions * range_m[:, None]
    )
    scan = Scan(points_m.astype("f4"), intensity.astype("f4"), beam, rays.offset_s.astype("f4"))
    frame = Frame(0, time_s, PATH.at(time_s), lambda labels: scan)
    return OrganisedScan.read(frame, LIDAR, PATH)


def measured(times_s):
    rng, block = np.random.default_rng(0), SimpleNamespace(background=Wobbly(), actors=[])
    found = measure(block, [real_scan(time_s, rng) for time_s in times_s], LIDAR)
    return Measurement.from_arrays(found.arrays(), moves_hits=True)


@pytest.fixture(scope="module")
def found():
    return measured(np.linspace(0, 4, 30))


def rendered(found, *effects):
    """The errors of range, the intensities, the beams and the true points, as (R, C) images."""
    scene = Scene(Wobbly(), [], LIDAR, np.array([2.03]), detail=found and found.detail)
    (ideal,) = scene.cast(PATH, range(1))
    returns, rays = SensorEffects(effects).measure(ideal, np.random.default_rng(1)), ideal.rays
    true_m = ROOM.cast(rays.origins_m, rays.directions, 100).range_m
    points_m = rays.origins_m + rays.directions * true_m[:, None]
    road = (points_m[:, 2] < 0.01) & (points_m[:, 1] < 1) & (points_m[:, 1] > -6) & (true_m < 10)
    grass = on_grass(points_m) & (np.abs(points_m[:, 1] - 3.75) < 1.2) & (true_m < 10)
    return returns.range_m - true_m, returns.intensity, road, grass


def test_planes_take_the_wobble_out_of_flat_ground(found):
    (before_m, _, road, _), after_m = rendered(None), rendered(found)[0]
    assert before_m[road].std() > 0.01 and after_m[road].std() < 0.003


def test_each_beams_range_bias_is_found_and_put_back(found):
    error_m, _, road, _ = rendered(found, BeamResponse(found.sensor))
    beams = np.flatnonzero(road.reshape(LIDAR.shape).sum(axis=1) > 100)
    means_m = np.nanmean(np.where(road, error_m, np.nan).reshape(LIDAR.shape)[beams], axis=1)
    np.testing.assert_allclose(means_m, BIAS_M[beams], atol=0.004)


def test_each_beams_gain_is_found(found):
    beams = np.arange(24, 32)  # these see walls
    np.testing.assert_allclose(
        found.sensor.gains.at(beams, np.full(8, 8.0)), GAIN[beams], atol=0.01
    )


def test_grass_is_rough_and_the_road_has_the_sensors_noise_alone(found):
    error_m, _, road, grass = rendered(found, MeasuredRangeNoise(found.sensor))
    rough_m = np.abs(departures(error_m.reshape(LIDAR.shape))).ravel() / 0.6745
    assert np.median(rough_m[road]) == pytest.approx(NOISE_M, rel=0.2)
    assert np.median(rough_m[grass]) == pytest.approx(GRASS_M, rel=0.2)


def test_intensity_has_the_noise_the_steps_and_each_beams_threshold(found):
    effects = BeamResponse(found.sensor), MeasuredIntensityNoise(found.sensor, own_beams=True)
    intensity = rendered(found, *effects)[1].reshape(LIDAR.shape)
    assert found.sensor.intensity_step == pytest.approx(1 / 200)
    np.testing.assert_allclose(200 * intensity, np.rint(200 * intensity), atol=1e-3)
    assert intensity[4].std() == pytest.approx(INTENSITY_NOISE, rel=0.1)
    assert np.mean(intensity[3] == 0) == pytest.approx(0.5, abs=0.1)  # its mean is its threshold
    assert not ((intensity[3] > 0) & (intensity[3] < 0.079)).any()


def test_one_scan_is_enough_to_go_on():
    alone = measured([2.0])
    effects = BeamResponse(alone.sensor), MeasuredRangeNoise(alone.sensor)
    assert np.abs(rendered(alone, *effects)[0]).mean() < 0.03
