"""A release's cache entries are found and read rightly, and never changed or deleted unasked."""

import hashlib
import json
from pathlib import Path

import numpy as np
import pytest
from compatibility.examples import pad_tables, summary
from scipy.spatial import KDTree

import simgen


def entries():
    """With their dates, since an entry that is fitted again may have the same bytes."""
    return {
        file.stem: (hashlib.sha256(file.read_bytes()).hexdigest(), file.stat().st_mtime_ns)
        for file in Path("cache").glob("*.h5")
    }


def kinds(names):
    return sorted(name.partition("-")[0] for name in names)


def remove(kind):
    for file in Path("cache").glob(f"{kind}-*"):
        file.unlink()


def run_as_released(backend):
    """Without what later releases add to a stored fit."""
    later = {"reconstruction.planes": False, "sensor.beam_errors": False}
    return simgen.run(simgen.load_recipe(f"{backend}.yaml", later), "out")


def added(before):
    """The kinds of the new entries. No old one may have changed."""
    assert before.items() <= entries().items()
    return kinds(entries().keys() - before.keys())


def check_alike(root, released):
    """Not to the bit, as processors round differently."""
    now, was = (json.loads(Path(r, "simgen.json").read_text())["clips"] for r in (root, released))
    assert [clip["inserted_assets"] for clip in now] == [clip["inserted_assets"] for clip in was]
    for clip in was:
        frames = (simgen.open_log(r, clip["name"]).frames for r in (root, released))
        for new, old in zip(*frames, strict=True):
            check_scan(new.scan(), old.scan())
            assert [box.label for box in new.boxes] == [box.label for box in old.boxes]
            for shots in zip(new.shots, old.shots, strict=True):
                drawn, stored = (shot.load().colour.astype(float) for shot in shots)
                assert np.abs(drawn - stored).mean() < 2


def check_scan(new, old):
    assert len(new) == pytest.approx(len(old), rel=0.01)
    gap_m, nearest = KDTree(new.points_m).query(old.points_m)
    same = (gap_m < 0.01) & (new.label[nearest] == old.label)
    assert np.mean(same & (np.abs(new.intensity[nearest] - old.intensity) < 0.02)) > 0.98


def test_every_entry_is_listed_and_kept(examples, expected, succeeds):
    before = entries()
    listed = json.loads(succeeds("cache", "--json").out)["entries"]
    assert sorted(entry["name"] for entry in listed) == expected["cache"]
    assert {entry["kind"] for entry in listed} == {
        *("colour", "hints", "raydrop", "rehearsal", "survey", "tables", "world")
    }
    assert entries() == before


def test_clear_removes_only_the_kind_that_is_named(examples, succeeds):
    kept = {name: state for name, state in entries().items() if not name.startswith("world")}
    succeeds("cache", "clear", "world")
    assert entries() == kept


@pytest.mark.parametrize("backend", ["nerf", "surfel", "mesh"])
def test_a_run_fits_nothing_and_renders_what_the_release_did(examples, backend):
    before = entries()
    simgen.run(f"{backend}.yaml", "defaults")
    check_alike(run_as_released(backend), backend)
    assert added(before) == ["detail"]  # which 0.1.0 did not measure


@pytest.mark.parametrize(("kind", "backend"), [("raydrop", "nerf"), ("world", "surfel")])
def test_rehearsals_and_hints_serve_a_new_fit(examples, kind, backend):
    """They are read only when what was fitted to them is missing."""
    remove(kind)
    before = entries()
    check_alike(run_as_released(backend), backend)
    assert added(before) == ["detail", kind]


def test_nuscenes_tables_come_from_their_entry(examples):
    parsed, tables = summary(simgen.open_log("source")), examples / "source" / "v1.0-mini"
    pad_tables(examples / "source")
    (tables / "sample_annotation.json").write_text("[]")  # boxes can now come only from the entry
    # This key holds the tables' path and dates, so the entry gets the one that it would have here.
    stamps = {f.name: (f.stat().st_size, f.stat().st_mtime_ns) for f in tables.glob("*.json")}
    key = hashlib.sha256(json.dumps([1, 2, str(tables), stamps], sort_keys=True).encode())
    (entry,) = Path("cache").glob("tables-*.h5")
    entry.rename(f"cache/tables-{key.hexdigest()[:24]}.h5")

    before = entries()
    assert summary(simgen.open_log("source")) == parsed
    assert entries() == before
