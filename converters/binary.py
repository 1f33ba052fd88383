"""Headerless scan and label files: their sizes, and which of their points count."""

from pathlib import Path

import numpy as np

from simgen.arrays import Bools, Floats
from simgen.errors import SimgenError
from simgen.files import read_bytes, refuse_placeholder


def size_of(path: Path) -> int:
    try:
        return path.stat().st_size
    except OSError as error:
        raise _unreadable(path, error) from error


def read_part(path: Path, start: int, count: int) -> bytes:
    """Up to `count` bytes, from `start` on."""
    try:
        with path.open("rb") as stream:
            stream.seek(start)
            return stream.read(count)
    except OSError as error:
        raise _unreadable(path, error) from error


def count_points(scan_file: Path, fields: int) -> int:
    """How many points of `fields` float32 values the file holds, from its size alone."""
    size = size_of(scan_file)
    if size == 0:
        raise SimgenError(f"{scan_file}: the scan is empty. Download or copy it again.")
    if size % (4 * fields):
        refuse_placeholder(scan_file)
        raise SimgenError(
            f"{scan_file}: the scan is truncated: {size} bytes are not a whole number of "
            f"{4 * fields}-byte points. Download or copy it again."
        )
    return size // (4 * fields)


def check_label_count(label_file: Path, labels: float, points: int) -> None:
    if labels != points:
        refuse_placeholder(label_file)
        raise SimgenError(
            f"{label_file}: holds {labels:.10g} labels, but its scan has {points} points. One of "
            "the two is truncated or belongs to another frame. Download or copy both again."
        )


def read_points(scan_file: Path, fields: int) -> Floats:
    """(fields, N) float32, so that each field is contiguous."""
    refuse_placeholder(scan_file)
    count_points(scan_file, fields)
    return np.frombuffer(read_bytes(scan_file), "<f4").reshape(-1, fields).T.copy()


def is_valid(fields: Floats) -> Bools:
    """Which columns of (fields, N) are finite and not at the origin."""
    return np.asarray(np.isfinite(fields).all(axis=0) & (fields[:3] != 0).any(axis=0))


def _unreadable(path: Path, error: OSError) -> SimgenError:
    return SimgenError(
        f"{path}: cannot be read ({error.strerror}). Check the path and its permissions."
    )
