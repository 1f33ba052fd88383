"""Runs and conversions that are stopped, and given again."""

import json
import shutil
from functools import partial
from itertools import count
from pathlib import Path

import pytest
from interruptions import (
    ctrl_c,
    ended,
    file_hashes,
    forked,
    full_disk,
    kill,
    short_write,
    started,
    stopped,
)

import simgen
from simgen.cli.commands import app
from simgen.pipeline import tasks
from simgen.pipeline.context import WorkerContext
from simgen.pipeline.job import prepare
from simgen.reconstruction.scene import FittedScene
from simgen.storage.description import JobDescription
from simgen.storage.output import MANIFEST, claimed

STATUS = {kill: -9, ctrl_c: 130, full_disk: 1}


def command(*arguments):
    return partial(app, list(map(str, arguments)))


def scans_written(folder):
    return {file.name: file.stat().st_mtime_ns for file in folder.rglob("*.pcd.bin")}


@pytest.fixture(scope="module")
def recipe(three_scenes, recipe_of, tmp_path_factory):
    return recipe_of(tmp_path_factory.mktemp("recipe") / "small.yaml", three_scenes)


@pytest.fixture(scope="module")
def uninterrupted(recipe):
    return simgen.run(recipe, recipe.with_name("uninterrupted"))


@pytest.mark.parametrize(
    ("interruption", "naming", "at", "finished"),
    [
        (kill, ".pcd.bin", 7, 3),  # a clip has two scans
        (ctrl_c, ".pcd.bin", 7, 3),
        (full_disk, ".pcd.bin", 7, 3),
        (kill, "clips/4.partial", 1, 4),  # a clip is whole, but not yet recorded
        (full_disk, "sample_data.json", 0, 6),
        (kill, "report.html", 0, 6),  # the tables are joined already
    ],
)
def test_the_same_command_ends_as_an_uninterrupted_run(
    cli, capfd, recipe, uninterrupted, tmp_path, interruption, naming, at, finished
):
    out = tmp_path / "out"
    assert (
        stopped(command("run", recipe, "--out", out), interruption, at, naming)
        == STATUS[interruption]
    )
    told = f"{out}: cannot be written (No space" in capfd.readouterr().err
    assert told == (interruption is full_disk)
    assert [path.name for path in out.iterdir()] == [".simgen-work"]
    before = scans_written(out)

    said = cli("run", recipe, "--out", out)
    assert said.status == 0 and f"Resuming: {finished} of 6 clips" in said.err
    assert file_hashes(out) == file_hashes(uninterrupted)
    assert len(before.items() & scans_written(out).items()) == 2 * finished


@pytest.mark.parametrize(
    ("format", "naming"), [("nuscenes", ".pcd.bin"), ("semantickitti", ".bin")]
)
def test_a_file_that_is_cut_short_is_written_again(capfd, three_scenes, tmp_path, format, naming):
    def convert(name):
        return command("convert", three_scenes, "--to", format, "--out", tmp_path / name)

    assert stopped(convert("out"), short_write, 3, naming) == 1
    assert "out: cannot be written (File too large). Free some" in capfd.readouterr().err
    assert forked(convert("out")) == forked(convert("uninterrupted")) == 0
    assert file_hashes(tmp_path / "out") == file_hashes(tmp_path / "uninterrupted")


def test_runs_that_share_a_cache_in_which_fits_were_stopped(
    capfd, recipe, uninterrupted, tmp_path, monkeypatch
):
    monkeypatch.setenv("SIMGEN_CACHE", str(cache := tmp_path / "cache"))
    runs = [command("run", recipe, "--out", tmp_path / name) for name in "ab"]
    assert stopped(runs[0], short_write, 0, "world-") == 1
    assert f"{cache}: cannot be written" in capfd.readouterr().err
    assert stopped(runs[0], kill, 3, "world-") == -9  # written, but not yet renamed
    assert list(cache.glob("world-*.partial")) and not list(cache.glob("world-*.h5"))

    at_once = [started(run) for run in runs]
    assert [ended(child) for child in at_once] == [0, 0]
    assert file_hashes(tmp_path / "a") == file_hashes(tmp_path / "b") == file_hashes(uninterrupted)


