import json

import numpy as np
import pytest
from filelock import FileLock

from simgen.storage.cache import Cache, key_of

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
