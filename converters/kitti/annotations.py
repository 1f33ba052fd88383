"""KITTI-360's point labels, in SemanticKITTI's classes."""

import re
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from threading import Lock
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from simgen.arrays import Ints
from simgen.errors import SimgenError
from simgen.log.log import Frame, Scan
from simgen.log.poses import transform
from simgen.log.taxonomy import SEMANTICKITTI

from ..folder.cloud import coordinates
from ..folder.ply import ply_records

_POINT_CLASSES = {
    "car": [26],
    "truck": [27],
    "bus": [28],
    "on-rails": [31],
    "other-vehicle": [29, 30, 43],
    "motorcycle": [32],
    "bicycle": [33],
    "person": [24],
    "bicyclist": [25],
    "road": [7],
    "sidewalk": [8],
    "parking": [9],
    "other-ground": [6, 10],
    "building": [11, 34],
    "fence": [13, 14, 35],
    "other-structure": [12, 15, 16, 36, 42],
    "pole": [17, 18, 37, 38],
    "traffic-sign": [19, 20],
    "vegetation": [21],
    "terrain": [22],
    "other-object": [39, 40, 41, 44],
}
_REACH_M = 0.2  # from a scan's point to the labelled one


class LabelWindows:
    """Labelled clouds in the world's frame, each accumulated over a span of a drive's frames."""

    def __init__(self, folder: Path, drive: str) -> None:
        files = [*folder.glob(f"train/{drive}/static/*.ply"), *folder.glob(f"{drive}/static/*.ply")]
        spans = ((file, re.fullmatch("([0-9]+)_([0-9]+)", file.stem)) for file in sorted(files))
        self._spans = {file: (int(span[1]), int(span[2])) for file, span in spans if span}

    def labelled(self, frame: Frame) -> Frame:
        inside = (f for f, (first, last) in self._spans.items() if first <= frame.number <= last)
        if frame.load is None or (static := next(inside, None)) is None:
            return frame
        dynamic = static.parent.with_name("dynamic") / static.name
        files = (static, dynamic) if dynamic.is_file() else (static,)
        return replace(frame, load=partial(_load, frame, files), labelled=True, label_files=files)


_loading = Lock()  # or each thread would read the same window


def _load(frame: Frame, files: tuple[Path, ...], labels: bool) -> Scan:
    """Nearest-neighbour label transfer from the accumulated clouds."""
    scan = frame.scan(labels=False)
    if not labels:
        return scan
    points_m = transform(frame.world_from_lidar, scan.points_m)
    label, least_m = np.zeros(len(scan), np.uint16), np.full(len(scan), np.inf)
    for file in files:
        with _loading:
            parts = _window(file)
        if (part := parts.get(frame.number, parts.get(None))) is not None:
            gap_m, nearest = part[0].query(points_m, distance_upper_bound=_REACH_M)
            nearer = gap_m < least_m
            label[nearer], least_m[nearer] = part[1][nearest[nearer]], gap_m[nearer]
    return replace(scan, label=label)


@lru_cache(maxsize=4)
def _window(file: Path) -> dict[int | None, tuple[Any, Ints]]:
    """A k-d tree and its labels: by frame for moving things, and under None for the rest."""
    fields = ply_records(file).read()
    if (semantic := fields.get("semantic", fields.get("semanticid"))) is None:
        raise SimgenError(f"{file}: has no `semantic` property. Use the training set's files.")
    label = np.zeros(len(semantic), np.uint16)
    for category in SEMANTICKITTI.categories:
        label[np.isin(semantic, _POINT_CLASSES.get(category.name, []))] = category.id
    points_m = coordinates(file, fields)
    if (number := fields.get("timestamp")) is None:
        return {None: (cKDTree(points_m, balanced_tree=False), label)}
    return {int(n): (cKDTree(points_m[number == n]), label[number == n]) for n in np.unique(number)}