def test_nothing_takes_an_unfinished_dataset_for_a_dataset(cli, recipe, uninterrupted):
    assert stopped(command("run", recipe, "--out", "out"), kill, 0, "report.html") == -9
    Path("again.yaml").write_text("sources: [out]")
    for arguments in (
        ("convert", "out", "--to", "semantickitti"),
        ("eval", "out"),
        ("inspect", "out"),
        ("run", "again.yaml", "--out", "again"),
    ):
        said = cli(*arguments)
        assert said.status == 2 and "is an unfinished dataset" in said.err, arguments
    for call in (partial(simgen.open_log, "out"), partial(simgen.run, "again.yaml", "again")):
        with pytest.raises(simgen.SimgenError, match="is an unfinished dataset"):
            call()


def test_an_unfinished_folder_named_demo_is_not_the_demo_source(cli):
    Path("demo/.simgen-work").mkdir(parents=True)
    assert cli("run", "demo", "--out", "demo", "--dry-run").status == 0


def test_force_keeps_the_old_dataset_until_the_new_one_is_whole(
    cli, recipe, uninterrupted, tmp_path
):
    out = simgen.run(simgen.load_recipe(recipe, {"seed": 1, "samples": 2}), tmp_path / "out")
    old = file_hashes(out)
    assert stopped(command("run", recipe, "--out", out, "--force"), kill, 0, "report.html") == -9
    assert old.items() < file_hashes(out).items()
    assert "Resuming: 6 of 6" in cli("run", recipe, "--out", out, "--force").err
    assert file_hashes(out) == file_hashes(uninterrupted)


@pytest.mark.parametrize("change", ["seed", "scan"])
def test_clips_of_another_job_are_not_reused(cli, three_scenes, recipe_of, uninterrupted, change):
    source = Path(shutil.copytree(three_scenes, "source"))
    recipe = recipe_of(Path("recipe.yaml"), source, samples=4)
    assert stopped(command("run", recipe, "--out", "out"), kill, 3, ".pcd.bin") == -9
    before = scans_written(Path("out"))
    if change == "seed":
        recipe_of(recipe, source, samples=4, seed=1)
    else:
        with (source / "sequences/00/velodyne/000000.bin").open("r+b") as scan:
            scan.seek(12)
            scan.write(bytes(4))  # the first point's intensity
    reason = "`seed` was 0, and is now 1" if change == "seed" else "scene 00 of "
    said = cli("run", recipe, "--out", "out")
    assert said.status == 2 and reason in said.err and "Preprocessing" not in said.err
    assert scans_written(Path("out")) == before
    said = cli("run", recipe, "--out", "out", "--force")
    assert said.status == 0 and "discarding" in said.err and reason in said.err
    assert before and not before.items() & scans_written(Path("out")).items()


def test_a_scene_that_fails_on_resuming_costs_no_finished_clip(
    cli, recipe, uninterrupted, monkeypatch
):
    def fit(scene, block, real=FittedScene.fit):
        if scene.log.name == "02":
            raise MemoryError
        return real(scene, block)

    assert stopped(command("run", recipe, "--out", "out"), kill, 7, ".pcd.bin") == -9
    with monkeypatch.context() as patch:
        patch.setattr(FittedScene, "fit", fit)
        said = cli("run", recipe, "--out", "out")
    assert said.status == 2 and "was fitted then, but fails now" in said.err
    assert "Resuming: 3 of 6" in cli("run", recipe, "--out", "out").err


