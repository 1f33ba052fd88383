"""Detects a headerless cloud's layout, since its size alone fits several layouts."""

from pathlib import Path

import numpy as np

from simgen.arrays import Floats
from simgen.errors import SimgenError

from .binary import read_part, size_of

USUAL_COLUMNS = ("x", "y", "z", "intensity", "ring")
_WIDTHS = range(3, 9)
_ALIGNED_BYTES = 8 * 840  # a whole number of points, whatever the layout
_FEWEST_VALUES = 400


def guess_layout(path: Path) -> tuple[int, str] | None:
    """The values to a point and their type, or None where the content does not show them."""
    size = size_of(path)
    sample = read_part(path, size // 2 // _ALIGNED_BYTES * _ALIGNED_BYTES, 2 * _ALIGNED_BYTES)
    if len(sample) < 8 * _FEWEST_VALUES:
        return None
    with np.errstate(invalid="ignore"):
        halves = np.abs(np.frombuffer(sample, "<f4", len(sample) // 8 * 2)).reshape(-1, 2)
        # The low half of a float64 reads as a float32 of any size.
        low, high = ((halves > 1e9) | ((halves < 1e-12) & (halves > 0))).mean(axis=0)
        dtype = np.dtype("float64" if low > 0.2 and high < 0.01 else "float32")
        values = np.frombuffer(sample, dtype, len(sample) // dtype.itemsize).astype(float)
    values = np.nan_to_num(values)
    features = np.stack([np.log1p(np.abs(values)), values < 0, values == values.round()])
    explained = {width: _explained(features, width) for width in _WIDTHS}
    best = max(explained.values())
    width = next(width for width, share in explained.items() if share >= 0.8 * best)
    return (width, dtype.name) if best > 0.1 and size % (width * dtype.itemsize) == 0 else None


def check_layout(path: Path, width: int, dtype: str = "float32") -> None:
    found = guess_layout(path)
    if found is not None and (found[1] != dtype or width % found[0]):
        names = [*USUAL_COLUMNS, *"___"][: found[0]]
        raise SimgenError(
            f"{path}: seems to hold {found[0]} columns of {found[1]}, not {width} of {dtype}. Say "
            f"what they are in the recipe's source, as in `columns: [{', '.join(names)}]` and "
            f"`dtype: {found[1]}`."
        )


def _explained(features: Floats, width: int) -> float:
    """The variance explained by the column (ANOVA's eta squared). A wrong width mixes them."""
    table = features[:, : features.shape[1] // width * width].reshape(len(features), -1, width)
    return float((table.mean(axis=1).var(axis=1) / (features.var(axis=1) + 1e-9)).max())
