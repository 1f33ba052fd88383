"""Recipes with cameras, on the synthetic street."""

import json
from pathlib import Path

import numpy as np
import pytest
from nuscenes import NuScenes
from shell import files_of, small_recipe

import simgen
from simgen.log.poses import invert, transform

FRONT = {"cameras": ["front"], "image_scale": 0.25}
HOLDOUT = {"mode": "holdout"}
CARS = {"insert": [{"class": "car", "count": 5}, {"class": "bus", "from": "procedural"}]}


def agreement(log):
    """The shares of visible points that have their pixel's depth, and its class."""
    near, alike = [], []
    for frame in log.keyframes:
        scan = frame.scan()
        for shot, camera in zip(frame.shots, log.rig.cameras, strict=True):
            picture = shot.load()
            own_m = transform(
                invert(shot.world_from_camera) @ frame.world_from_lidar, scan.points_m
            )
            place = np.rint(camera.project(own_m))
            seen = ((place >= 0) & (place < camera.size_px)).all(axis=1) & (own_m[:, 0] < 20)
            pixels = tuple(place[seen, ::-1].astype(int).T)
            near.append(np.abs(picture.depth_m[pixels] / own_m[seen, 0] - 1) < 0.1)
            alike.append(picture.label[pixels] == log.taxonomy.at_rest(scan.label[seen]))
    return np.concatenate(near).mean(), np.concatenate(alike).mean()


def test_held_out_images_beat_the_nearest_and_scans_stay_the_same(run, cli):
    made = run(sensor=FRONT, poses=HOLDOUT)
    scores = json.loads(cli("eval", made.root, "--json").out)
    assert scores["generated"]["image_psnr"] > max(20, scores["nearest"]["image_psnr"] + 3)
    assert scores["generated"]["image_ssim"] > scores["nearest"]["image_ssim"]
    with_cameras, without = (m.scans_and_labels().values() for m in (made, run(poses=HOLDOUT)))
    assert sorted(with_cameras) == sorted(without)
    assert len(list(made.root.glob("samples/CAM_FRONT/*"))) == 3  # and no blank among them
    assert "Image with its scan" in (made.root / "report.html").read_text()


@pytest.mark.parametrize("format", ["nuscenes", "semantickitti"])
def test_a_new_camera_shows_what_the_scan_does(run, format):
    mount = {"translation_m": [0.1, 0, -0.1], "yaw_deg": 4, "pitch_deg": 3}
    new = {"name": "new", "size_px": [480, 240], "fov_deg": 110, "mount": mount}
    sensor = {"cameras": [new, "front"], "image_scale": 0.25}
    keys = {"poses": {"mode": "perturb"}, "objects": CARS, "output": {"format": format}}
    log = run(sensor=sensor, samples=3, **keys).log()
    assert [camera.size_px for camera in log.rig.cameras] == [(120, 60), (100, 56)]
    assert log.rig.cameras[0].focal_px[0] == pytest.approx(60 / np.tan(np.radians(55)))
    assert min(agreement(log)) > 0.8
    picture = log.keyframes[0].shots[0].load()
    assert picture.boxes
    assert sum(box.pixels for box in picture.boxes) == np.count_nonzero(picture.instance)


def test_a_new_camera_with_a_real_ones_name_keeps_its_own_mount(run):
    new = {"name": "front", "size_px": [400, 225], "fov_deg": 110, "mount": {"yaw_deg": 4}}
    made = run(sensor={"cameras": [new], "image_scale": 0.25}, poses=HOLDOUT)
    frame = made.log().keyframes[1]
    lidar_from_camera = invert(frame.world_from_lidar) @ frame.shots[0].world_from_camera
    assert lidar_from_camera[:3, 3] == pytest.approx(0, abs=1e-3)


def test_the_devkit_projects_the_scan_onto_our_depth(run):
    made = run(sensor=FRONT, poses=HOLDOUT)
    version = next(made.root.glob("v1.0-*")).name
    devkit = NuScenes(version, str(made.root), verbose=False)
    data = devkit.sample[1]["data"]
    places, depth_m, _ = devkit.explorer.map_pointcloud_to_image(
        data["LIDAR_TOP"], data["CAM_FRONT"]
    )
    ours_m = made.log().keyframes[1].shots[0].load().depth_m
    column, row = np.rint(places[:2]).astype(int)
    assert len(depth_m) > 1000
    assert np.median(np.abs(ours_m[row, column] / depth_m - 1)) < 0.04


def test_held_out_images_are_not_read_and_a_broken_one_is_skipped(run, copy_of):
    source = copy_of("nuscenes")
    fronts = [frame.shots[0].file for frame in simgen.open_log(source).keyframes]
    for file in (*files_of(source, 4), fronts[4], fronts[2]):
        file.write_bytes(b"no image")
    fronts[3].unlink()
    said = " ".join(run(source, sensor=FRONT, poses=HOLDOUT).said.err.split())
    assert [file.name in said for file in fronts[2:5]] == [True, True, False]


@pytest.mark.parametrize(
    ("cameras", "words"),
    [
        (["rear"], "no images of a camera 'rear'. Choose from: source, front, left, back, right"),
        (["front", {"name": "FRONT"}], "two cameras are named 'FRONT'"),
    ],
)
def test_wrong_cameras_are_refused(cli, sources, cameras, words):
    recipe = small_recipe(sources["nuscenes"], sensor={"cameras": cameras})
    Path("recipe.yaml").write_text(json.dumps(recipe))
    said = cli("run", "recipe.yaml")
    assert said.status == 2
    assert words in " ".join(said.err.split())


def test_a_log_without_images_is_refused(cli, copy_of):
    source = copy_of("semantickitti")
    for file in source.glob("sequences/*/image_*/*.png"):
        file.unlink()
    Path("recipe.yaml").write_text(json.dumps(small_recipe(source, sensor={"cameras": "source"})))
    said = cli("run", "recipe.yaml")
    assert (said.status, "has no images on disk" in " ".join(said.err.split())) == (2, True)
