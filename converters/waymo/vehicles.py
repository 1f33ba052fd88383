"""The classes of vehicles. Waymo's boxes have one type for all, from motorcycles to buses."""

from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np

from simgen.arrays import Floats
from simgen.log.guess import Guess
from simgen.log.log import Frame, Log
from simgen.log.poses import invert

from ..boxes import points_in_boxes

_CAR, _BUS, _MOTORCYCLE, _TRUCK, _OTHER, _MOTORCYCLIST = _VEHICLES = 10, 13, 15, 18, 20, 32
_LONGEST_CAR_M = 6.5
_LARGEST_MOTORCYCLE_M = 3.0, 1.3  # length and width; the narrowest cars are 1.5 m wide
_MOST_FRAMES = 8
_FEWEST_POINTS = 3


def class_by_size(size_m: Floats, moves: bool) -> int:
    """From one track's (N, 3) sizes."""
    if size_m[:, 0].max() > _LONGEST_CAR_M:
        return _TRUCK
    if (np.median(size_m[:, :2], axis=0) < _LARGEST_MOTORCYCLE_M).all():
        return _MOTORCYCLIST if moves else _MOTORCYCLE
    return _CAR


def with_classes_of_points(log: Log) -> Log:
    """Each vehicle takes the commonest class of its points, in the frames that `log` may open."""
    vehicles = {box.track for f in log.frames for box in f.boxes if box.label in _VEHICLES}
    if not vehicles:
        return log
    frames = [frame for frame in log.frames if frame.labelled and frame.load and frame.boxes]
    spread = np.linspace(0, len(frames) - 1, min(len(frames), _MOST_FRAMES)).round().astype(int)
    votes: dict[str, Counter[int]] = defaultdict(Counter)
    for at in spread:
        _vote(frames[at], votes)
    labels = {
        track: votes[track].most_common(1)[0][0]
        for track in vehicles
        if votes[track].total() >= _FEWEST_POINTS
    }

    def classified(frame: Frame) -> Frame:
        boxes = (replace(box, label=labels.get(box.track, box.label)) for box in frame.boxes)
        return replace(frame, boxes=tuple(boxes))

    counts = f"{len(labels)} by their point labels, {len(vehicles) - len(labels)} by their size"
    guess = Guess("classes of vehicles", counts, "measured" if labels else "assumed")
    return replace(log, frames=tuple(map(classified, log.frames)), guesses=(*log.guesses, guess))


def _vote(frame: Frame, votes: dict[str, Counter[int]]) -> None:
    scan = frame.scan()
    assert scan.label is not None
    scan = scan.select(np.isin(scan.label, _VEHICLES))
    assert scan.label is not None
    lidar_from_box = invert(frame.world_from_lidar) @ [box.world_from_box for box in frame.boxes]
    size_m = np.array([box.size_m for box in frame.boxes])
    box, point, _ = points_in_boxes(scan.points_m, lidar_from_box, size_m, margin_m=0.05)
    for at in np.unique(box):
        votes[frame.boxes[at].track].update(scan.label[point[box == at]].tolist())
