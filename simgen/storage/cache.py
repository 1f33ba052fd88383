"""Fitted things on disk: HDF5 files of named arrays, found by a hash of all that shaped them."""

import hashlib
import json
import os
import zlib
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from pathlib import Path
from typing import BinaryIO

import numpy as np
from filelock import FileLock, Timeout
from platformdirs import user_cache_path

from simgen.arrays import Array
from simgen.errors import SimgenError
from simgen.files import expanded, minding_the_disk
from simgen.progress import logger

FORMAT = 1
SUBJECT = ".about"  # beside an entry: what it was made from, for people to read
MAKE_ROOM = "Free some space, perhaps with `simgen cache clear`, or set SIMGEN_CACHE elsewhere."
_QUIET_WAIT_S = 5.0  # longer than anyone takes to read an entry
_SEAL_BYTES = 4  # a checksum of the file follows its end, where HDF5 does not look
Arrays = dict[str, Array]  # a slash in a name makes an HDF5 group


class Cache:
    def __init__(self, subject: str = "") -> None:
        """`simgen cache` shows `subject` beside the entries that this object builds."""
        self._subject = subject
        chosen = os.environ.get("SIMGEN_CACHE")
        self.folder = expanded(chosen).absolute() if chosen else user_cache_path("simgen")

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
        with minding_the_disk(self.folder, MAKE_ROOM), _locked(path):
            if not _is_intact(path):
                if path.exists():
                    logger.warning("%s: this cache entry is damaged, and is rebuilt.", path)
                _write(path, build())
                if self._subject:
                    path.with_suffix(SUBJECT).write_text(self._subject, "utf-8", "replace")
            return _read(path, group)

    def _unwritable(self, cause: str | None) -> SimgenError:
        return SimgenError(
            f"{self.folder}: the cache cannot be written ({cause}). "
            "Set SIMGEN_CACHE to a folder that can."
        )


def key_of(*parts: object) -> str:
    """A hash of JSON values, and of arrays' contents."""

    def plain(value: Array) -> object:
        return value.dtype.str, value.shape, hashlib.sha256(value.tobytes()).hexdigest()

    text = json.dumps([FORMAT, *parts], default=plain, sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:24]


def under(group: str, arrays: Mapping[str, Array]) -> Arrays:
    return {f"{group}/{name}": array for name, array in arrays.items()}


def groups(arrays: Mapping[str, Array]) -> dict[str, Arrays]:
    """The arrays of each group at the top, without the group's name."""
    found: dict[str, Arrays] = {}
    for name, array in arrays.items():
        group, _, rest = name.partition("/")
        found.setdefault(group, {})[rest] = array
    return found


def _locked(path: Path) -> AbstractContextManager[object]:
    """Another run may be building the same entry. A lock ends with its process."""
    lock = FileLock(path.with_suffix(".lock"))
    try:
        return lock.acquire(timeout=_QUIET_WAIT_S)
    except Timeout:
        logger.info("Waiting for another run, which is making %s.", path.name)
    return lock.acquire()


def _seal(stream: BinaryIO, length: int) -> bytes:
    """The checksum of the first `length` bytes, after which it leaves the stream."""
    stream.seek(0)
    checksum = 0
    for start in range(0, length, 1 << 20):
        checksum = zlib.crc32(stream.read(min(1 << 20, length - start)), checksum)
    return checksum.to_bytes(_SEAL_BYTES)


def _is_intact(path: Path) -> bool:
    """Settled before HDF5 sees the file: damage to its structure can hang or crash the library."""
    try:
        with path.open("rb") as stream:
            length = path.stat().st_size - _SEAL_BYTES
            return length > 0 and _seal(stream, length) == stream.read()
    except OSError:
        return False


def _write(path: Path, arrays: Arrays) -> None:
    import h5py

    partial = path.with_suffix(".partial")
    try:
        # Through a Python file, so that a full disk is an ordinary OSError.
        with partial.open("w+b") as stream:
            with h5py.File(stream, "w") as file:
                file.attrs["format"] = FORMAT
                for name, array in arrays.items():
                    file[name] = array
            stream.write(_seal(stream, stream.seek(0, os.SEEK_END)))
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _read(path: Path, group: str) -> Arrays:
    import h5py

    arrays: Arrays = {}

    def collect(name: str, item: h5py.HLObject) -> None:
        if isinstance(item, h5py.Dataset):
            arrays[name] = np.asarray(item[()])

    with h5py.File(path, "r", locking=False) as file:
        file[group or "/"].visititems(collect)
    return arrays
