"""Whole runs: whether the scans show what the recipe asked for. They share one fit."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial import cKDTree
from shell import HELD_OUT

import simgen
from simgen.log.poses import invert, pose, transform, yaw_of
from simgen.log.taxonomy import NUSCENES
from simgen.sensors.presets import PRESETS

REFINED_M = 0.15  # how far pose refinement may move the recorded drive
CAR = NUSCENES.id_of("car")


@pytest.fixture(scope="module")
def real(sources):
    return simgen.open_log(sources["nuscenes"])


@pytest.fixture(scope="module")
def recorded(real):
    return np.array([frame.world_from_lidar for frame in real.frames])


def world_m(frame):
    return transform(frame.world_from_lidar, frame.scan().points_m)


def share_on_the_street(frame, real):
    """The share of a frame's near points that lie by a real point."""
    street = cKDTree(np.concatenate([world_m(other) for other in real.frames]))
    near = np.linalg.norm(frame.scan().points_m, axis=1) < 25
    return (street.query(world_m(frame)[near][::10])[0] < 0.3).mean()


def test_replay_follows_the_recorded_drive(run, recorded):
    assert_allclose(run().poses(), recorded, atol=REFINED_M)


def test_holdout_redraws_the_hidden_frames(run, real, recorded):
    made = run(poses={"mode": "holdout"}, samples=50)
    assert "only 3 frames" in made.said.err
    assert_allclose(made.poses(), recorded[list(HELD_OUT)], atol=REFINED_M)
    drawn, hidden = made.log().frames[1].scan(), real.frames[HELD_OUT[1]].scan()
    gap_m, nearest = cKDTree(hidden.points_m).query(drawn.points_m)
    assert np.median(gap_m) < 0.1 and (hidden.label[nearest] == drawn.label).mean() > 0.85


def test_perturb_keeps_its_limits_and_varies_between_clips(run, recorded):
    limits = {"mode": "perturb", "translation_m": [2, 1, 0], "yaw_deg": 5, "pitch_deg": 0}
    made = run(poses=limits, samples=16)
    offsets = invert(recorded) @ np.array([made.poses(0), made.poses(1)])
    assert (np.abs(offsets[..., :3, 3]) < np.array([2, 1.1, 0]) + REFINED_M).all()
    assert np.degrees(np.abs(yaw_of(offsets))).max() < 5.2
    assert np.abs(offsets[0] - offsets[1]).max() > 0.2


def test_lateral_drives_have_waypoints_back_to_the_path(run, recorded):
    made = run(poses={"mode": "lateral", "offsets_m": [-1, 1]}, samples=4)
    for clip, left_m in enumerate((-1, 1)):
        offsets_m = (invert(recorded[:2]) @ made.poses(clip))[:, :3, 3]
        assert_allclose(offsets_m, [(0, left_m, 0)] * 2, atol=REFINED_M)
        file = made.root / f"waypoints/{made.manifest['clips'][clip]['name']}.json"
        waypoints_m = np.array(json.loads(file.read_text())["waypoints_m"])
        assert waypoints_m.shape == (2, 4, 2)
        assert_allclose(waypoints_m[:, -1], [(12, -left_m)] * 2, atol=0.6)  # the street bends


def test_file_mode_follows_the_file(run, real, recorded):
    wanted = recorded[2:4] @ pose((0.5, 0.5, 0), yaw_rad=0.2)
    np.savetxt("drive.txt", wanted[:, :3].reshape(-1, 12))
    made = run(poses={"mode": "file", "path": "drive.txt"})
    assert_allclose(made.poses(), wanted, atol=REFINED_M)
    assert share_on_the_street(made.log().frames[0], real) > 0.8


def test_a_mount_moves_the_sensor_and_not_the_street(run, real, recorded):
    made = run(sensor={"mount": {"translation_m": [0, 0, 0.5], "yaw_deg": 90}}, samples=2)
    assert_allclose(made.poses(), recorded[:2] @ pose((0, 0, 0.5), np.pi / 2), atol=REFINED_M)
    assert share_on_the_street(made.log().frames[1], real) > 0.8


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("format", ["nuscenes", "semantickitti"])
def test_presets_follow_the_formats_conventions(run, preset, format):
    made, lidar = (
        run(sensor={"lidar": preset}, output={"format": format}, samples=2),
        PRESETS[preset],
    )
    log, rings = made.log(), lidar.shape[0]
    frame, scan = log.frames[1], log.frames[1].scan()
    if format == "nuscenes":  # column by column, from the left, and compensated to the end
        stored = np.fromfile(frame.scan_file, "<f4").reshape(lidar.columns, rings, 5)
        assert (stored[..., 4] == np.arange(rings)).all()
        start_rad, stamp = np.pi / 2, 1.0
    else:  # ring by ring from the top, from behind, and compensated to the middle
        assert (np.diff(scan.ring.astype(int)) <= 0).all()
        start_rad, stamp = np.pi, 0.5
    # With the motion taken out again, every point lies on its ring's cone.
    share = (start_rad - np.arctan2(scan.points_m[:, 1], scan.points_m[:, 0])) / (2 * np.pi) % 1
    motion = log.trajectory().motion(frame.time_s, (share - stamp) * lidar.timing.period_s)
    x_m, y_m, z_m = transform(invert(motion), scan.points_m).T
    cone_m = lidar.height_m[scan.ring] + np.hypot(x_m, y_m) * np.tan(lidar.elevation_rad[scan.ring])
    assert np.quantile(np.abs(z_m - cone_m), 0.9) < 0.01


