"""The small file in which our writers keep what a format has no place for."""

import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from simgen.arrays import Floats
from simgen.errors import SimgenError
from simgen.files import read_text
from simgen.log.camera import Camera
from simgen.log.log import Rig, ScanTiming
from simgen.log.poses import is_rigid

NAME = "simgen_sidecar.json"
FORMAT = 1  # also of the files that go with an image
_COUNTERCLOCKWISE_FORMAT = 2  # a reader of format 1 would take the other spin direction
MALFORMED = (ValueError, LookupError, TypeError, AttributeError, OverflowError)  # from bad JSON
_MOST_RAYS = 50_000_000  # to a scan, as for the points of a cloud file


def write(folder: Path, content: dict[str, Any]) -> None:
    text = json.dumps({"format": _format_for(content), **content}, separators=(",", ":"))
    (folder / NAME).write_text(text + "\n", encoding="utf-8")


def write_scenes(folder: Path, scenes: Iterable[str]) -> None:
    """Each scene is a JSON object of one key, its name. They are never all in memory."""
    opening, number = '{{"format":{},"scenes":{{'.format, FORMAT
    with (folder / NAME).open("w", encoding="utf-8", newline="\n") as file:
        file.write(opening(number))
        for at, scene in enumerate(scenes):
            number = max(number, *map(_format_for, json.loads(scene).values()))
            file.write("," * (at > 0) + scene[1:-1])
        file.write("}}\n")
        file.seek(0)
        file.write(opening(number))


def _format_for(scene: dict[str, Any]) -> int:
    """The oldest that can hold it, so that earlier releases read what they can."""
    return FORMAT if scene["rig"]["sweep"].get("clockwise", True) else _COUNTERCLOCKWISE_FORMAT


def check_format(path: Path, found: object, newest: int = FORMAT) -> None:
    if str(found) not in map(str, range(1, newest + 1)):
        raise SimgenError(
            f"{path}: has format {found}, and this simgen reads up to format {newest}. "
            "Upgrade simgen."
        )


@contextmanager
def reading(folder: Path) -> Iterator[dict[str, Any] | None]:
    """The folder's sidecar, if any. A parsing error in the block is reported as damage to it."""
    path = folder / NAME
    try:
        content = json.loads(read_text(path)) if path.is_file() else None
        if content is not None:
            check_format(path, content["format"], _COUNTERCLOCKWISE_FORMAT)
        yield content
    except MALFORMED as error:
        raise SimgenError(
            f"{path}: is damaged ({error!r}). Restore it, or delete it to read the scans as those "
            "of the format's usual sensor."
        ) from error


def describe_rig(rig: Rig) -> dict[str, Any]:
    return {
        "ego_from_lidar": rig.ego_from_lidar.tolist(),
        "sweep": {
            "period_s": float(rig.sweep.period_s),
            "start_azimuth_rad": float(rig.sweep.start_azimuth_rad),
            "stamp": float(rig.sweep.stamp),
            **({} if rig.sweep.clockwise else {"clockwise": False}),
        },
        "rings": int(rig.rings),
        "columns": int(rig.columns),
    }


def parse_rig(entry: dict[str, Any]) -> Rig:
    stored = entry["sweep"]
    timing = ScanTiming(
        float(stored["period_s"]),
        float(stored["start_azimuth_rad"]),
        float(stored["stamp"]),
        bool(stored.get("clockwise", True)),
    )
    rig = Rig(
        parse_pose(entry["ego_from_lidar"]), timing, int(entry["rings"]), int(entry["columns"])
    )
    if not (rig.rings > 0 and rig.columns > 0 and timing.period_s > 0):
        raise ValueError("rings, columns and period_s must be positive")
    if rig.rings * rig.columns > _MOST_RAYS:
        raise ValueError(f"rings and columns give more than {_MOST_RAYS:,} rays")
    return rig


def describe_camera(camera: Camera) -> dict[str, Any]:
    return {
        "name": camera.name,
        "ego_from_camera": camera.ego_from_camera.tolist(),
        "intrinsics_px": [float(value) for value in (*camera.focal_px, *camera.centre_px)],
        "size_px": [int(side) for side in camera.size_px],
    }


def parse_camera(entry: dict[str, Any]) -> Camera:
    fx, fy, cx, cy = intrinsics_px = [float(value) for value in entry["intrinsics_px"]]
    width, height = map(int, entry["size_px"])
    if not (np.isfinite(intrinsics_px).all() and min(fx, fy, width, height) > 0):
        raise ValueError("a camera's focal lengths and size must be positive")
    mount = parse_pose(entry["ego_from_camera"])
    return Camera(str(entry["name"]), mount, (fx, fy), (cx, cy), (width, height))


def parse_pose(rows: list[list[float]]) -> Floats:
    matrix = np.array(rows, float).reshape(4, 4)
    if not is_rigid(matrix):
        raise ValueError("a pose is not rigid")
    return matrix
