import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest
from shell import contents

from simgen.errors import SimgenError
from simgen.storage import output as output_module
from simgen.storage import partial as partial_module
from simgen.storage.description import JobDescription
from simgen.storage.output import (
    MANIFEST,
    check_output,
    claimed,
    default_folder,
    holds_dataset,
    rewrite,
    staged,
)

JOB = JobDescription("run", {"numpy": "2.1.0"}, {"poses": {"mode": "replay"}}, {"scene a": "1"})


def write(folder, name="old/scan.bin", force=False, sources=()):
    with staged(folder, sources, force) as root:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text("points")
        (root / MANIFEST).write_text("{}")


def visible(folder):
    return sorted(path.name for path in folder.iterdir() if path.name != ".simgen-files")


@pytest.fixture
def out(tmp_path):
    write(tmp_path / "out")
    return tmp_path / "out"


def test_a_second_run_needs_force_and_leaves_nothing_of_the_first(out):
    with pytest.raises(SimgenError, match="--force"):
        write(out, "new/scan.bin")
    assert visible(out) == ["old", MANIFEST]
    write(out.rename(out.with_name("moved")), "new/scan.bin", force=True)
    assert visible(out.with_name("moved")) == ["new", MANIFEST]


@pytest.mark.parametrize(
    "name", ["notes.txt", "old/mine.bin", ".git/HEAD", "a/.simgen-files", "a/.simgen-work/b"]
)
def test_foreign_files_are_kept_even_with_force(out, name):
    (out / name).parent.mkdir(parents=True, exist_ok=True)
    (out / name).write_text("mine")
    before = contents(out)
    with pytest.raises(SimgenError, match=f"did not write, such as {name}"):
        write(out, force=True)
    assert contents(out) == before


def test_a_manifest_alone_does_not_make_a_folder_ours(tmp_path):
    (tmp_path / MANIFEST).write_text("{}")
    with pytest.raises(SimgenError, match="did not write"):
        write(tmp_path, force=True)


def test_a_file_managers_own_files_are_no_obstacle(out):
    (out / ".DS_Store").touch()
    write(out, "new/scan.bin", force=True)
    assert visible(out) == [".DS_Store", "new", MANIFEST]


@pytest.mark.parametrize("name", ["old", ".simgen-work"])
def test_links_inside_are_not_followed(out, tmp_path, name):
    (out / "old").rename(tmp_path / "elsewhere")
    (out / name).symlink_to(tmp_path / "elsewhere")
    with pytest.raises(SimgenError, match="did not write"):
        write(out, force=True)
    assert visible(tmp_path / "elsewhere") == ["scan.bin"]


def test_the_file_list_cannot_name_files_outside(out, tmp_path):
    (tmp_path / "mine").touch()
    with (out / ".simgen-files").open("a") as file_list:
        file_list.write(f"../mine\n{tmp_path}/mine\n")
    write(out, force=True)
    assert (tmp_path / "mine").exists()


def test_the_folder_may_be_a_link_to_one_that_is_not_there_yet(tmp_path):
    (tmp_path / "out").symlink_to(tmp_path / "big disk")
    write(tmp_path / "out")
    assert visible(tmp_path / "big disk") == ["old", MANIFEST]


@pytest.mark.parametrize("name", ["file", "file/out", "loop"])
def test_what_is_no_folder(tmp_path, name):
    (tmp_path / "file").touch()
    (tmp_path / "loop").symlink_to("loop")
    with pytest.raises(SimgenError, match="is not a folder"):
        check_output(tmp_path / name, [], force=True)


@pytest.mark.parametrize("name", ["out", "out/new", ".", "link/new", "out/old/.."])
def test_a_source_is_never_written_to(out, tmp_path, name):
    (tmp_path / "link").symlink_to(out)
    with pytest.raises(SimgenError, match="overlaps the source"):
        write(tmp_path / name, force=True, sources=[out])


