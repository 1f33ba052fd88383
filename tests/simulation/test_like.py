"""`sensor.like`, against a synthetic scanner whose beams, height, noise and response are known."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from drives import short_drive
from shell import small_recipe
from streets import ROAD, WALL, Room, drive, scan

import simgen
from simgen.log.log import KITTI_TIMING, Frame, Log, Rig
from simgen.log.poses import pose
from simgen.log.taxonomy import NUSCENES
from simgen.pipeline.fingerprint import describe_run
from simgen.pipeline.job import prepare
from simgen.recipe.loading import load_recipe
from simgen.recipe.sensor import Sensor
from simgen.sensors.lidar import Lidar
from simgen.sensors.noise import departures

LIDAR = Lidar(np.radians(np.linspace(-24, 6, 32)), np.zeros(32), 720, KITTI_TIMING, 1.0, 60.0)
HEIGHT_M, NOISE_M = 2.3, 0.012
ROAD_INTENSITY, WALL_INTENSITY = 0.6, 0.2  # the source's road is darker than its walls
WEAK_BEAM, WEAK_GAIN = 6, 0.7


class Foliage(Room):
    """Returns from anywhere between 4 and 9 m, and no ground."""

    def cast(self, origins_m, directions, max_range_m):
        range_m = np.random.default_rng(0).uniform(4, 9, len(directions))
        return replace(super().cast(origins_m, directions, max_range_m), range_m=range_m)


def written(folder, scans=5, intensity=1.0, room=None):
    path, frames = drive(start_m=(0, 0, HEIGHT_M)), []
    for number in range(scans):
        rng, time_s = np.random.default_rng(number), number / 2
        ideal = scan(room or Room(), LIDAR, path, time_s)
        range_m = np.linalg.norm(ideal.points_m, axis=1, keepdims=True)
        points_m = ideal.points_m * (1 + rng.normal(0, NOISE_M, range_m.shape) / range_m)
        values = np.where(ideal.label == ROAD, ROAD_INTENSITY, WALL_INTENSITY)
        values *= np.where(ideal.ring == WEAK_BEAM, WEAK_GAIN, 1)
        values = np.rint(51 * (values + rng.normal(0, 0.02, len(values)))) / 51 * intensity
        noisy = replace(ideal, points_m=points_m.astype("f4"), intensity=values.astype("f4"))
        frames.append(Frame(number, time_s, path.at(time_s), lambda _, s=noisy: s, labelled=True))
    rig = Rig(pose((1, 0, HEIGHT_M)), LIDAR.timing, *LIDAR.shape)
    simgen.write_log(Log("room", tuple(frames), rig, NUSCENES), folder, "nuscenes")
    return folder


@pytest.fixture(scope="module")
def like(tmp_path_factory):
    return written(tmp_path_factory.mktemp("like") / "log")


def job_of(tmp_path, **sensor):
    (tmp_path / "r.yaml").write_text(json.dumps(small_recipe("demo", sensor=sensor), default=str))
    return prepare(load_recipe(tmp_path / "r.yaml"), tmp_path / "out")


def rendered(run, like, **sensor):
    log = run(sensor={"like": str(like)} | sensor, poses={"mode": "holdout"}).log()
    return log, log.frames[0].scan()


def road_of(scan, ring):
    return scan.select((scan.ring == ring) & (scan.label == ROAD))


def noise_m(scan):
    rings_m = (np.linalg.norm(road_of(scan, ring).points_m, axis=1) for ring in range(5))
    return 1.48 * np.median(np.abs(np.concatenate([departures(ring_m) for ring_m in rings_m])))


def test_scans_get_the_beams_height_noise_and_response_of_the_other_sensor(run, like):
    log, made = rendered(run, like)
    assert log.rig.ego_from_lidar[2, 3] == pytest.approx(HEIGHT_M)
    assert np.median(made.points_m[made.label == ROAD, 2]) == pytest.approx(-HEIGHT_M, abs=0.1)
    assert np.bincount(made.ring).max() == pytest.approx(LIDAR.columns, rel=0.05)
    x, y, z = road_of(made, 3).points_m.T
    elevation_rad = np.median(np.arctan2(z, np.hypot(x, y)))
    assert elevation_rad == pytest.approx(LIDAR.elevation_rad[3], abs=0.005)
    assert noise_m(made) == pytest.approx(NOISE_M, rel=0.25)

    for label, expected in (ROAD, ROAD_INTENSITY), (WALL, WALL_INTENSITY):
        assert np.median(made.intensity[made.label == label]) == pytest.approx(expected, abs=0.03)
    weak = np.median(road_of(made, WEAK_BEAM).intensity)
    assert weak == pytest.approx(WEAK_GAIN * ROAD_INTENSITY, abs=0.03)
    np.testing.assert_allclose(made.intensity * 51, np.rint(made.intensity * 51), atol=1e-3)


def test_without_noise_the_response_still_applies(run, like):
    _, made = rendered(run, like, noise="none")
    assert noise_m(made) < NOISE_M / 2
    assert np.median(road_of(made, 2).intensity) == pytest.approx(ROAD_INTENSITY, abs=0.04)


def test_the_recipes_own_beams_and_mount_come_first(run, like, sources):
    log, made = rendered(run, like, lidar="source", mount={"translation_m": [0, 0, 0]})
    own = simgen.open_log(sources["nuscenes"]).rig
    np.testing.assert_allclose(log.rig.ego_from_lidar, own.ego_from_lidar, atol=1e-6)
    assert np.bincount(made.ring).max() > 1.2 * LIDAR.columns
    assert np.median(road_of(made, WEAK_BEAM).intensity) == pytest.approx(ROAD_INTENSITY, abs=0.04)


def test_an_unlabelled_world_is_driven_in_with_the_other_sensor(like, tmp_path):
    (tmp_path / "r.yaml").write_text(json.dumps(short_drive(sensor={"like": str(like)})))
    observation, _ = simgen.make_env(tmp_path / "r.yaml").reset(seed=0)
    assert observation["points"].shape == (*LIDAR.shape, 4)
    points = observation["points"][observation["points"].any(axis=2)]
    assert np.median(points[points[:, 2] < 0.05, 3]) == pytest.approx(ROAD_INTENSITY, abs=0.04)
    assert np.median(points[points[:, 2] > 2.5, 3]) == pytest.approx(WALL_INTENSITY, abs=0.04)


@pytest.mark.parametrize(
    ("format", "labels"), [("nuscenes", "*_lidarseg.bin"), ("semantickitti", "*.label")]
)
def test_its_label_files_may_be_garbage(format, labels, copy_of, tmp_path):
    folder = copy_of(format)
    before = job_of(tmp_path, like=folder).like.key
    files = list(folder.rglob(labels))
    assert files
    for file in files:
        file.write_bytes(b"garbage")
    assert job_of(tmp_path, like=folder).like.key == before
    next(simgen.open_log(folder).frames[0].scan_file.parent.iterdir()).unlink()
    assert job_of(tmp_path, like=folder).like.key != before  # so it was measured beside the garbage


def test_a_job_rests_on_its_scans(like, tmp_path):
    folder = shutil.copytree(like, tmp_path / "log")
    before = job_of(tmp_path, like="log")  # a path counts from the recipe's folder
    assert before.like.key == job_of(tmp_path, like=like).like.key
    shutil.rmtree(folder)
    written(folder, intensity=0.5)
    assert describe_run(job_of(tmp_path, like="log"), [""]) != describe_run(before, [""])


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"scans": 2}, "at least 3 scans"),
        ({"intensity": 0}, "no intensity"),
        ({"room": Foliage()}, "no road"),
    ],
)
def test_an_unusable_log_is_refused_before_the_fit(keys, said, cli, tmp_path):
    folder = written(tmp_path / "log", **keys)
    (tmp_path / "r.yaml").write_text(json.dumps(small_recipe("demo", sensor={"like": "log"})))
    result = cli("run", "r.yaml", "--out", "out")
    assert result.status == 2
    assert all(part in result.err for part in ("sensor.like", str(folder), said))
    assert not (tmp_path / "out").exists()


def test_the_output_may_not_lie_in_it(like, cli, tmp_path):
    (tmp_path / "r.yaml").write_text(json.dumps(small_recipe("demo", sensor={"like": str(like)})))
    assert cli("run", "r.yaml", "--out", like / "out", "--force").status == 2
    assert not (like / "out").exists()


@pytest.mark.parametrize("keys", [{}, {"lidar": "source", "mount": {"translation_m": [0, 0, 0]}}])
def test_a_recipe_that_is_written_out_means_the_same(keys):
    again = Sensor.model_validate(Sensor(like="log", **keys).model_dump(mode="json"))
    assert again.takes_beams_of_like == again.takes_height_of_like == (not keys)
