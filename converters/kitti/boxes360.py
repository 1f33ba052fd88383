"""KITTI-360's boxes of vehicles and people, in SemanticKITTI's classes."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np
from scipy.spatial import cKDTree

from simgen.arrays import Bools, Floats, Ints
from simgen.errors import SimgenError
from simgen.log.log import Box
from simgen.log.motion import is_moving
from simgen.log.poses import Trajectory, assemble

from .drive import read_xml

# A box's `semanticId` is the `kittiId` of the official scripts, which the points do not use.
_LABELS = {13: 10, 14: 18, 15: 20, 16: 20, 17: 15, 18: 11, 19: 30, 20: 31, 33: 16, 34: 13, 36: 20}
_IDS_BY_NAME = (
    {"car": 13, "truck": 14, "trailer": 15, "caravan": 16, "motorcycle": 17, "bicycle": 18}
    | {"pedestrian": 19, "person": 19, "rider": 20}
    | {"train": 33, "bus": 34, "unknownvehicle": 36}
)
_INCOMPLETE_IN_TRAIN = "2013_05_28_drive_0004_sync"  # `train` lacks most of its parked cars
_RANGE_M = 80.0  # of the scans


@dataclass(frozen=True, eq=False)
class _StaticBox:
    box: Box
    window: tuple[float, float]  # the frames whose accumulated cloud it was drawn in

    def frames_from_window(self, numbers: Ints) -> Floats:
        return np.asarray(np.abs(numbers - np.clip(numbers, *self.window)))


def box_file(folder: Path, drive: str) -> Path | None:
    """`train` has ids that hold across windows. `train_full` has boxes without any."""
    best = "train_full" if drive == _INCOMPLETE_IN_TRAIN else "train"
    files = sorted(folder.glob(f"*/{drive}.xml"))
    return min(files, key=lambda file: file.parent.name != best, default=None)


def read_boxes(file: Path, times_s: Mapping[int, float], path: Trajectory) -> dict[int, list[Box]]:
    """By frame number. `path` is the LiDAR's."""
    static, dynamic = [], defaultdict[str, dict[int, Box]](dict)
    try:
        for place, entry in enumerate(read_xml(file)):
            if entry.find("transform") is None or (kind := _semantic_id(entry)) not in _LABELS:
                continue
            number = _whole(entry, "timestamp")
            box = _box(entry, _track(entry, kind, place, number >= 0), _LABELS[kind])
            if number < 0:
                static.append(_StaticBox(box, _window(entry)))
            elif number in times_s:
                dynamic[box.track][number] = box
    except (ValueError, OverflowError) as error:
        raise SimgenError(f"{file}: a box is incomplete ({error}). Download it again.") from error
    boxes = defaultdict(list)
    numbers, sensor_m = np.array(list(times_s)), path.at(np.array(list(times_s.values())))[:, :3, 3]
    static = [entry for entry in static if entry.box.track not in dynamic]
    for standing, shown in zip(static, _shown(static, numbers, sensor_m), strict=True):
        for number in numbers[shown].tolist():
            boxes[number].append(standing.box)
    for track in dynamic.values():
        order = sorted(track)
        poses = np.array([track[number].world_from_box for number in order])
        moving = is_moving(np.array([times_s[number] for number in order]), poses)
        for number, moves in zip(order, moving, strict=True):
            boxes[number].append(replace(track[number], moving=True) if moves else track[number])
    return boxes


def _shown(static: list[_StaticBox], numbers: Ints, sensor_m: Floats) -> Iterator[Bools]:
    """For each box, the frames within range of it, whichever window it was drawn in.

    Of boxes with one id or in one place, a frame gets the one whose window is nearest in time.
    """
    centres_m = np.reshape([entry.box.world_from_box[:3, 3] for entry in static], (-1, 3))
    tree, by_track = cKDTree(centres_m), defaultdict(list)
    for at, entry in enumerate(static):
        by_track[entry.box.track].append(at)
    for at, entry in enumerate(static):
        shown = np.linalg.norm(sensor_m - centres_m[at], axis=1) < _RANGE_M
        own_gap = entry.frames_from_window(numbers)
        near = tree.query_ball_point(centres_m[at], entry.box.size_m.min() / 2)
        same_place = (other for other in near if _coincide(entry, static[other]))
        for other in {*same_place, *by_track[entry.box.track]} - {at}:
            gap = static[other].frames_from_window(numbers)
            shown &= (own_gap <= gap) if at < other else (own_gap < gap)
        yield shown


def _coincide(one: _StaticBox, other: _StaticBox) -> bool:
    """Within one window, boxes that overlap are different things, as a rider and a cycle are."""
    apart_m = np.linalg.norm((one.box.world_from_box - other.box.world_from_box)[:3, 3])
    return one.window != other.window and bool(apart_m <= other.box.size_m.min() / 2)


def _whole(entry: Element, key: str) -> int:
    return int(entry.findtext(key, ""))


def _semantic_id(entry: Element) -> int:
    if entry.find("semanticId") is not None:
        return _whole(entry, "semanticId")
    if (name := entry.findtext("label")) is None:
        raise ValueError("it has neither `semanticId` nor `label`")
    return _IDS_BY_NAME.get(name.strip().lower(), -1)


def _track(entry: Element, kind: int, place: int, dynamic: bool) -> str:
    if entry.find("instanceId") is not None:
        return f"{kind}-{_whole(entry, 'instanceId')}"
    return f"{kind}-dynamic-{_whole(entry, 'dynamicSeq')}" if dynamic else f"{kind}-static-{place}"


def _window(entry: Element) -> tuple[float, float]:
    if entry.find("start_frame") is None:
        return -np.inf, np.inf
    return float(_whole(entry, "start_frame")), float(_whole(entry, "end_frame"))


def _box(entry: Element, track: str, label: int) -> Box:
    matrix = np.array(entry.findtext("transform/data", "").split(), float).reshape(4, 4)
    size_m = np.linalg.norm(matrix[:3, :3], axis=0)  # the matrix stretches a unit cube
    if not (np.isfinite(matrix).all() and np.isfinite(size_m).all() and size_m.all()):
        raise ValueError("its transform has no size")
    left, _, right = np.linalg.svd(matrix[:3, :3] / size_m)
    rotation = left @ right
    rotation[:, 1] *= np.sign(np.linalg.det(rotation))
    return Box(track, label, assemble(rotation, matrix[:3, 3]), size_m)
