import json
from pathlib import Path

import numpy as np
import pytest
from drives import CROSSING, NO_TRAFFIC, short_drive
from numpy.testing import assert_allclose
from PIL import Image

import simgen
from simgen.benchmarks.driving import lanes
from simgen.loop.scenes import moving
from simgen.pipeline.job import prepare

EVENT = {"remove": NO_TRAFFIC, "insert": [CROSSING]}


@pytest.fixture
def drive(cli):
    def drive(recipe, *options):
        Path("recipe.yaml").write_text(json.dumps(recipe))
        return cli("drive", "recipe.yaml", "--out", "résultats", *options)

    return drive


def results():
    assert np.ptp(Image.open("résultats/paths.png")) and Path("résultats/results.md").exists()
    return json.loads(Path("résultats/results.json").read_text())


def test_both_policies_train_alike_and_drive_in_a_scene_that_neither_saw(drive, monkeypatch):
    lessons, train = [], lanes.train

    def watched(views, steps, seed, advance):
        lessons.append((np.array([view.waypoints_m for view in views]), steps, seed))
        return train(views, steps, seed, advance)

    monkeypatch.setattr(lanes, "train", watched)
    settings = {"scenes": "bends-4", "steps": 2}
    said = drive(short_drive(drive=settings, poses={"offsets_m": [0, 1.5]}))
    assert said.status == 0, said.err
    (recorded_m, *first), (lateral_m, *second) = lessons
    assert first == second == [2, 0] and 3 * len(recorded_m) == 2 * len(lateral_m)
    assert np.abs(recorded_m[:, -1, 1]).max() < 0.5
    assert_allclose(lateral_m[len(recorded_m) :, -1, 1], -1.5, atol=0.5)

    found = results()
    rows = {row["name"]: row for row in found["rows"]}
    assert list(rows) == ["recorded", "lateral", "straight", "oracle"]
    assert (found["training_scenes"], found["test_scenes"]) == (["street-0"], ["bends-4"])
    assert rows["oracle"]["ratio_on_lane"] == rows["oracle"]["route_completion"] == 1
    assert rows["straight"]["ratio_on_lane"] < 0.8
    assert rows["oracle"]["noisy"]["offset_m"] > rows["oracle"]["offset_m"]
    assert found["synthetic"] and "bends-4 (synthetic)" in said.out
    clips = json.loads(Path("résultats/dataset/simgen.json").read_text())["clips"]
    assert {clip["source_scene"] for clip in clips} == {"street-0"}


def test_braking_is_in_time_only_where_there_is_room_and_results_are_kept(drive):
    recipe = short_drive(objects=EVENT, drive={"sweep": {"speed_m_s": [6, 16], "trigger_m": 14}})
    said = drive(recipe)
    assert said.status == 0, said.err
    slow, fast = results()["cases"]  # they need 2.3 m and 16 m to stop
    assert slow["outcome"] == "stopped" and 5 < slow["gap_m"] < 14 - 2.3
    assert (fast["outcome"], fast["hit"]) == ("collision", "inserted-1")
    assert results()["rows"] == [{"name": "braking", "stopped": 0.5, "collisions": 0.5}]
    assert "stops in time in 1 and collides in 1" in said.out

    fewer = "--set", "drive.sweep.speed_m_s=16"
    said = drive(recipe, *fewer)
    assert said.status == 2 and "--force" in said.err and len(results()["cases"]) == 2
    assert drive(recipe, *fewer, "--force").status == 0 and len(results()["cases"]) == 1


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"last": 3}, "the vehicle hardly moves in street-0"),
        ({}, "leaves no scene to learn from"),
        ({"drive": {"scenes": "street-0"}}, "leaves no scene to learn from"),
        ({"drive": {"scenes": "street-9"}}, "has no scans of a scene 'street-9'"),
        (
            {"poses": {"offsets_m": 0}},
            "line 1: poses.offsets_m: has no offset but 0, so there would be no lateral views",
        ),
        (
            {"objects": EVENT, "drive": {"sweep": {"speed_m_s": 6, "trigger_m": [9, 25]}}},
            "line 1: drive.sweep.trigger_m: has 25 m, but the ego starts only 22.3 m short",
        ),
    ],
)
def test_refusals(drive, keys, message):
    said = drive(short_drive(**keys))
    assert said.status == 2 and message in " ".join(said.err.split())
    assert not Path("résultats").exists()


def test_a_real_log_has_no_exact_world(drive, sample_data):
    source = {"path": str(sample_data / "nuscenes"), "scenes": ["scene-0061", "scene-0103"]}
    said = drive(short_drive(sources=[source]))
    assert said.status == 2 and "no exact world" in " ".join(said.err.split())


def test_a_standing_log_among_others_is_left_out_with_a_warning(caplog):
    recipe = short_drive()
    recipe["sources"] += short_drive(scenes=["street-1"], last=2)["sources"]
    job = prepare(simgen.Recipe.model_validate(recipe), None, writes=False)
    assert moving(job.selections) == job.selections[:1]
    assert "hardly moves in street-1" in caplog.text
