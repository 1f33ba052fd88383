import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from shell import files_of


def in_a_new_process(*arguments, options=(), **environment):
    command = [sys.executable, *options, "-m", "simgen", *map(str, arguments)]
    return subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)


@pytest.mark.parametrize(
    ("arguments", "too_slow"),
    [
        (["--help"], {"numpy", "pydantic", "torch"}),
        (["run", "demo", "--dry-run"], {"h5py", "numba", "nuscenes", "open3d", "torch"}),
    ],
)
def test_quick_commands_import_nothing_slow(arguments, too_slow, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    done = in_a_new_process(*arguments, options=["-X", "importtime"])
    imported = set(re.findall(r"\| +(\w+)", done.stderr))
    assert done.returncode == 0 and "typer" in imported
    assert not imported & too_slow
    assert not list(tmp_path.iterdir())


def test_names_that_the_locale_cannot_spell(copy_of, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    root, ascii_only = copy_of("nuscenes"), {"LC_ALL": "C", "PYTHONUTF8": "0"}
    assert "nuscenes, 1 scene" in in_a_new_process("inspect", root, PYTHONIOENCODING="ascii").stdout
    Path("r.yaml").write_text(f"name: Zoë\nsources: [{root.name}]", "utf-8")
    done = in_a_new_process("run", "r.yaml", "--dry-run", **ascii_only)
    assert (done.returncode, done.stderr) == (0, "")


def test_a_wrong_device_is_found_before_the_fit(tmp_path):
    done = in_a_new_process("run", "demo", "--out", tmp_path, SIMGEN_DEVICE="abacus")
    assert done.returncode == 2 and done.stderr.startswith("error: SIMGEN_DEVICE")


def test_a_dry_run_prints_the_resolved_recipe(cli, tmp_path):
    said = cli("run", "demo", "--dry-run", "--samples", 7, "--set", "seed=3")
    recipe = json.loads(said.out)
    assert (said.err, recipe["samples"], recipe["seed"]) == ("", 7, 3)
    assert recipe["output"] == {"format": "nuscenes", "path": str(tmp_path / "out/demo")}


def test_sim20k_uses_the_scenes_that_there_are(cli, sources, monkeypatch):
    monkeypatch.setenv("NUSCENES_ROOT", str(sources["nuscenes"]))
    said = cli("run", "sim20k", "--dry-run")
    assert said.status == 0 and "allows 30 scenes, but only 1 can be used: scene-0061" in said.err


def test_any_recipe_can_be_tried_on_the_demo(cli):
    Path("r.yaml").write_text("sources: {path: logs, scenes: scene-0061, holdout: [5, 35]}")
    said = cli("run", "r.yaml", "--source", "demo", "--dry-run")
    assert said.status == 0 and "adapted to it: scenes, holdout" in said.err
    for name in ("sim20k", "semantickitti"):
        assert cli("run", name, "--source", "demo", "--dry-run").status == 0


@pytest.mark.parametrize("written", ["[08]", "['08']", "8"])
def test_sequence_numbers_in_a_recipe_from_windows(cli, copy_of, written):
    text = f"sources:\r\n  - path: {copy_of('semantickitti').name}\r\n    sequences: {written}\r\n"
    Path("é r.yaml").write_bytes(text.encode("utf-16"))
    said = cli("run", "é r.yaml", "--dry-run")
    assert (said.status, said.err) == (0, "")
    assert json.loads(said.out)["output"]["format"] == "semantickitti"


@pytest.mark.parametrize("format", ["nuscenes", "semantickitti"])
def test_inspect_gives_ids_that_a_recipe_accepts(cli, copy_of, format):
    root = copy_of(format)
    for file in files_of(root, 2)[1:]:
        file.unlink()
    (scene,) = json.loads(cli("inspect", root, "--json").out)["scenes"]
    assert (scene["frames"], scene["labelled_frames"], scene["rings"]) == (8, 7, 32)
    assert {actor["moving"] for actor in scene["actors"]} == {True, False}
    name, text = scene["actors"][0]["id"], cli("inspect", root).out
    assert name in text and "(synthetic): 8 frames (0 to 7)" in text
    removal = f"objects.remove.id='{name}'"
    assert cli("run", "demo", "--source", root, "--set", removal, "--dry-run").status == 0


def test_a_folder_called_demo_is_not_taken_for_the_street(cli, copy_of):
    copy_of("nuscenes").rename("demo")
    assert json.loads(cli("inspect", "demo", "--json").out)["format"] == "nuscenes"
    assert "Wrote 8 frames" in cli("convert", "demo", "--to", "semantickitti").out
