"""Datasets and results that a release stored open whole, and work with every command."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from compatibility.examples import summary
from shell import contents

import simgen

FORMATS = {"source": "nuscenes", "nerf": "nuscenes", "surfel": "semantickitti", "mesh": "nuscenes"}


def read(path):
    return json.loads(Path(path).read_text())


def logs(root):
    return [simgen.open_log(root, clip["name"]) for clip in read(f"{root}/simgen.json")["clips"]]


def flat(value, path=""):
    if not isinstance(value, dict | list) or not value:
        return {path: str(value) if isinstance(value, dict | list) else value}
    items = value.items() if isinstance(value, dict) else enumerate(value)
    return {k: v for key, item in items for k, v in flat(item, f"{path}/{key}").items()}


def in_order(points_m):
    points_m = np.asarray(points_m, float).round(4)
    return points_m[np.lexsort(points_m.T)]


@pytest.mark.parametrize("name", FORMATS)
def test_a_dataset_reads_as_it_did(examples, expected, name):
    now = flat({log.name: summary(log) for log in logs(name)})
    released = flat(expected["datasets"][name])
    assert set(now) == set(released)
    for key, value in released.items():
        if FORMATS[name] == "semantickitti" and ("world_from_box" in key or "size_m" in key):
            continue  # not stored, but estimated from the points
        slack = 0.005 if "mean_colour" in key else 1e-4  # JPEG decoders differ a little
        assert now[key] == (pytest.approx(value, abs=slack) if type(value) is float else value), key


def test_nuscenes_scans_are_those_of_the_files(examples):
    frames = [frame for log in logs("nerf") for frame in log.frames]
    assert len(frames) == 4
    for frame in frames:
        rows = np.fromfile(frame.scan_file, np.float32).reshape(-1, 5)
        labels = np.fromfile(frame.label_files[0], np.uint8)
        rows, labels, scan = rows[labels != 31], labels[labels != 31], frame.scan()
        assert scan.points_m == pytest.approx(rows[:, [1, 0, 2]] * [1, -1, 1], abs=1e-6)
        assert scan.intensity == pytest.approx(rows[:, 3] / 255, abs=1e-6)
        assert np.array_equal(scan.ring, rows[:, 4]) and np.array_equal(scan.label, labels)


def test_semantickitti_scans_are_those_of_the_files(examples):
    (log,) = logs("surfel")
    files = sorted(Path("surfel").rglob("velodyne/*.bin"))
    assert len(files) == 3
    for frame, file in zip(log.frames, files, strict=True):
        rows, scan = np.fromfile(file, np.float32).reshape(-1, 4), frame.scan()
        labels = np.fromfile(file.parents[1] / "labels" / f"{file.stem}.label", np.uint32)
        assert np.array_equal(np.c_[scan.points_m, scan.intensity], rows)
        assert np.array_equal(scan.label, labels & 0xFFFF)
        assert np.array_equal(scan.instance, labels >> 16)


@pytest.mark.parametrize("name", FORMATS)
def test_inspect_lists_every_scene(examples, succeeds, expected, name):
    found = json.loads(succeeds("inspect", name, "--json").out)
    frames = {scene: len(log["frames"]) for scene, log in expected["datasets"][name].items()}
    assert found["format"] == FORMATS[name]
    assert {scene["name"]: scene["frames"] for scene in found["scenes"]} == frames


@pytest.mark.parametrize(("name", "to"), [("nerf", "semantickitti"), ("surfel", "nuscenes")])
def test_convert_keeps_points_poses_images_and_origin(examples, succeeds, name, to):
    succeeds("convert", name, "--to", to, "--out", "converted")
    for old, new in zip(logs(name), logs("converted"), strict=True):
        for was, now in zip(old.frames, new.frames, strict=True):
            assert in_order(now.scan().points_m) == pytest.approx(in_order(was.scan().points_m))
            assert now.world_from_lidar == pytest.approx(was.world_from_lidar, abs=1e-5)
            assert np.array_equal(now.shots[0].load().depth_m, was.shots[0].load().depth_m)
    manifests = read(f"{name}/simgen.json"), read("converted/simgen.json")
    for was, now in zip(*(manifest["clips"] for manifest in manifests), strict=True):
        for key in ("source", "source_frames", "scans_read", "labels_read", "held_out", "left_m"):
            assert now[key] == was[key], key


def test_convert_carries_waypoints(examples, succeeds):
    succeeds("convert", "nerf", "--to", "semantickitti", "--out", "converted")
    was, now = (
        [read(f) for f in sorted(Path(r, "waypoints").iterdir())] for r in ("nerf", "converted")
    )
    assert [np.shape(file["waypoints_m"]) for file in now] == [(2, 4, 2)] * 2
    assert [file["waypoints_m"] for file in now] == [file["waypoints_m"] for file in was]


def test_eval_scores_the_latest_run(examples, succeeds):
    report = Path("mesh/report.html").read_text()
    scores = json.loads(succeeds("eval", "--json").out)
    assert (scores["dataset"], scores["frames"]) == (str(examples / "mesh"), 1)
    assert scores["generated"]["f22"] == pytest.approx(0.941, abs=0.005)
    assert scores["generated"]["miou"] == pytest.approx(89.9, abs=0.5)
    assert Path("mesh/report.html").read_text() != report


@pytest.mark.parametrize(("name", "frames"), [("nerf", 4), ("surfel", 3)])
def test_infos_lists_every_frame(examples, succeeds, name, frames):
    succeeds("infos", name, "--out", "infos")
    (file,) = Path("infos").glob("*.pkl")
    assert len(pickle.loads(file.read_bytes())["data_list"]) == frames


def test_bench_reads_the_manifest_and_finds_a_leak(examples, cli):
    pytest.importorskip("mmdet3d")
    manifest = read("nerf/simgen.json")
    manifest["clips"][1]["scans_read"].append(3)
    Path("nerf/simgen.json").write_text(json.dumps(manifest))
    said = cli("bench", "--model", "rangenet", "--table", "--sim", "nerf", "--budget", "smoke")
    assert said.status == 2 and "frame 3 of scene-0061" in said.err


def test_bench_plans_as_far_as_the_twins(examples, cli):
    """The last refusal before the training, which would take too long here."""
    pytest.importorskip("mmdet3d")
    options = "--table", "--sim", "nerf", "--twins", "nerf", "--budget", "smoke"
    said = cli("bench", "--model", "rangenet", *options)
    assert said.status == 2 and "does not show the test frames" in said.err


@pytest.mark.parametrize(("name", "frames"), [("nerf", 2), ("surfel", 3)])
def test_a_generated_dataset_is_a_source(examples, name, frames):
    before, scene = contents(examples / name), logs(name)[0]
    changes = {"sources": [{"path": name, "scenes": [scene.name]}], "poses.mode": "replay"}
    (made,) = logs(simgen.run(simgen.load_recipe("mesh.yaml", changes), "out"))
    assert len(made.frames) == frames and contents(examples / name) == before
    assert len(made.frames[0].scan()) == pytest.approx(len(scene.frames[0].scan()), rel=0.25)


@pytest.mark.parametrize("name", ["nerf/simgen.json", "braking/results.json"])
def test_a_stored_recipe_is_still_valid(examples, name):
    stored = read(name)["recipe"]
    now = flat(simgen.Recipe.model_validate(stored).model_dump(mode="json", by_alias=True))
    given = {key: value for key, value in flat(stored).items() if value is not None}
    assert {key: now[key] for key in given} == given


@pytest.mark.parametrize("name", ["nerf", "surfel", "braking", "bench"])
def test_only_force_replaces_what_was_stored(examples, cli, succeeds, name):
    before = contents(examples / name)
    said = cli("run", "mesh.yaml", "--out", name)
    assert said.status == 2 and "already holds" in said.err
    assert contents(examples / name) == before

    succeeds("run", "mesh.yaml", "--out", name, "--force")
    succeeds("run", "mesh.yaml", "--out", "fresh")
    assert set(contents(examples / name)) == set(contents(examples / "fresh"))


def test_force_spares_a_dataset_with_a_users_file(examples, cli):
    Path("nerf/notes.txt").write_text("mine")
    before = contents(examples / "nerf")
    said = cli("run", "mesh.yaml", "--out", "nerf", "--force")
    assert said.status == 2 and "notes.txt" in said.err
    assert contents(examples / "nerf") == before


def test_driving_results_keep_their_keys_and_values(examples, succeeds):
    released = read("braking/results.json")
    succeeds("drive", "braking.yaml", "--out", "braking", "--force")
    now = read("braking/results.json")
    assert set(released) <= set(now) and set(released["cases"][0]) <= set(now["cases"][0])
    assert released["rows"][0].items() <= now["rows"][0].items()


def test_an_unfinished_dataset_is_known_and_kept_until_force(examples, cli, succeeds):
    assert len(list(Path("draft/.simgen-work").glob("draft-*/clips/*.json"))) == 1
    said = cli("inspect", "draft")
    assert said.status == 2 and "unfinished" in said.err

    files = sorted(Path("draft").rglob("*.*"))
    said = cli("run", "nerf.yaml", "--out", "draft")
    assert said.status == 2 and "--force" in said.err
    assert sorted(Path("draft").rglob("*.*")) == files

    succeeds("run", "nerf.yaml", "--out", "draft", "--force")
    assert [len(log.frames) for log in logs("draft")] == [2, 2]
    assert not Path("draft/.simgen-work").exists()


def test_a_dataset_that_was_being_moved_into_place_arrives(examples, cli):
    assert not Path("whole/simgen.json").exists()
    # The run fails after it has finished the move, and so cannot replace the dataset.
    said = cli("run", "mesh.yaml", "--out", "whole", "--set", "sensor.min_range_m=99")
    assert said.status == 2
    arrived, twin = contents(examples / "whole"), contents(examples / "mesh")
    assert set(arrived) == set(twin)
    # These two state the output folder.
    assert {name for name in twin if arrived[name] != twin[name]} == {"report.html", "simgen.json"}
