"""Label files for the unlabelled keyframes of a dataset that has labels elsewhere.

mmdetection3d and the devkit's evaluations look up a row for every sample. All points of these
files are `noise`, which training and scoring ignore, and their names tell them from real labels.
"""

import json
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from .conventions import LIDAR
from .grid import packed_panoptic
from .rows import save_late, spooled
from .scans import FIELDS
from .tables import Row

_MARK = "_unlabelled_"


def is_filler(filename: str) -> bool:
    return _MARK in filename.rpartition("/")[2]


def filled_rows(root: Path, version: str, spools: Iterable[Path], table: str) -> Iterator[Row]:
    """A row of `lidarseg` or `panoptic` for every keyframe. It saves the files that are missing."""
    for spool in spools:
        rows = {row["token"]: row for row in map(json.loads, spooled([spool], table))}
        for data in map(json.loads, spooled([spool], "sample_data")):
            if data["filename"].startswith(f"samples/{LIDAR}/"):
                yield rows.get(data["token"]) or _filler(root, version, spool, table, data)


def _filler(root: Path, version: str, spool: Path, table: str, data: Row) -> Row:
    points, token = (root / data["filename"]).stat().st_size // (4 * FIELDS), data["token"]
    if table == "lidarseg":
        suffix, content = "bin", bytes(points)
    else:
        suffix, content = "npz", packed_panoptic(np.zeros(points, "<u2"))
    filename = f"{table}/{version}/{token}{_MARK}{table}.{suffix}"
    save_late(root, spool, filename, content)
    return {"token": token, "sample_data_token": token, "filename": filename}
