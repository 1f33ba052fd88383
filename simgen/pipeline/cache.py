"""Fitted things on disk: HDF5 files of named arrays, found by a hash of all that shaped them."""

import hashlib
import json
import os
import zlib
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np
from filelock import FileLock
from platformdirs import user_cache_path

from simgen.arrays import Array
from simgen.errors import SimgenError
from simgen.progress import logger

FORMAT = 1
Arrays = dict[str, Array]  # a slash in a name makes an HDF5 group


class Cache:
    def __init__(self) -> None:
        chosen = os.environ.get("SIMGEN_CACHE")
        self.folder = Path(chosen).expanduser().absolute() if chosen else user_cache_path("simgen")

    def prepare(self) -> None:
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise self._unwritable(error.strerror) from error
        if not os.access(self.folder, os.W_OK):
            raise self._unwritable("no permission")

    def path(self, kind: str, key: str) -> Path:
        return self.folder / f"{kind}-{key}.h5"

    def get(self, kind: str, key: str, build: Callable[[], Arrays], group: str = "") -> Arrays:
        """An entry or one of its groups, built first if it is missing or damaged.

        What is built is always read back, so a first run and a later one see the same bits.
        """
        path = self.path(kind, key)
        self.prepare()
        with FileLock(path.with_suffix(".lock")):  # another run may be building the same entry
            if path.exists():
                try:
                    return _read(path, group)
                except (OSError, KeyError, RuntimeError, TypeError, ValueError):
                    logger.warning("%s: this cache entry is damaged, and is rebuilt.", path)
            _write(path, build())
            return _read(path, group)

    def _unwritable(self, cause: str | None) -> SimgenError:
        return SimgenError(
            f"{self.folder}: the cache cannot be written ({cause}). "
            "Set SIMGEN_CACHE to a folder that can."
        )


def key_of(*parts: object) -> str:
    """A hash of JSON values, and of arrays' contents."""

    def plain(value: Array) -> str:
        return hashlib.sha256(np.ascontiguousarray(value).tobytes()).hexdigest()

    return hashlib.sha256(json.dumps(parts, default=plain, sort_keys=True).encode()).hexdigest()[
        :24
    ]


def under(group: str, arrays: Mapping[str, Array]) -> Arrays:
    return {f"{group}/{name}": array for name, array in arrays.items()}


def groups(arrays: Mapping[str, Array]) -> dict[str, Arrays]:
    """The arrays of each group at the top, without the group's name."""
    found: dict[str, Arrays] = {}
    for name, array in arrays.items():
        group, _, rest = name.partition("/")
        found.setdefault(group, {})[rest] = array
    return found


def _checksum(array: Array) -> int:
    described = zlib.crc32(f"{array.dtype.str}{array.shape}".encode())
    return zlib.crc32(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data, described)


def _write(path: Path, arrays: Arrays) -> None:
    import h5py

    partial = path.with_suffix(".partial")
    try:
        # Through a Python file, so that a full disk is an ordinary OSError.
        with partial.open("w+b") as stream, h5py.File(stream, "w") as file:
            file.attrs["format"] = FORMAT
            checksums = {name: _checksum(array) for name, array in arrays.items()}
            file["checksums"] = np.frombuffer(json.dumps(checksums).encode(), np.uint8)
            for name, array in arrays.items():
                file[name] = array
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _read(path: Path, group: str) -> Arrays:
    import h5py

    with h5py.File(path, "r", locking=False) as file:
        if file.attrs["format"] != FORMAT:
            raise ValueError("another format")
        arrays, prefix = {}, f"{group}/" if group else ""
        for name, checksum in json.loads(file["checksums"][()].tobytes()).items():
            if name.startswith(prefix):
                arrays[name.removeprefix(prefix)] = array = np.asarray(file[name][()])
                if _checksum(array) != checksum:
                    raise ValueError("wrong checksum")
        return arrays
