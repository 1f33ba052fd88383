"""Fitted models on disk: HDF5 files of named arrays, found by a hash of all that shaped them."""

import hashlib
import json
import os
import time
import zlib
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, ExitStack
from pathlib import Path
from typing import BinaryIO

import numpy as np
from filelock import BaseFileLock, FileLock, Timeout
from platformdirs import user_cache_path

from simgen.arrays import Array
from simgen.errors import SimgenError
from simgen.files import create, expanded, reporting_full_disk
from simgen.progress import logger
from simgen.storage import versions

FORMAT = 1
SUBJECT = ".about"  # beside an entry: what it was made from, for people to read
MADE_BY = ".versions"  # beside an entry: the versions of the methods that made it
MAKE_ROOM = "Free some space, perhaps with `simgen cache clear`, or set SIMGEN_CACHE elsewhere."
_QUIET_WAIT_S = 5.0  # for a lock, before the user is told of the wait
_TIMESTAMP_STEP_NS = 2_000_000_000  # the coarsest of any file system
_CHECKSUM_BYTES = 4  # a checksum of the file follows its end, where HDF5 does not look
Arrays = dict[str, Array]  # a slash in a name makes an HDF5 group

# Of each entry whose checksum this process has verified: its inode, size and timestamps then.
_verified: dict[Path, tuple[int, ...]] = {}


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
        if (arrays := _read(path, group)) is not None:
            return arrays
        with reporting_full_disk(self.folder, MAKE_ROOM), _locked(path):
            if (arrays := _read(path, group)) is not None:  # another run has built it meanwhile
                return arrays
            if path.exists():
                logger.warning("%s: this cache entry is damaged, and is rebuilt.", path)
            _write(path, build(), versions.current(kind))
            if self._subject:
                with create(path.with_suffix(SUBJECT)) as file:
                    file.write(self._subject.encode("utf-8", "replace"))
            if (arrays := _read(path, group)) is None:
                raise self._unwritable("a new entry does not read back as it was written")
            return arrays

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


def entry_lock(path: Path) -> BaseFileLock:
    """Held while an entry is built or removed. It ends with its process."""
    file = path.with_suffix(".lock")
    if file.is_symlink():  # locking truncates the file
        file.unlink(missing_ok=True)
    return FileLock(file)


def _locked(path: Path) -> AbstractContextManager[object]:
    lock = entry_lock(path)
    try:
        return lock.acquire(timeout=_QUIET_WAIT_S)
    except Timeout:
        logger.info("Waiting for another run, which is making %s.", path.name)
    return lock.acquire()


def _checksum(stream: BinaryIO, length: int) -> bytes:
    """The checksum of the first `length` bytes, after which it leaves the stream."""
    stream.seek(0)
    checksum = 0
    for start in range(0, length, 1 << 20):
        checksum = zlib.crc32(stream.read(min(1 << 20, length - start)), checksum)
    return checksum.to_bytes(_CHECKSUM_BYTES)


def _is_intact(path: Path, stream: BinaryIO) -> bool:
    """Checked before HDF5 sees the file: damage to its structure can hang or crash the library.

    A process checksums an entry once, and again whenever the file has changed.
    """
    now_ns, state = time.time_ns(), os.fstat(stream.fileno())
    identity = state.st_dev, state.st_ino, state.st_size, state.st_mtime_ns, state.st_ctime_ns
    if _verified.get(path) == identity:
        return True
    length = state.st_size - _CHECKSUM_BYTES
    intact = length > 0 and _checksum(stream, length) == stream.read()
    # A file that has only just changed could change again, and keep its timestamps.
    if intact and now_ns - state.st_ctime_ns > _TIMESTAMP_STEP_NS:
        _verified[path] = identity
    return intact


def _write(path: Path, arrays: Arrays, made_by: dict[str, int]) -> None:
    """Nothing is flushed to disk: an entry that a power cut damages fails its checksum."""
    import h5py

    partial = path.with_suffix(".partial")
    try:
        # Through a Python file, so that a full disk is an ordinary OSError.
        with create(partial) as stream:
            with h5py.File(stream, "w") as file:
                file.attrs["format"] = FORMAT
                for name, array in arrays.items():
                    file[name] = array
            stream.write(_checksum(stream, stream.seek(0, os.SEEK_END)))
        with create(path.with_suffix(MADE_BY)) as stream:  # first, so that no entry lacks it
            stream.write(json.dumps({"format": FORMAT, "versions": made_by}).encode())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _read(path: Path, group: str) -> Arrays | None:
    """None if the entry is missing or damaged.

    It needs no lock: entries arrive by a rename, and HDF5 gets the open file that was checked.
    """
    import h5py

    arrays: Arrays = {}

    def collect(name: str, item: h5py.HLObject) -> None:
        if isinstance(item, h5py.Dataset):
            arrays[name] = np.asarray(item[()])

    with ExitStack() as stack:
        try:
            stream = stack.enter_context(path.open("rb"))
            if not _is_intact(path, stream):
                return None
        except OSError:
            return None
        with h5py.File(stream, "r") as file:
            file[group or "/"].visititems(collect)
    return arrays
