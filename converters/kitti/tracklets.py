"""The boxes of a KITTI raw drive."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from simgen.errors import SimgenError
from simgen.log.log import KITTI_TIMING, Box
from simgen.log.motion import is_moving
from simgen.log.poses import Trajectory, pose

from .drive import read_xml

_OTHER_OBJECT = 99
_LABELS = {"car": 10, "van": 10, "truck": 18, "tram": 16, "cyclist": 31}
_LABELS |= dict.fromkeys(("pedestrian", "person_sitting", "person (sitting)"), 30)


def read_tracklets(
    file: Path, times_s: Mapping[int, float], path: Trajectory
) -> dict[int, list[Box]]:
    """Boxes by frame number, for the frames in `times_s`."""
    boxes = defaultdict(list)
    for index, item in enumerate(read_xml(file).iterfind("tracklets/item")):
        try:
            for number, box in _track(item, str(index), times_s, path):
                boxes[number].append(box)
        except ValueError as error:
            raise SimgenError(
                f"{file}: tracklet {index} lacks a size, a first frame or part of a pose. "
                "Download the file again."
            ) from error
    return boxes


def _track(
    item: Element, name: str, times_s: Mapping[int, float], path: Trajectory
) -> Iterator[tuple[int, Box]]:
    size_m = np.array([float(item.findtext(key, "")) for key in "lwh"])
    rows = {
        number: [float(entry.findtext(key, "")) for key in ("tx", "ty", "tz", "rz")]
        for number, entry in enumerate(
            item.iterfind("poses/item"), int(item.findtext("first_frame", ""))
        )
        if number in times_s
    }
    if not rows:
        return
    x_m, y_m, floor_m, yaw_rad = values = np.array(list(rows.values())).T
    if not (np.isfinite(values).all() and (size_m > 0).all()):
        raise ValueError(name)
    # The boxes were drawn in scans without deskewing, so each is timestamped by its azimuth.
    frame_s = np.array([times_s[number] for number in rows])
    seen_s = frame_s + KITTI_TIMING.offset_s(KITTI_TIMING.share(np.arctan2(y_m, x_m)))
    poses = path.at(seen_s) @ pose(np.c_[x_m, y_m, floor_m + size_m[2] / 2], yaw_rad)
    label = _LABELS.get(item.findtext("objectType", "").strip().lower(), _OTHER_OBJECT)
    for number, world_from_box, moving in zip(rows, poses, is_moving(frame_s, poses), strict=True):
        yield number, Box(name, label, world_from_box, size_m, bool(moving))
