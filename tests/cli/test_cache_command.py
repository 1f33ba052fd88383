import json

import numpy as np
import pytest
from filelock import FileLock

from simgen.storage.cache import Cache, key_of
from simgen.storage.versions import VERSIONS

ENTRIES = [("survey", "scene-1"), ("world", "scene-1"), ("world", "scene-2"), ("raydrop", "")]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("SIMGEN_CACHE", str(tmp_path / "cache"))
    for kind, scene in ENTRIES:
        Cache(scene).get(kind, key_of(scene), lambda: {"values": np.zeros(250_000, np.float32)})
    return tmp_path / "cache"


def listed(cli):
    entries = json.loads(cli("cache", "--json").out)["entries"]
    return {(entry["kind"], entry["scene"]) for entry in entries}


def test_the_list_gives_each_entry_with_its_scene_and_size(cli, folder):
    lines = cli("cache").out.splitlines()
    assert lines[-1] == f"4 entries, 4.0 MB in {folder}"
    assert [f"world-{key_of('scene-2')}", "scene-2", "1.0", "MB"] in [x.split()[:4] for x in lines]
    assert cli("cache", "list").out == cli("cache").out


@pytest.mark.parametrize(
    ("word", "gone"), [("world", (1, 2)), ("scene-1", (0, 1)), (f"raydrop-{key_of('')}", (3,))]
)
def test_clearing_by_kind_scene_or_name(cli, folder, word, gone):
    assert f"{len(gone)}.0 MB" in cli("cache", "clear", word).out
    assert listed(cli) == {entry for at, entry in enumerate(ENTRIES) if at not in gone}


def test_clearing_takes_leftovers_but_no_other_files_and_nothing_in_use(cli, folder):
    (folder / "thesis.h5").touch()
    (folder / f"world-{key_of('killed')}.partial").touch()
    busy = f"survey-{key_of('scene-1')}"
    with FileLock(folder / f"{busy}.lock"):
        said = cli("cache", "clear")
    assert f"{busy} is in use" in said.err
    assert {file.stem for file in folder.iterdir()} == {"thesis", busy}


def test_an_unknown_word_clears_nothing(cli, folder):
    said = cli("cache", "clear", "survey", "wrold")
    assert said.status == 2 and "Did you mean 'world'?" in said.err
    assert listed(cli) == set(ENTRIES)


def test_a_cache_that_was_never_made(cli, tmp_path, monkeypatch):
    monkeypatch.setenv("SIMGEN_CACHE", str(tmp_path / "none"))
    assert cli("cache").out.startswith("0 entries") and cli("cache", "clear").status == 0


def outdated(cli):
    return {e["kind"] for e in json.loads(cli("cache", "--json").out)["entries"] if e["outdated"]}


@pytest.mark.parametrize(
    ("raised", "kinds"),
    [
        ("survey", {"survey", "world", "raydrop"}),
        ("world", {"world", "raydrop"}),
        ("rehearsal", {"raydrop"}),
        ("colour", set()),
    ],
)
def test_a_new_method_outdates_its_kind_and_those_built_on_it(
    cli, folder, monkeypatch, raised, kinds
):
    assert outdated(cli) == set() and "utdated" not in cli("cache").out.replace(str(folder), "")
    monkeypatch.setitem(VERSIONS, raised, VERSIONS[raised] + 1)
    Cache("new").get("world", key_of("new"), lambda: {"values": np.zeros(1)})
    assert outdated(cli) == kinds
    marked = [line for line in cli("cache").out.splitlines() if line.endswith("  outdated")]
    assert {line.partition("-")[0] for line in marked} == kinds
    assert cli("cache", "clear", "outdated").status == 0
    assert listed(cli) == {e for e in ENTRIES if e[0] not in kinds} | {("world", "new")}


def test_entries_without_a_record_have_the_versions_of_the_first_release(cli, folder, monkeypatch):
    for record in folder.glob("*.versions"):
        record.unlink()
    for kind, version in {"survey": 1, "world": 3, "rehearsal": 3, "raydrop": 1}.items():
        monkeypatch.setitem(VERSIONS, kind, version)
    assert outdated(cli) == set()
    monkeypatch.setitem(VERSIONS, "world", 4)
    assert outdated(cli) == {"world", "raydrop"}


@pytest.mark.parametrize("record", ["", "[]", '{"format": 1, "versions": {"survey": 999}}'])
def test_an_entry_of_unknown_or_later_versions_is_not_outdated(cli, folder, monkeypatch, record):
    monkeypatch.setitem(VERSIONS, "survey", VERSIONS["survey"] + 1)
    next(folder.glob("survey-*.versions")).write_text(record)
    assert outdated(cli) == {"world", "raydrop"}


def test_links_are_cleared_but_not_followed(cli, folder, tmp_path):
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine/thesis").write_bytes(bytes(3_000_000))
    entry = folder / f"bench-{key_of('')}"
    entry.with_suffix(".work").symlink_to(tmp_path / "mine")
    entry.with_suffix(".lock").symlink_to(tmp_path / "mine/thesis")
    assert "5 entries, 4.0 MB" in cli("cache", "clear").out
    assert not list(folder.iterdir()) and (tmp_path / "mine/thesis").stat().st_size == 3_000_000
