"""The waypoints of a lateral drive: a JSON file for each clip."""

import json
from pathlib import Path

import numpy as np

from simgen.arrays import Floats
from simgen.errors import SimgenError
from simgen.files import read_text, stays_inside

_FOLDER = "waypoints"
_FORMAT = 1


def write_waypoints(root: Path, clip: str, waypoints_m: Floats) -> None:
    content = {"format": _FORMAT, "waypoints_m": waypoints_m.round(4).tolist()}
    file = _file(root, clip)
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_text(json.dumps(content) + "\n")


def has_waypoints(root: Path, clip: str) -> bool:
    return stays_inside(clip) and _file(root, clip).is_file()


def read_waypoints(root: Path, clip: str) -> Floats:
    file = _file(root, clip)
    try:
        content = json.loads(read_text(file))
        if content["format"] == _FORMAT:
            return np.array(content["waypoints_m"], float)
    except (ValueError, LookupError, TypeError):
        pass
    raise SimgenError(
        f"{file}: is damaged, or holds no waypoints that this simgen can read. Restore it, or "
        "move it away."
    )


def _file(root: Path, clip: str) -> Path:
    if not stays_inside(clip):
        raise SimgenError(f"{root}: the scene name '{clip}' leads out of the dataset. Rename it.")
    return root / _FOLDER / f"{clip}.json"
