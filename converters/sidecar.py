"""The small file in which our writers keep what a format has no place for."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from simgen.arrays import Floats
from simgen.errors import SimgenError
from simgen.files import read_text
from simgen.log.log import Rig, Sweep
from simgen.log.poses import is_rigid

NAME = "simgen_sidecar.json"
FORMAT = 1


def write(folder: Path, content: dict[str, Any]) -> None:
    text = json.dumps({"format": FORMAT, **content}, separators=(",", ":"))
    (folder / NAME).write_text(text + "\n", encoding="utf-8")


@contextmanager
def reading(folder: Path) -> Iterator[dict[str, Any] | None]:
    """The folder's sidecar, if any. What the block cannot make sense of is blamed on the file."""
    path = folder / NAME
    try:
        content = json.loads(read_text(path)) if path.is_file() else None
        if content is not None and content["format"] != FORMAT:
            raise SimgenError(
                f"{path}: has format {content['format']}, and this simgen reads format {FORMAT}. "
                "Upgrade simgen."
            )
        yield content
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError) as error:
        raise SimgenError(
            f"{path}: is damaged ({error!r}). Restore it, or delete it to read the scans as those "
            "of the format's usual sensor."
        ) from error


def describe_rig(rig: Rig) -> dict[str, Any]:
    return {
        "ego_from_lidar": rig.ego_from_lidar.tolist(),
        "sweep": {name: float(value) for name, value in asdict(rig.sweep).items()},
        "rings": int(rig.rings),
        "columns": int(rig.columns),
    }


def parse_rig(entry: dict[str, Any]) -> Rig:
    sweep = Sweep(**{name: float(value) for name, value in entry["sweep"].items()})
    rig = Rig(
        parse_pose(entry["ego_from_lidar"]), sweep, int(entry["rings"]), int(entry["columns"])
    )
    if not (rig.rings > 0 and rig.columns > 0 and sweep.period_s > 0):
        raise ValueError("rings, columns and period_s must be positive")
    return rig


def parse_pose(rows: list[list[float]]) -> Floats:
    matrix = np.array(rows, float).reshape(4, 4)
    if not is_rigid(matrix):
        raise ValueError("a pose is not rigid")
    return matrix
