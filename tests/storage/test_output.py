import subprocess
import sys
from pathlib import Path

import pytest
from shell import contents

from simgen.errors import SimgenError
from simgen.storage.output import MANIFEST, check_output, default_folder, staged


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


def test_a_file_managers_litter_is_no_obstacle(out):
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


def test_the_inventory_cannot_name_files_outside(out, tmp_path):
    (tmp_path / "mine").touch()
    with (out / ".simgen-files").open("a") as inventory:
        inventory.write(f"../mine\n{tmp_path}/mine\n")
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
