import os
import time
import zlib
from concurrent.futures import ThreadPoolExecutor

import h5py
import numpy as np
import pytest
from filelock import FileLock

from simgen.errors import SimgenError
from simgen.storage import cache as cache_module
from simgen.storage.cache import FORMAT, Cache, groups, key_of, under
from simgen.storage.manifest import remember_run

ARRAYS = {
    "block/grid": np.arange(12, dtype=np.float16).reshape(3, 4),
    "block/deep/mask": np.array([True, False]),
    "blocks/none": np.zeros((0, 3), np.uint16),
    "count": np.array(7),
}


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("SIMGEN_CACHE", str(tmp_path / "cache"))
    return Cache()


def test_an_entry_is_built_once_and_is_plain_hdf5(cache):
    for build in (ARRAYS.copy, pytest.fail):
        arrays = cache.get("world", "k", build)
        np.testing.assert_equal(arrays, ARRAYS)
        assert all(arrays[name].dtype == array.dtype for name, array in ARRAYS.items())
    block = cache.get("world", "k", pytest.fail, "block")
    np.testing.assert_equal(block, groups(ARRAYS)["block"])
    assert set(under("block", block)) == {"block/grid", "block/deep/mask"}
    with h5py.File(cache.path("world", "k")) as file:
        assert file.attrs["format"] == FORMAT


def test_damage_anywhere_is_rebuilt(cache, caplog):
    cache.get("world", "k", ARRAYS.copy)
    path = cache.path("world", "k")
    intact = path.read_bytes()
    places = np.linspace(0, len(intact) - 1, 60).astype(int)
    flipped = [intact[:at] + bytes([intact[at] ^ 1]) + intact[at + 1 :] for at in places]
    for damaged in (b"", bytes(4), b"text", intact[:-1], intact[:900], intact + b"\0", *flipped):
        path.write_bytes(damaged)
        caplog.clear()
        assert cache.get("world", "k", lambda: {"block/new": np.ones(1)}, "block") == {"new": 1}
        assert "is damaged" in caplog.text


def test_a_write_that_fails_halfway_leaves_no_entry(cache):
    with pytest.raises(TypeError):
        cache.get("world", "k", lambda: ARRAYS | {"pickle": np.array([object()])})
    assert {file.suffix for file in cache.folder.iterdir()} <= {".lock"}


def test_what_a_killed_writer_left_is_not_taken_for_an_entry(cache):
    cache.prepare()
    cache.path("world", "k").with_suffix(".partial").write_bytes(b"\x89HDF" * 9000)
    np.testing.assert_equal(cache.get("world", "k", ARRAYS.copy), ARRAYS)
    assert not list(cache.folder.glob("*.partial"))


def test_two_runs_at_once_build_once(cache):
    builds = []

    def build():
        builds.append(time.sleep(0.1))
        return ARRAYS

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda _: cache.get("world", "k", build), range(2)))
    assert len(builds) == 1


def test_a_cache_that_cannot_be_made_names_the_variable(monkeypatch):
    monkeypatch.setenv("SIMGEN_CACHE", f"{os.devnull}/cache")
    with pytest.raises(SimgenError, match="Set SIMGEN_CACHE"):
        Cache().prepare()


def test_keys_follow_content_shape_and_type_but_not_layout():
    grid = np.arange(6).reshape(2, 3)
    assert key_of(grid, {"a": 1, "b": 2}) == key_of(np.asfortranarray(grid), {"b": 2, "a": 1})
    others = [grid, grid + 1, grid.reshape(3, 2), grid.view(float), "ab", ["a", "b"]]
    assert len(set(map(key_of, others))) == len(others)


@pytest.fixture
def checksummed(monkeypatch):
    """The size of each piece that is checksummed."""
    sizes = []

    def crc32(content, value, real=zlib.crc32):
        sizes.append(len(content))
        return real(content, value)

    monkeypatch.setattr(zlib, "crc32", crc32)
    return sizes


@pytest.fixture
def aged(cache, monkeypatch):
    """An entry that is older than the file system's timestamps are coarse."""
    monkeypatch.setattr(cache_module, "_TIMESTAMP_STEP_NS", 20_000_000, raising=False)
    cache.get("world", "k", ARRAYS.copy)
    time.sleep(0.05)
    return cache.path("world", "k")


def test_many_reads_checksum_an_entry_at_most_once(aged, checksummed):
    for _ in range(20):
        Cache().get("world", "k", pytest.fail, "block")
    assert sum(checksummed) <= aged.stat().st_size


def test_an_entry_that_has_just_changed_is_checksummed_each_time(cache, checksummed, monkeypatch):
    cache.get("world", "k", ARRAYS.copy)
    state = cache.path("world", "k").stat()
    monkeypatch.setattr(time, "time_ns", lambda: state.st_ctime_ns + 1000)
    checksummed.clear()
    for _ in range(2):
        cache.get("world", "k", pytest.fail)
    assert sum(checksummed) == 2 * (state.st_size - 4)


def test_damage_after_a_read_is_found_though_size_and_date_are_the_same(cache, aged, caplog):
    cache.get("world", "k", pytest.fail)
    before = aged.stat()
    with aged.open("r+b") as file:
        file.write(b"x")
    os.utime(aged, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert cache.get("world", "k", lambda: {"new": np.ones(1)}) == {"new": 1}
    assert "is damaged" in caplog.text


def test_reading_does_not_wait_for_the_lock(cache, aged):
    with ThreadPoolExecutor(1) as pool, FileLock(aged.with_suffix(".lock")):
        assert pool.submit(cache.get, "world", "k", pytest.fail).result(timeout=10)["count"] == 7


def test_an_entry_of_the_first_release_is_read_and_left_as_it_is(cache):
    cache.prepare()
    path = cache.path("world", "k")
    with h5py.File(path, "w") as file:
        file["count"] = 7
    path.write_bytes(stored := path.read_bytes() + zlib.crc32(path.read_bytes()).to_bytes(4))
    assert cache.get("world", "k", pytest.fail) == {"count": 7}
    assert path.read_bytes() == stored and list(cache.folder.iterdir()) == [path]


@pytest.mark.parametrize("suffix", [".h5", ".partial", ".lock", ".about", ".versions"])
def test_nothing_is_written_through_a_link(cache, tmp_path, suffix):
    cache.prepare()
    (tmp_path / "mine").write_text("mine")
    cache.path("world", "k").with_suffix(suffix).symlink_to(tmp_path / "mine")
    np.testing.assert_equal(Cache("scene").get("world", "k", ARRAYS.copy), ARRAYS)
    assert (tmp_path / "mine").read_bytes() == b"mine"


def test_the_latest_run_is_not_written_through_a_link(cache, tmp_path):
    cache.prepare()
    (tmp_path / "mine").write_text("mine")
    (cache.folder / "latest-run.txt").symlink_to(tmp_path / "mine")
    remember_run(tmp_path)
    assert (tmp_path / "mine").read_text() == "mine"
