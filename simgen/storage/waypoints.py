"""The waypoints of a lateral drive: a JSON file for each clip."""

import json
from pathlib import Path

from simgen.arrays import Floats

WAYPOINTS = "waypoints"  # the folder
_FORMAT = 1


def write_waypoints(root: Path, clip: str, waypoints_m: Floats) -> None:
    content = {"format": _FORMAT, "waypoints_m": waypoints_m.round(4).tolist()}
    (root / WAYPOINTS).mkdir(exist_ok=True)
    (root / WAYPOINTS / f"{clip}.json").write_text(json.dumps(content) + "\n")
