import os
import time
from concurrent.futures import ThreadPoolExecutor

import h5py
import numpy as np
import pytest

from simgen.errors import SimgenError
from simgen.storage.cache import FORMAT, Cache, groups, key_of, under

ARRAYS = {
    "street/grid": np.arange(12, dtype=np.float16).reshape(3, 4),
    "street/deep/mask": np.array([True, False]),
    "streets/none": np.zeros((0, 3), np.uint16),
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
    street = cache.get("world", "k", pytest.fail, "street")
    np.testing.assert_equal(street, groups(ARRAYS)["street"])
    assert set(under("street", street)) == {"street/grid", "street/deep/mask"}
    with h5py.File(cache.path("world", "k")) as file:
        assert file.attrs["format"] == FORMAT


def test_damage_anywhere_is_rebuilt(cache, caplog):
    cache.get("world", "k", ARRAYS.copy)
    path = cache.path("world", "k")
    whole = path.read_bytes()
    places = np.linspace(0, len(whole) - 1, 60).astype(int)
    flipped = [whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :] for at in places]
    for damaged in (b"", bytes(4), b"text", whole[:-1], whole[:900], whole + b"\0", *flipped):
        path.write_bytes(damaged)
        caplog.clear()
        assert cache.get("world", "k", lambda: {"street/new": np.ones(1)}, "street") == {"new": 1}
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