def test_no_other_command_deletes_an_unfinished_conversion(cli, three_scenes, recipe):
    arguments = "convert", three_scenes, "--out", "out", "--to"
    assert stopped(command(*arguments, "nuscenes"), kill, 5, ".pcd.bin") == -9
    assert '`--to` was "nuscenes"' in cli(*arguments, "semantickitti").err
    assert "begun by `simgen convert`" in cli("run", recipe, "--out", "out").err
    with pytest.raises(simgen.SimgenError, match="unfinished dataset"):
        simgen.write_log(simgen.open_log(three_scenes, "00"), "out", "nuscenes")
    assert "Resuming: 2 of 3 scenes" in cli(*arguments, "nuscenes").err


def test_images_count_only_for_a_job_with_cameras(copy_of, tmp_path):
    def summaries():
        for sensor in ({}, {"cameras": "source"}):
            recipe = simgen.Recipe.model_validate({"sources": [source], "sensor": sensor})
            yield tasks.summarise(0, WorkerContext(prepare(recipe, tmp_path / "out"), tmp_path))

    source = copy_of("nuscenes")
    lidar_only, with_cameras = summaries()
    assert (lidar_only.frame_pixels, with_cameras.frame_pixels) == (0, 4 * 400 * 225)
    shutil.copyfile(*(shot.file for shot in simgen.open_log(source).frames[0].shots[:2]))
    assert [own.key in (lidar_only.key, with_cameras.key) for own in summaries()] == [True, False]


def test_a_conversion_goes_on_from_its_finished_scenes(cli, three_scenes, tmp_path):
    arguments = "convert", three_scenes, "--to", "nuscenes", "--out"
    cli(*arguments, "uninterrupted")
    assert stopped(command(*arguments, "out"), kill, 5, ".pcd.bin") == -9
    assert "Resuming: 2 of 3 scenes" in cli(*arguments, "out").err
    assert file_hashes(tmp_path / "out") == file_hashes(tmp_path / "uninterrupted")


def test_a_second_run_into_the_same_folder_is_refused(cli, recipe, tmp_path):
    with claimed(tmp_path / "out", [], force=False) as first:
        said = cli("run", recipe, "--out", "out", "--force")
        assert first.lease.exists()
    assert said.status == 2 and "out: another run is writing here" in said.err


def replace_dataset(folder, age):
    """A job in miniature, whose files all say which dataset they belong to."""
    with claimed(folder, [], force=True) as output:
        if output.holds(job := JobDescription("run", {}, {"name": age}, {})):
            return
        dataset = output.partial(job)
        for clip in (clip for clip in range(2) if not dataset.has(clip)):
            (dataset.root / "scans").mkdir(exist_ok=True)
            (dataset.root / f"scans/{age}-{clip}").write_text(age)
            dataset.keep(clip, {})
        (dataset.root / "table").write_text(age)
        (dataset.root / MANIFEST).write_text(json.dumps(age))
        output.publish(dataset)


def visible(folder):
    return {name: own for name, own in file_hashes(folder).items() if name[0] != "."}


@pytest.mark.parametrize("interruption", [kill, ctrl_c, full_disk])
def test_a_stop_at_every_step_of_a_replacement(tmp_path, interruption, capfd):
    for age in ("old", "new"):
        replace_dataset(tmp_path / age, age)
    old, new = visible(tmp_path / "old"), visible(tmp_path / "new")
    states = []
    for step in count():
        out = Path(shutil.copytree(tmp_path / "old", tmp_path / str(step)))
        status = stopped(partial(replace_dataset, out, "new"), interruption, step)
        found = visible(out)
        states.append("old" if found == old else "new" if found == new else "between")
        if states[-1] == "between":
            assert MANIFEST not in found
            (whole,) = out.glob(".simgen-work/whole-*/dataset")
            assert new.items() <= visible(whole).items() | found.items()
        replace_dataset(out, "new")
        assert file_hashes(out) == file_hashes(tmp_path / "new")
        if status == 0 and states[-1] == "new":
            break
    assert list(dict.fromkeys(states)) == ["old", "between", "new"]
