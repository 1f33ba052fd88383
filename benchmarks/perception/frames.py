"""Frames on disk, named so that another process can find them, and read as training examples."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from threading import Lock
from typing import NamedTuple

import numpy as np
from cachetools import LRUCache, cached

from simgen.arrays import Floats, Ints
from simgen.files import read_bytes, read_text
from simgen.log.log import Frame, Log
from simgen.log.poses import invert, transform, yaw_of
from simgen.sources.dataset import Dataset
from simgen.storage.cache import key_of

from .classes import ClassSet

_NEAREST_M = 2.5  # nearer points are the ego's own body, which generated scans leave out
_KEPT_BYTES = 1 << 30  # about 2,000 scans of nuScenes


class FrameRef(NamedTuple):
    path: str
    format: str
    scene: str
    number: int


Frames = Sequence[FrameRef]


class Example(NamedTuple):
    """In the LiDAR's frame. Examples are shared, so copy an array before changing it."""

    points: Floats  # (N, 5) x, y, z, intensity, and the ring as a share of all rings
    labels: Ints  # the class index of each point, or else of each box
    boxes: Floats | None  # (B, 7) centre, length, width, height, yaw


@cache
def open_dataset(path: str, format: str) -> Dataset:
    return Dataset.open(Path(path), format)


@cache
def read_log(path: str, format: str, scene: str) -> Log:
    return open_dataset(path, format).read(scene)


def locate(ref: FrameRef) -> tuple[Log, Frame]:
    log = read_log(ref.path, ref.format, ref.scene)
    return log, _by_number(log)[ref.number]


def clear_caches() -> None:
    """Drop all that was read, since a dataset may have been written anew."""
    for function in (open_dataset, read_log, _by_number, read_example, digest):
        function.cache_clear()


@cached(LRUCache(_KEPT_BYTES, getsizeof=lambda e: e.points.nbytes), lock=Lock())
def read_example(ref: FrameRef, classes: ClassSet) -> Example:
    log, frame = locate(ref)
    scan = frame.scan(labels=not classes.boxes)
    kept = np.flatnonzero(np.einsum("ij,ij->i", scan.points_m, scan.points_m) >= _NEAREST_M**2)
    points = np.empty((len(scan), 5), np.float32)
    points[:, :3], points[:, 3] = scan.points_m, scan.intensity
    points[:, 4] = (scan.ring + 0.5) / log.rig.rings
    points = points.take(kept, axis=0)
    if scan.label is not None:
        return Example(points, classes.indices(scan.label[kept], log.taxonomy), None)
    return Example(points, *_seen_boxes(points, log, frame, classes))


@cache
def digest(ref: FrameRef, boxes: bool) -> str:
    """A hash of what a model learns from the frame. Raises if the sizes of its files are wrong."""
    _, frame = locate(ref)
    open_dataset(ref.path, ref.format).source.check(frame, not boxes)
    files = [frame.scan_file, *(() if boxes else frame.label_files)]
    hashes = [hashlib.sha256(read_bytes(file)).hexdigest() for file in files if file]
    objects = [(box.label, box.world_from_box, box.size_m) for box in frame.boxes if boxes]
    return key_of(hashes, objects, frame.world_from_lidar)


def lists_as_text(lists: Mapping[str, Frames]) -> str:
    return json.dumps({"format": 1, "fields": FrameRef._fields, "lists": lists}) + "\n"


def read_lists(path: Path) -> dict[str, list[FrameRef]]:
    lists = json.loads(read_text(path))["lists"]
    return {name: [FrameRef(*fields) for fields in frames] for name, frames in lists.items()}


def subsample(frames: Frames, count: int | None) -> list[FrameRef]:
    """At most `count` of the frames, evenly spaced."""
    if count is None or count >= len(frames):
        return list(frames)
    return [frames[int((at + 0.5) * len(frames) / count)] for at in range(count)]


@cache
def _by_number(log: Log) -> dict[int, Frame]:
    return {frame.number: frame for frame in log.keyframes}


def _seen_boxes(points: Floats, log: Log, frame: Frame, classes: ClassSet) -> tuple[Ints, Floats]:
    """As in the devkit, a box without a point is neither learnt nor scored."""
    labels = classes.indices(np.array([box.label for box in frame.boxes], int), log.taxonomy)
    lidar_from_world, (x_m, y_m) = invert(frame.world_from_lidar), points.T[:2].copy()
    seen, boxes = [], []
    for at in np.flatnonzero(labels != classes.ignored):
        box = frame.boxes[at]
        lidar_from_box = lidar_from_world @ box.world_from_box
        centre_m, reach_m = lidar_from_box[:3, 3], np.linalg.norm(box.size_m) / 2
        near = (np.abs(x_m - centre_m[0]) < reach_m) & (np.abs(y_m - centre_m[1]) < reach_m)
        if box.contains(transform(frame.world_from_lidar, points[near, :3].astype(float))).any():
            seen.append(at)
            boxes.append([*centre_m, *box.size_m, yaw_of(lidar_from_box)])
    return labels[seen], np.array(boxes, np.float32).reshape(-1, 7)
