"""A sound synthetic log is spoilt as users' logs are. It is read rightly, or stopped and mended."""

import json
import re
import shutil
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from streets import LIDAR, Room, drive, scan

import simgen
from simgen.demo.source import scene_of
from simgen.log.conventions import flu_from
from simgen.log.poses import Trajectory, assemble, invert, pose, transform
from simgen.recipe.source import SourceSpec
from simgen.sources.checks import examine
from simgen.sources.dataset import Dataset
from simgen.sources.selection import select, select_scene

TIMES_S = 0.1 * np.arange(12)


@dataclass(frozen=True)
class Drive:
    clouds_m: list
    poses: np.ndarray
    path: Trajectory
    w_first: bool = False

    def save(self, folder):
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()
        for number, points_m in enumerate(self.clouds_m):
            np.save(folder / f"{number}.npy", np.c_[points_m, np.full(len(points_m), 0.3)])
        if self.poses is not None:
            quaternions = Rotation.from_matrix(self.poses[:, :3, :3]).as_quat()
            rows = np.c_[
                0.1 * np.arange(len(self.poses)),
                self.poses[:, :3, 3],
                np.roll(quaternions, self.w_first, axis=1),
            ]
            np.savetxt(folder / "poses.txt", rows)
        return folder


@cache
def sound(speed_m_s, yaw_rad_s=0.15, scans=12):
    """Through the demo's street, speeding up and turning."""
    scene, times_s = scene_of("street-0"), np.arange(-1, 3, 0.05)
    along_m = speed_m_s * (times_s + 0.3 * times_s**2)
    ahead = pose(
        np.c_[along_m, 0.05 * along_m * times_s, 0 * times_s], yaw_rad_s * times_s * (1 + times_s)
    )
    path = Trajectory(times_s, scene.lidar_path.at(2.0) @ ahead)
    lidar, rng = replace(LIDAR, columns=540), np.random.default_rng(0)
    scan_times_s = 0.1 * np.arange(scans)
    clouds_m = [scene.scan(lidar, path, t, rng).points_m.astype(float) for t in scan_times_s]
    return Drive(clouds_m, path.at(scan_times_s), path)


def in_another_world(log, yaw_rad, east_m):
    world = pose((east_m, -20.0, 3.0), yaw_rad)
    path = Trajectory(log.path.times_s, world @ log.path.poses)
    return replace(log, poses=world @ log.poses, path=path)


def scaled(log, points=1.0, poses=1.0):
    moved = assemble(log.poses[:, :3, :3], poses * log.poses[:, :3, 3])
    return replace(log, clouds_m=[points * cloud_m for cloud_m in log.clouds_m], poses=moved)


def with_axes(log, axes):
    return replace(log, poses=flu_from(axes).T @ log.poses @ flu_from(axes))


def in_float32(log):
    utm_m = (log.poses[:, :3, 3] + [500_000, 9_000_000, 0]).astype(np.float32)
    return replace(log, poses=assemble(log.poses[:, :3, :3], utm_m))


def with_a_jump(log):
    return replace(log, poses=pose(np.outer(TIMES_S > 0.85, [2.0, 2.0, 0])) @ log.poses)


def merged(log):
    return replace(log, clouds_m=list(map(transform, log.poses, log.clouds_m)))


FAULTS = {
    "poses in centimetres": (lambda log: scaled(log, poses=100), "centimetres"),
    "poses in feet": (lambda log: scaled(log, poses=1 / 0.3048), "feet"),
    "points in feet": (lambda log: scaled(log, points=1 / 0.3048), "feet"),
    "points in centimetres": (lambda log: scaled(log, points=100), "centimetres"),
    "all in millimetres": (lambda log: scaled(log, 1000, 1000), "millimetres"),
    "inverted": (lambda log: replace(log, poses=invert(log.poses)), "inverted"),
    "identity": (lambda log: replace(log, poses=np.tile(np.eye(4), (12, 1, 1))), "identity"),
    "w first": (lambda log: replace(log, w_first=True), "qw first"),
    "w first, in centimetres": (lambda log: replace(scaled(log, poses=100), w_first=True), "qw"),
    "a camera's axes": (lambda log: with_axes(log, "rdf"), "camera"),
    "y forward": (lambda log: replace(log, poses=log.poses @ flu_from("rfu")), "right, forward"),
    "z down": (lambda log: with_axes(log, "frd"), "axes point"),
    "mirrored": (lambda log: with_axes(log, "fru"), "axes point"),
    "world frame": (merged, "world coordinates"),
    "float32": (in_float32, "rounded to 1 m"),
    "a jump": (with_a_jump, "jump"),
}