@pytest.mark.parametrize("model", ["random", "field", "unet"])
def test_raydrop_only_takes_points_away(run, model):
    def points(**raydrop):
        scan = run(raydrop=raydrop, samples=1).log().frames[0].scan()
        return set(map(tuple, scan.points_m.tolist()))

    every, kept = points(model="none"), points(model=model)
    assert kept < every and len(kept) > 0.7 * len(every)


def test_likeliest_returns_do_not_depend_on_the_seed(run):
    keys = {"raydrop": {"model": "field", "sample": False}, "samples": 1}
    first, second = (run(**keys, seed=seed).log().frames[0].scan() for seed in (0, 1))
    assert (cKDTree(first.points_m).query(second.points_m)[0] > 0).mean() < 0.002


def test_removal_takes_points_and_boxes(run):
    removals = [{"class": "car"}, {"moving": True}, {"class": "trailer"}]
    before = run(samples=2).log().frames[1]
    made = run(objects={"remove": removals}, samples=2)
    after = made.log().frames[1]
    assert after.boxes and not [box for box in after.boxes if box.label == CAR or box.moving]
    assert (after.scan().label == CAR).sum() < 0.02 * (before.scan().label == CAR).sum()
    assert made.said.err.count("No tracked object") == 1 and "trailer" in made.said.err


def test_a_moved_car_takes_its_points_along(run, real):
    frame = real.frames[1]
    parked = [box for box in frame.boxes if box.label == CAR and not box.moving]
    car = max(parked, key=lambda box: box.contains(world_m(frame)).sum())
    move = {"id": car.track, "translation_m": [0, 1.5]}
    moved = run(objects={"move": move}, samples=2).log().frames[1]
    wanted = car.world_from_box @ pose((0, 1.5, 0))
    (box,) = [b for b in moved.boxes if np.abs(b.world_from_box - wanted).max() < 0.3]
    own = (moved.scan().instance == box.instance) & (moved.scan().label == CAR)
    assert own.sum() > 20 and box.contains(world_m(moved)[own], 0.05).mean() > 0.95


def test_a_mesh_is_inserted_at_its_size(run):
    corners = [f"v {x} {y} {z}" for x in (0, 1) for y in (0, 1) for z in (0, 1)]
    sides = ["1 2 4 3", "5 7 8 6", "1 5 6 2", "3 4 8 7", "1 3 7 5", "2 6 8 4"]
    Path("crate.obj").write_text("\n".join([*corners, *(f"f {side}" for side in sides), ""]))
    crates = {
        "class": "car",
        "count": 3,
        "from": "crate.obj",
        "size_m": [4, 2, 1.5],
        "speed_m_s": 0,
    }
    exact = {"noise": "none", "beam_errors": False}  # the crate's faces are those of its box
    made = run(objects={"insert": crates}, sensor=exact, samples=2)
    frame, (clip,) = made.log().frames[1], made.manifest["clips"]
    boxes = [box for box in frame.boxes if box.track in clip["inserted"]]
    assert_allclose([box.size_m for box in boxes], [(4, 2, 1.5)] * 3, atol=0.1)
    own = np.isin(frame.scan().instance, [box.instance for box in boxes])
    inside = np.any([box.contains(world_m(frame)[own], 0.01) for box in boxes], axis=0)
    assert own.sum() > 20 and inside.mean() > 0.98


def test_an_object_with_a_track_is_written_where_the_track_says(run, recorded):
    track = [{"along_m": 15, "left_m": 3}, {"along_m": 15, "left_m": 0, "time_s": 1}]
    person = {"class": "pedestrian", "from": "procedural", "track": track}
    made = run(objects={"insert": [person]}, samples=4)
    (name,) = made.manifest["clips"][0]["inserted"]
    poses = [next(b.world_from_box for b in f.boxes if b.track == name) for f in made.log().frames]
    beside_m = (invert(recorded[5]) @ np.array(poses))[:, :2, 3]  # frame 5 is 15 m along
    assert_allclose(beside_m, [(-0.94, left_m) for left_m in (3, 1.5, 0, 0)], atol=0.35)
