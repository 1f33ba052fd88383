"""The Parquet files of one segment."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from threading import Lock
from typing import Any

import numpy as np

from simgen.arrays import Array
from simgen.errors import SimgenError

TIME, LASER, TOP = "key.frame_timestamp_micros", "key.laser_name", 1

_decoding = Lock()  # or each thread would decode the same row group


@contextmanager
def blamed_on(file: Path) -> Iterator[None]:
    import pyarrow

    if not file.is_file():
        raise SimgenError(
            f"{file}: is missing. Download the segment's lidar, lidar_calibration and "
            "vehicle_pose components into folders side by side."
        )
    try:
        yield
    except (pyarrow.ArrowException, OSError, LookupError, ValueError, TypeError) as error:
        raise SimgenError(
            f"{file}: is truncated, or is not this component of the Waymo Open Dataset v2 "
            f"({str(error)[:120]}). Download it again."
        ) from error


def rows(file: Path) -> list[dict[str, Any]]:
    """A small table, with its columns' names short of their `[Component].`."""
    from pyarrow import parquet

    table = parquet.ParquetFile(file).read()
    return list(table.rename_columns([n.split("].")[-1] for n in table.column_names]).to_pylist())


class Images:
    """The top LiDAR's first-return images by timestamp. None is decoded until it is asked for."""

    def __init__(self, file: Path, component: str) -> None:
        from pyarrow import parquet

        self.file, self._column = file, f"[{component}].range_image_return1"
        self.shapes: dict[int, list[int]] = {}
        self._places: dict[int, tuple[int, int]] = {}
        with blamed_on(file):
            table, shape = parquet.ParquetFile(file), f"{self._column}.shape"
            for group in range(table.num_row_groups):
                keys = table.read_row_group(group, [TIME, LASER, shape]).to_pylist()
                for at, row in enumerate(keys):
                    if row[LASER] == TOP and row[shape]:
                        self._places[row[TIME]], self.shapes[row[TIME]] = (group, at), row[shape]

    def at(self, timestamp_us: int) -> Array:
        with blamed_on(self.file), _decoding:
            group, at = self._places[timestamp_us]
            values = _row_group(self, group, f"{self._column}.values")[at].values
            return np.array(values).reshape(self.shapes[timestamp_us])


@lru_cache(maxsize=4)
def _row_group(images: Images, group: int, column: str) -> Any:
    from pyarrow import parquet

    return parquet.ParquetFile(images.file).read_row_group(group, [column]).column(column)
