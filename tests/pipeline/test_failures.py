"""One scene that cannot be fitted, and a disk that is too small."""

import re
import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from nuscenes.nuscenes import NuScenes
from shell import Made

import simgen
from simgen.pipeline.failures import KilledError
from simgen.reconstruction.scene import FittedScene


@pytest.fixture
def broken(three_scenes, tmp_path):
    """The middle scene's points all lie on the vehicle, which only preprocessing shows."""
    root = Path(shutil.copytree(three_scenes, tmp_path / "source"))
    for file in root.glob("sequences/01/velodyne/*.bin"):
        (np.fromfile(file, "<f4") / 100).tofile(file)
    return root


def test_the_other_scenes_are_finished_as_if_nothing_had_happened(
    cli, recipe_of, three_scenes, broken
):
    said = cli("run", recipe_of(Path("broken.yaml"), broken), "--out", "out")
    made = Made(Path("out"), said)
    assert said.status == 1 and "Wrote 8 frames in 4 scenes" in said.out
    assert re.search(r"error: .*lacks 1 of 3 scenes.*\n  01: .*almost no points", said.err)
    assert [scene["source_scene"] for scene in made.manifest["failed_scenes"]] == ["01"]
    assert [clip["source_scene"] for clip in made.manifest["clips"]] == ["00", "00", "02", "02"]
    assert len(NuScenes("v1.0-mini", "out", verbose=False).sample) == 8
    assert "<li>01: " in Path("out/report.html").read_text("utf-8")
    intact = Made(simgen.run(recipe_of(Path("intact.yaml"), three_scenes), "intact"), None)
    assert made.scans_and_labels().items() < intact.scans_and_labels().items()


@pytest.mark.parametrize("error", [MemoryError, KilledError])
def test_any_error_in_a_fit_costs_only_its_scene(
    recipe_of, three_scenes, tmp_path, monkeypatch, error
):
    def fit(scene, block, real=FittedScene.fit):
        if scene.log.name == "00":
            raise error("no room")
        return real(scene, block)

    monkeypatch.setattr(FittedScene, "fit", fit)
    with pytest.raises(simgen.SimgenError, match=r"00: .*no room"):
        simgen.run(recipe_of(tmp_path / "r.yaml", three_scenes, samples=4), tmp_path / "out")
    assert Made(tmp_path / "out", None).manifest["frames"] == 2


def test_an_only_scene_that_fails_is_bad_input_and_leaves_nothing(cli, recipe_of, broken):
    recipe = recipe_of(Path("r.yaml"), broken, sources=[{"path": str(broken), "scenes": ["01"]}])
    said = cli("run", recipe, "--out", "out")
    assert said.status == 2 and "almost no points" in said.err and not Path("out").exists()


def test_the_expected_size_is_near_the_real_one(cli, recipe_of, three_scenes):
    recipe = recipe_of(Path("r.yaml"), three_scenes, sensor={}, samples=4)
    said = cli("run", recipe, "--out", "out")
    expected = re.search(r"about ([\d.]+) MB of disk space for the dataset, .* \d+ s on", said.err)
    scans = sum(file.stat().st_size for file in Path("out").rglob("*.bin"))
    assert 1e6 * float(expected[1]) == pytest.approx(scans, rel=0.15)
    assert expected.start() < said.err.index("Preprocessing")


@pytest.mark.parametrize(
    ("free", "samples", "remedy"), [(1e6, 2, "SIMGEN_CACHE"), (5e9, 20_000, "with --out")]
)
def test_a_disk_that_is_too_small_stops_the_run_before_any_fit(
    cli, recipe_of, three_scenes, monkeypatch, tmp_path, free, samples, remedy
):
    monkeypatch.setenv("SIMGEN_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=free))
    recipe = recipe_of(Path("r.yaml"), three_scenes, sensor={}, samples=samples)
    said = cli("run", recipe, "--out", "out")
    assert said.status == 2 and "of free space" in said.err and remedy in said.err
    assert not Path("out").exists() and not list(tmp_path.glob("cache/*.h5"))
