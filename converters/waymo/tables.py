"""The Parquet files of one segment."""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from threading import Lock
from typing import Any

import numpy as np

from simgen.arrays import Array, Floats
from simgen.errors import SimgenError
from simgen.files import readable_size, refuse_placeholder
from simgen.log.poses import is_rigid

TIME, LASER, TOP = "key.frame_timestamp_micros", "key.laser_name", 1
Place = tuple[int, int]  # a row group, and a row in it

# Limits on what is unpacked. The largest row, the top LiDAR's pixel poses, has 64 x 2650 x 6
# floats, or 4 MB. A segment has 200 frames of five LiDARs, which may all be in one row group.
_MOST_TABLE_BYTES = 64 << 20
_MOST_ROW_BYTES = 32 << 20
_MOST_GROUP_BYTES = 8 << 30

_decoding = Lock()  # or each thread would decode the same row group


@contextmanager
def translating_errors(
    file: Path, needed: str = "lidar, lidar_calibration and vehicle_pose"
) -> Iterator[None]:
    import pyarrow

    if not file.is_file():
        raise SimgenError(
            f"{file}: is missing. Download the segment's {needed} components into folders side "
            "by side."
        )
    try:
        yield
    except (pyarrow.ArrowException, OSError, LookupError, ValueError, TypeError) as error:
        refuse_placeholder(file)
        raise SimgenError(
            f"{file}: is truncated, or is not this component of the Waymo Open Dataset v2 "
            f"({str(error)[:120]}). Download it again."
        ) from error


def rows(file: Path) -> list[dict[str, Any]]:
    """A small table, with its columns' names short of their `[Component].`."""
    from pyarrow import parquet

    opened = parquet.ParquetFile(file)
    _check_size(file, _column_chunks(opened, range(opened.num_row_groups)), _MOST_TABLE_BYTES)
    table = opened.read()
    return list(table.rename_columns([n.split("].")[-1] for n in table.column_names]).to_pylist())


def placed_rows(file: Path, columns: list[str]) -> Iterator[tuple[Place, dict[str, Any]]]:
    """The small columns of a large table."""
    from pyarrow import parquet

    table = parquet.ParquetFile(file)
    groups = range(table.num_row_groups)
    _check_size(file, _column_chunks(table, groups, columns), _MOST_TABLE_BYTES)
    for group in groups:
        for at, row in enumerate(table.read_row_group(group, columns).to_pylist()):
            yield (group, at), row


def rigid(values: list[float]) -> Floats:
    if not is_rigid(matrix := np.array(values, float).reshape(4, 4)):
        raise ValueError("a pose is not rigid")
    return matrix


@dataclass(frozen=True, eq=False)
class ParquetColumn:
    """A large column, which is decoded a row group at a time."""

    file: Path
    name: str

    def at(self, place: Place) -> Any:
        with _decoding:
            return _row_group(self, place[0])[place[1]]


class RangeImages:
    """The top LiDAR's first-return images by timestamp. None is decoded until it is asked for."""

    def __init__(self, file: Path, component: str) -> None:
        shape, values = (f"[{component}].range_image_return1.{k}" for k in ("shape", "values"))
        self.file, self._values = file, ParquetColumn(file, values)
        self.shapes: dict[int, list[int]] = {}
        self._places: dict[int, Place] = {}
        with translating_errors(file):
            for place, row in placed_rows(file, [TIME, LASER, shape]):
                if row[LASER] == TOP and row[shape]:
                    if min(row[shape]) < 1 or 4 * math.prod(row[shape]) > _MOST_ROW_BYTES:
                        raise ValueError(f"a range image has the shape {row[shape]}")
                    self._places[row[TIME]], self.shapes[row[TIME]] = place, row[shape]

    def at(self, timestamp_us: int) -> Array:
        with translating_errors(self.file):
            values = self._values.at(self._places[timestamp_us]).values
            return np.array(values).reshape(self.shapes[timestamp_us])


@lru_cache(maxsize=4)  # ranges, their poses, labels and camera images
def _row_group(column: ParquetColumn, group: int) -> Any:
    from pyarrow import parquet

    table = parquet.ParquetFile(column.file)
    most_bytes = min(_MOST_ROW_BYTES * table.metadata.row_group(group).num_rows, _MOST_GROUP_BYTES)
    _check_size(column.file, _column_chunks(table, [group], [column.name]), most_bytes)
    return table.read_row_group(group, [column.name]).column(column.name)


def _column_chunks(table: Any, groups: Iterable[int], names: Sequence[str] = ()) -> Iterator[Any]:
    """The footer's entries for these row groups and columns, or for all columns."""
    prefixes = tuple(f"{name}." for name in names) or ("",)  # a list's values lie below its name
    for group in map(table.metadata.row_group, groups):
        chunks = map(group.column, range(group.num_columns))
        yield from (chunk for chunk in chunks if f"{chunk.path_in_schema}.".startswith(prefixes))


def _check_size(file: Path, chunks: Iterable[Any], most_bytes: int) -> None:
    """Values count too, as run-length encoding stores any number of them in a few bytes."""
    size_bytes = sum(max(c.total_uncompressed_size, 4 * c.num_values) for c in chunks)
    if size_bytes > most_bytes:
        raise SimgenError(
            f"{file}: would unpack to {readable_size(size_bytes)}, far more than this component "
            "of the Waymo Open Dataset v2 holds. Download it again."
        )