def test_a_failed_run_leaves_things_as_they_were(out, tmp_path):
    before = contents(out)
    for folder in (out, tmp_path / "a/b"):
        with pytest.raises(KeyboardInterrupt), staged(folder, [], True) as root:
            (root / MANIFEST).touch()
            raise KeyboardInterrupt
    assert (contents(out), visible(tmp_path)) == (before, ["out"])


@pytest.mark.parametrize("death", ["os._exit(9)", "Path.mkdir = lambda *a, **k: os._exit(9)"])
def test_a_killed_run_is_no_dataset_and_no_obstacle(tmp_path, death):
    script = f"""
import os
from pathlib import Path
from simgen.storage.output import staged
with staged(Path("out"), [], False) as root:
    (root / "half.bin").touch(), (root / "simgen.json").touch()
    {death}
"""
    assert subprocess.run([sys.executable, "-c", script], cwd=tmp_path).returncode == 9
    assert not (tmp_path / "out" / MANIFEST).exists()
    write(tmp_path / "out")
    assert visible(tmp_path / "out") == ["old", MANIFEST]


def test_two_runs_cannot_share_a_folder(tmp_path):
    with staged(tmp_path, [], False) as root:
        (root / "first").touch()
        with pytest.raises(SimgenError, match="another run"):
            write(tmp_path)
    assert visible(tmp_path) == ["first"]


def test_a_file_that_appears_meanwhile_is_kept(tmp_path):
    with pytest.raises(SimgenError, match="appeared"), staged(tmp_path, [], False) as root:
        (root / "report.html").write_text("ours")
        (tmp_path / "report.html").write_text("mine")
    assert (tmp_path / "report.html").read_text() == "mine"


@pytest.mark.parametrize(("name", "folder"), [("../a b", "a-b"), ("..", "simgen"), ("é", "é")])
def test_a_name_cannot_lead_out_of_out(name, folder):
    assert default_folder(name) == Path("out", folder)


def test_an_experiments_results_are_not_replaced_by_a_dataset_unless_forced(tmp_path):
    with staged(tmp_path / "out", [], force=False) as root:
        (root / "results.json").write_text("{}")
    with pytest.raises(SimgenError, match="already holds results"):
        check_output(tmp_path / "out", [], force=False)
    check_output(tmp_path / "out", [], force=True)


def begin(folder, job=JOB, force=False, fitted=("scene a",), publish=False):
    """Finishes one clip. Returns whether it was there already."""
    with claimed(folder, [], force) as output:
        partial = output.partial(job)
        output.pin_fitted_scenes(partial, job, list(fitted))
        resumed = partial.has(0)
        (partial.root / "scans").mkdir(exist_ok=True)
        (partial.root / "scans/0.bin").write_text("points")
        partial.keep(0, {})
        if publish:
            (partial.root / MANIFEST).write_text("{}")
            output.publish(partial)
    return resumed


@pytest.fixture
def mine(tmp_path):
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine/thesis").write_text("mine")
    return tmp_path / "mine"


def test_rewriting_a_file_leaves_the_target_of_a_linked_work_folder_alone(out, mine):
    (out / ".simgen-work").symlink_to(mine)
    with pytest.raises(SimgenError, match="is a link"):
        rewrite(out / MANIFEST, "new")
    assert visible(mine) == ["thesis"]


def test_a_linked_work_folder_is_refused_even_if_the_file_list_names_it(out, mine):
    (out / ".simgen-work").symlink_to(mine)
    with (out / ".simgen-files").open("a") as file_list:
        file_list.write(".simgen-work\n")
    with pytest.raises(SimgenError, match="is a link"):
        write(out, force=True)
    assert visible(mine) == ["thesis"]


@pytest.mark.parametrize(
    "name", ["whole-1", "whole-1/dataset", "whole-1/replaced", "draft-1/dataset/a/b", "lock"]
)
def test_no_link_leads_out_of_the_work_folder(out, mine, name):
    link = out / ".simgen-work" / name
    link.parent.mkdir(parents=True)
    link.symlink_to(mine)
    with pytest.raises(SimgenError, match=f"{name}: is a link"):
        write(out, force=True)
    assert visible(mine) == ["thesis"]