@pytest.mark.parametrize("fault", FAULTS)
@settings(
    max_examples=2,
    phases=[Phase.generate],
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(st.sampled_from([5.0, 9.0]), st.floats(-3, 3), st.sampled_from([-15.0, 4000.0]))
def test_a_spoilt_log_is_stopped_and_the_named_keys_mend_it(cli, fault, speed_m_s, yaw_rad, east_m):
    log, (spoil, words) = in_another_world(sound(speed_m_s), yaw_rad, east_m), FAULTS[fault]
    command = "convert", spoil(log).save(Path("drive")), "--to", "semantickitti", "--out", "out"
    shutil.rmtree("out", ignore_errors=True)
    said = cli(*command)
    assert said.status == 2 and words in said.err and not Path("out").exists(), said.err

    keys = re.findall(r"--set (\w+=[\w-]+(?:\.\d+)?)", said.err)[:-1]  # the last skips the checks
    mended = cli(*command, *(word for key in keys for word in ("--set", key)))
    assert mended.status == 0, mended.err
    frames = simgen.open_log("out").frames
    read = invert(frames[0].world_from_lidar) @ frames[-1].world_from_lidar
    true, points_m = invert(log.poses[0]) @ log.poses[-1], log.clouds_m[-1][::50]
    error_m = np.linalg.norm(transform(read, points_m) - transform(true, points_m), axis=1)
    assert np.median(error_m) < (0.5 if "poses=estimate" in keys else 0.15)
    size_m = [np.median(np.linalg.norm(p, axis=1)) for p in (frames[-1].scan().points_m, points_m)]
    assert size_m[0] == pytest.approx(size_m[1], rel=0.1)


def verdict(folder, **keys):
    return examine(select(SourceSpec(path=folder, **keys))[0])


@pytest.mark.parametrize(
    ("speed_m_s", "yaw_rad_s"), [(0, 0), (0.4, 0), (0, 0.3), (5, 0.15), (20, 0)]
)
def test_a_sound_log_passes_whether_it_stands_crawls_or_races(tmp_path, speed_m_s, yaw_rad_s):
    log, rng = sound(speed_m_s, yaw_rad_s), np.random.default_rng(0)
    noise = pose(rng.normal(0, 0.02, (12, 3)), *rng.normal(0, 0.0005, (3, 12)))
    found = verdict(replace(log, poses=log.poses @ noise).save(tmp_path / "drive"))
    assert found.finding is None and found.agreement > 0.9


def test_a_jump_in_the_poses_is_not_taken_for_several_lidars(tmp_path):
    log = with_a_jump(in_another_world(sound(9.0), 0.34, 4000.0))
    assert "jump" in verdict(log.save(tmp_path / "drive")).finding.text()


def test_a_tunnel_is_no_sign_that_the_vehicle_stands(tmp_path):
    tunnel, path = Room((-500, -4, 0), (500, 5, 6)), drive(15.0)
    clouds_m = [scan(tunnel, LIDAR, path, time_s).points_m for time_s in TIMES_S]
    assert verdict(Drive(clouds_m, path.at(TIMES_S), path).save(tmp_path / "t")).finding is None


def test_a_train_passing_a_standing_vehicle_is_no_fault(tmp_path):
    log, rng = sound(0, 0), np.random.default_rng(0)
    train_m = rng.uniform((-30, 4, -1.5), (30, 4.1, 2), (6000, 3))
    clouds_m = [
        np.r_[cloud_m[cloud_m[:, 1] < 4], train_m + np.array([8 * time_s, 0, 0])]
        for cloud_m, time_s in zip(log.clouds_m, TIMES_S, strict=True)
    ]
    assert verdict(replace(log, clouds_m=clouds_m).save(tmp_path / "drive")).finding is None


def test_registered_clouds_without_poses_are_named(tmp_path):
    log = sound(5.0)
    log = merged(replace(log, poses=invert(log.poses[0]) @ log.poses))
    for poses in (None, np.tile(np.eye(4), (12, 1, 1))):
        text = verdict(replace(log, poses=poses).save(tmp_path / "drive")).finding.text()
        assert "world coordinates" in text and "pose file" in text


def test_world_coordinates_that_lost_their_digits_are_named(tmp_path):
    log = merged(in_another_world(sound(5.0), 1.0, 5_400_000))
    assert verdict(log.save(tmp_path / "drive"), coordinates="world").finding is None
    log = replace(log, clouds_m=[cloud_m.astype(np.float32) for cloud_m in log.clouds_m])
    assert (
        "0.5 m apart" in verdict(log.save(tmp_path / "drive"), coordinates="world").finding.text()
    )


def test_on_an_empty_plain_only_the_speed_tells(tmp_path):
    plain, path = Room((-500, -500, 0), (500, 500, 500)), drive(10.0)
    log = Drive([scan(plain, LIDAR, path, t).points_m for t in TIMES_S], path.at(TIMES_S), path)
    found = verdict(log.save(tmp_path / "drive"))
    assert found.finding is None and found.agreement is None
    assert "1,000 m/s" in verdict(scaled(log, poses=100).save(tmp_path / "drive")).finding.text()


def test_unrelated_scans_are_no_drive(tmp_path):
    log, rng = sound(5.0), np.random.default_rng(0)
    clouds_m = [rng.uniform((-40, -40, -2), (40, 40, 3), (20_000, 3)) for _ in TIMES_S]
    found = verdict(replace(log, clouds_m=clouds_m).save(tmp_path / "drive"))
    assert "nothing in common" in found.finding.text() and found.agreement < 0.5


@pytest.mark.parametrize("late_s", [0.5, -0.4])
def test_a_time_offset_is_measured_and_mended(tmp_path, late_s):
    log, times_s = sound(5.0, scans=24), 0.1 * np.arange(24)
    folder = replace(log, poses=log.path.at(times_s - late_s)).save(tmp_path / "drive")
    keys = verdict(folder).finding.keys
    assert keys == {"time_offset_s": pytest.approx(late_s, abs=0.05)}
    assert verdict(folder, **keys).finding is None
    mended = select(SourceSpec(path=folder, time_offset_s=late_s))[0].listed
    assert (
        len(mended.frames) == 25 - round(10 * abs(late_s))
        and "left out" in mended.guesses[-1].warning
    )
    for frame in mended.frames:
        np.testing.assert_allclose(frame.world_from_lidar, log.poses[frame.number], atol=0.03)


def test_moving_poses_of_a_standing_vehicle_are_not_blamed_on_their_unit(tmp_path):
    log = replace(sound(0, 0), poses=sound(9.0).poses)
    assert "a vehicle that stands" in verdict(log.save(tmp_path / "drive")).finding.text()


def test_a_wrong_key_is_named_too(tmp_path):
    found = verdict(sound(5.0).save(tmp_path / "drive"), pose_units="cm")
    assert found.finding.keys == {"pose_units": "m"}


def test_the_check_opens_a_bounded_number_of_scans_and_none_held_out(sources):
    (selection,) = select(SourceSpec(path=sources["nuscenes"], holdout=[3]))
    opened = []

    def counting(frame, number, time_s):
        load = frame.load and (lambda labels: opened.append((number, labels)) or frame.load(labels))
        return replace(frame, number=number, time_s=time_s, load=load, boxes=(), shots=())

    there_and_back = [*selection.listed.frames, *selection.listed.frames[-2:0:-1]] * 100
    frames = tuple(counting(frame, n, n / 2) for n, frame in enumerate(there_and_back))
    found = examine(replace(selection, listed=replace(selection.listed, frames=frames)))
    assert found.finding is None and len(opened) < 40
    assert not any(labels for _, labels in opened)


def test_a_run_stops_before_any_fit_unless_told_to_go_on(cli, tmp_path, monkeypatch):
    monkeypatch.setenv("SIMGEN_CACHE", str(tmp_path / "cache"))
    scaled(sound(5.0), poses=100).save(Path("drive"))
    Path("recipe.yaml").write_text("sources: drive")
    for options in (["--dry-run"], []):
        said = cli("run", "recipe.yaml", "--out", "out", *options)
        assert (
            said.status == 2
            and "`pose_units: cm`" in said.err
            and "`skip_checks: true`" in said.err
        )
    assert not Path("out").exists() and not list(Path("cache").glob("*.h5"))
    with pytest.raises(simgen.SimgenError, match="`pose_units: cm`"):
        simgen.make_env("recipe.yaml")
    said = cli("run", "recipe.yaml", "--dry-run", "--set", "sources.skip_checks=true")
    assert said.status == 0 and re.search("warning: .*centimetres", said.err)


@pytest.mark.parametrize("format", ["nuscenes", "semantickitti"])
def test_poses_are_checked_and_estimated_in_any_format(cli, sources, format):
    log = simgen.open_log(sources[format])
    still = log.frames[0].world_from_lidar
    frames = (replace(f, world_from_lidar=still, boxes=(), shots=()) for f in log.frames)
    simgen.write_log(replace(log, frames=tuple(frames)), "still", format)
    said = cli("convert", "still", "--to", format, "--out", "out")
    assert said.status == 2 and f"--set poses=estimate --set format={format}" in said.err

    keys = "--set", "poses=estimate", "--set", f"format={format}"
    (scene,) = json.loads(cli("inspect", "still", "--json", *keys).out)["scenes"]
    assert scene["fault"] is None and scene["drive_m"] == pytest.approx(21, abs=0.5)


def test_inspect_shows_the_figures_and_the_fault(cli):
    log = sound(5.0)
    scaled(log, poses=100).save(Path("drive"))
    said = cli("inspect", "drive")
    assert said.status == 0 and "FAULT" in said.out and "pose_units=cm" in said.err
    assert json.loads(cli("inspect", "drive", "--json").out)["scenes"][0]["agreement"] < 0.2

    said = cli("inspect", "drive", "--json", "--set", "pose_units=cm", "--set", "frames.last=5")
    (scene,) = json.loads(said.out)["scenes"]
    assert (scene["frames"], scene["rings"], scene["fault"], said.err) == (6, 32, None, "")
    assert scene["agreement"] > 0.95 and scene["sensor_height_m"] == pytest.approx(1.84, abs=0.1)
    assert scene["drive_m"] == pytest.approx(5 * (0.5 + 0.3 * 0.25), abs=0.02)
    assert scene["points_per_scan"] == pytest.approx(len(log.clouds_m[2]), rel=0.02)
    assert {"subject": "pose units", "value": "cm", "basis": "given", "key": "pose_units"} in scene[
        "guesses"
    ]

    said = cli("inspect", "drive", "--set", "pose_unit=cm")
    assert said.status == 2 and "Did you mean 'pose_units'?" in said.err


@pytest.mark.parametrize("name", ["nuscenes", "kitti_street", "semantickitti", "kitti_raw"])
def test_no_real_log_raises_an_alarm(sample_data, name):
    dataset = Dataset.open(sample_data / name)
    for scene in dataset.scenes():
        selection = select_scene(dataset, scene)
        found = examine(selection)
        assert found.finding is None and found.agreement > 0.75, scene
        assert [guess.warning for guess in selection.log.guesses if guess.warning] == []
