"""Whole runs on the real logs, at draft quality. The figures belong to the benchmarks."""

import json

import numpy as np
import pytest
from scipy.spatial import cKDTree

import simgen
from simgen.log.footprint import Footprints
from simgen.log.poses import invert, transform


def generate(out, source, **keys):
    keys |= {"reconstruction": {"quality": "draft"}, "raydrop": {"model": "field"}}
    root = simgen.run(simgen.Recipe.model_validate({"sources": [source], **keys}), out)
    clips = json.loads((root / "simgen.json").read_text())["clips"]
    return root, clips, [simgen.open_log(root, clip["name"]) for clip in clips]


@pytest.fixture
def scene(sample_data):
    return {"path": sample_data / "nuscenes", "scenes": ["scene-0061"], "holdout": [5, 15, 25, 35]}


def test_held_out_frames_are_nearer_to_the_real_ones_than_their_neighbours_are(scene, tmp_path):
    _, _, (made,) = generate(tmp_path / "out", scene, poses={"mode": "holdout"})
    real = simgen.open_log(scene["path"], "scene-0061").keyframes
    for number, frame in zip(scene["holdout"], made.frames, strict=True):
        truth, scan = real[number].scan(), frame.scan()
        truth = truth.select(truth.label != 31)
        now_from_before = invert(real[number].world_from_lidar) @ real[number - 1].world_from_lidar
        copied_m = transform(now_from_before, real[number - 1].scan().points_m)
        gaps_m, nearest = cKDTree(scan.points_m).query(truth.points_m)
        assert np.median(gaps_m) < 0.6 * np.median(cKDTree(copied_m).query(truth.points_m)[0])
        assert (scan.label[nearest] == truth.label).mean() > 0.9


def test_inserted_cars_hold_their_points_stand_on_the_ground_and_touch_nothing(scene, tmp_path):
    objects = {"insert": [{"class": "car", "count": 5}]}
    keys = {"poses": {"mode": "perturb"}, "objects": objects, "samples": 78}
    _, clips, logs = generate(tmp_path / "out", scene, **keys)
    checked = 0
    for clip, log in zip(clips, logs, strict=True):
        assert len(clip["inserted"]) == 5
        for frame in log.frames[::3]:
            scan = frame.scan()
            points_m = transform(frame.world_from_lidar, scan.points_m)
            ground_m = points_m[log.taxonomy.is_kind(scan.label, "road")]
            poses = np.array([box.world_from_box for box in frame.boxes])
            others = Footprints.of(poses, np.array([box.size_m for box in frame.boxes]))
            for box in (box for box in frame.boxes if box.track in clip["inserted"]):
                own = Footprints.of(box.world_from_box, box.size_m)
                assert own.overlap(others).sum() == 1
                if len(inside := scan.instance[box.contains(points_m) & (scan.instance > 0)]) > 20:
                    instance = np.bincount(inside).argmax()
                    assert box.contains(points_m[scan.instance == instance]).mean() >= 0.98
                    checked += 1
                local_m = transform(invert(box.world_from_box), ground_m)
                if (near := (np.abs(local_m[:, :2]) < box.size_m[:2] / 2 + 0.5).all(1)).sum() > 5:
                    assert abs(np.median(local_m[near, 2]) + box.size_m[2] / 2) < 0.15
    assert checked > 20


def test_removed_cars_of_a_log_without_boxes_leave_no_trace(sample_data, tmp_path):
    source = {"path": sample_data / "semantickitti", "sequences": ["00"]}
    _, _, (kept,) = generate(tmp_path / "kept", source, samples=1)
    _, _, (gone,) = generate(
        tmp_path / "gone", source, samples=1, objects={"remove": {"class": "car"}}
    )
    before, after = kept.frames[0].scan(), gone.frames[0].scan()
    assert len(set(before.instance[before.label == 10])) > 3
    assert np.isin(after.label, [10, 252]).sum() < 0.05 * (before.label == 10).sum()
    assert len(after) > len(before)  # the road behind them returns more than glass and paint
