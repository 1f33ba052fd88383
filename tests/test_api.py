import json
from dataclasses import replace

import pytest
from shell import Made, small_recipe

import simgen


def test_the_public_names():
    assert all(getattr(simgen, name).__name__ == name for name in simgen.__all__)
    assert not hasattr(simgen, "prepare")


def test_run_writes_what_the_command_does_and_prints_nothing(run, sources, tmp_path, capfd):
    by_command = run(samples=2)
    recipe = simgen.Recipe(**small_recipe(sources["nuscenes"], samples=2))
    root = simgen.run(recipe, "by api")
    assert (root, capfd.readouterr().out) == (tmp_path / "by api", "")
    assert Made(root, None).scans_and_labels() == by_command.scans_and_labels()
    with pytest.raises(simgen.SimgenError, match="already holds a dataset"):
        simgen.run("recipe.yaml", root)
    assert simgen.run("recipe.yaml", root, force=True) == root


def test_open_log_needs_a_scene_only_where_there_are_several(sources):
    root = sources["semantickitti"]
    assert simgen.open_log(root).name == simgen.open_log(str(root), "8").name == "08"
    with pytest.raises(simgen.SimgenError, match="Name one of: street-0, street-1"):
        simgen.open_log("demo")


def test_write_log_counts_keyframes_and_not_sweeps(sources, tmp_path):
    log = simgen.open_log(sources["nuscenes"])
    log = replace(log, frames=tuple(replace(f, keyframe=f.number != 1) for f in log.frames[:3]))
    root = simgen.write_log([log, log], tmp_path, "semantickitti")
    written = json.loads((root / "simgen.json").read_text())["frames"]
    assert written == len(list(root.rglob("*.bin"))) == 4


def test_write_log_refuses_nothing_and_the_logs_own_folder(copy_of, tmp_path):
    root = copy_of("nuscenes")
    with pytest.raises(simgen.SimgenError, match="overlaps the source"):
        simgen.write_log(simgen.open_log(root), root, "nuscenes", force=True)
    with pytest.raises(simgen.SimgenError, match="nothing to write"):
        simgen.write_log([], tmp_path / "out", "nuscenes")


def test_a_wrong_value_names_the_file_only_if_the_recipe_came_from_one(tmp_path):
    (path := tmp_path / "r.yaml").write_text("sources: demo\nsensor: {lidar: hdl32}")
    loaded = simgen.load_recipe(path)
    with pytest.raises(simgen.SimgenError, match=r"r\.yaml, line 2: sensor\.lidar: unknown"):
        simgen.make_env(loaded)
    with pytest.raises(simgen.SimgenError, match=r"^sensor\.lidar: unknown"):
        simgen.make_env(simgen.Recipe(**loaded.as_json()))
