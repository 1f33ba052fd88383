"""Tells NumPy arrays that are no clouds from those that are."""

from pathlib import Path

import numpy as np

from simgen.arrays import Array
from simgen.errors import SimgenError

_MOST_COLUMNS = 32  # the drivers with the most fields to a point have about a dozen
_SAMPLED_ROWS, _FEWEST_ROWS = 1000, 100


def check_is_cloud(path: Path, array: Array) -> None:
    """Of an array with a row for each point, whose first three columns would be x, y and z."""
    if other := _other_content(array):
        raise SimgenError(
            f"{path}: holds {array.dtype} of shape {array.shape}, so it seems to be {other}, "
            "which simgen does not read as a cloud. Save a row of x, y and z for each point. If "
            "it is a cloud, name its columns with the source's key `columns`."
        )


def _other_content(array: Array) -> str | None:
    if array.ndim not in (2, 3) or array.dtype.kind not in "fiu":
        return None
    if array.shape[-1] > _MOST_COLUMNS:
        return "a raster or a range image"
    if array.ndim == 3 and array.dtype == np.uint8:
        return "an image"
    if array.shape[-2:] in ((3, 3), (3, 4), (4, 4)) and array.ndim == 3:
        return "a list of poses"
    if array.shape[-1] == 2:
        return "a table of ray angles or of 2D points"
    if array.ndim == 3 or array.shape[1] < 3 or len(array) < _FEWEST_ROWS:
        return None
    rows = array[:: -(-len(array) // _SAMPLED_ROWS), :3].astype(float)
    with np.errstate(all="ignore"):
        steps, lengths = np.diff(rows[:, 0]), np.linalg.norm(rows, axis=1)
        if steps[0] > 0 and np.allclose(steps, steps[0], rtol=0.01, atol=0):
            return "a table by time or by index, such as one of ray angles"
        return "a table of ray directions" if np.allclose(lengths, 1, atol=1e-3) else None