def test_a_link_that_appears_meanwhile_is_not_published_into(tmp_path, mine):
    with pytest.raises(SimgenError, match="appeared"), staged(tmp_path / "out", [], False) as root:
        (root / "scans").mkdir()
        (root / "scans/0.bin").touch()
        (tmp_path / "out/scans").symlink_to(mine)
    assert visible(mine) == ["thesis"]


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"job": replace(JOB, software={"numpy": "2.1.1"})}, "numpy was 2.1.0, and is now 2.1.1"),
        (
            {"job": replace(JOB, settings={"poses": {"mode": "file"}})},
            '`poses.mode` was "replay", and is now "file"',
        ),
        ({"job": replace(JOB, inputs={"scene a": "2"})}, "scene a has changed"),
        ({"job": replace(JOB, inputs={"scene a": None})}, "scene a is missing or unreadable"),
        ({"job": replace(JOB, command="convert")}, "it was begun by `simgen run`"),
        ({"fitted": ["scene a", "scene b"]}, "scene b failed then, but is fitted now"),
        ({"fitted": []}, "scene a was fitted then, but fails now"),
    ],
)
def test_another_job_needs_force_and_is_told_what_differs(tmp_path, caplog, change, reason):
    begin(tmp_path)
    before = contents(tmp_path)
    with pytest.raises(SimgenError, match="--force") as refusal:
        begin(tmp_path, **change)
    assert str(refusal.value).splitlines()[1:-1] == [f"  {reason}"]
    assert contents(tmp_path) == before and begin(tmp_path, force=True)
    assert not begin(tmp_path, force=True, **change) and reason in caplog.text
    assert begin(tmp_path, **change)


def test_a_command_that_cannot_resume_needs_force(tmp_path):
    begin(tmp_path)
    assert holds_dataset(tmp_path)
    for attempt in (lambda: check_output(tmp_path, [], force=False), lambda: write(tmp_path)):
        with pytest.raises(SimgenError, match="unfinished dataset"):
            attempt()
    assert begin(tmp_path)
    write(tmp_path, force=True)
    assert visible(tmp_path) == ["old", MANIFEST]


def test_an_unfinished_dataset_of_the_first_release_is_neither_deleted_nor_resumed(tmp_path):
    clips = tmp_path / ".simgen-work" / f"draft-{'0' * 24}" / "clips"
    clips.mkdir(parents=True)
    (clips / "0.json").write_text('{"format": 1}')
    with pytest.raises(SimgenError, match="another version of simgen"):
        begin(tmp_path)
    assert (clips / "0.json").exists()
    assert not begin(tmp_path, force=True) and not clips.exists()


def test_a_dataset_that_lacked_only_its_renames_is_not_replaced_unasked(tmp_path):
    begin(tmp_path)
    with claimed(tmp_path, [], False) as output:
        partial = output.partial(JOB)
        (partial.root / MANIFEST).write_text("{}")
        output.finish_publishing = lambda: None
        output.publish(partial)
    with pytest.raises(SimgenError, match="already holds a dataset"):
        write(tmp_path)
    assert visible(tmp_path) == ["scans", MANIFEST]


def test_files_are_flushed_before_they_count_and_before_the_old_ones_go(out, monkeypatch):
    flushes = []

    def flush(folder):
        patterns = {
            "scan": "**/scans/0.bin",
            "record": "**/clips/0.json",
            "complete": ".simgen-work/whole-*",
            "published": "scans/0.bin",
            "old": "**/old/scan.bin",
        }
        flushes.append({name for name, pattern in patterns.items() if any(out.glob(pattern))})

    for module in (output_module, partial_module):
        monkeypatch.setattr(module, "flush_to_disk", flush)
    begin(out, force=True, publish=True)
    assert flushes == [
        {"old", "scan"},
        {"old", "scan", "record"},
        {"old", "scan", "record", "complete", "published"},
    ]
