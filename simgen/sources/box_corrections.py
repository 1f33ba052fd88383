"""A log's boxes as its source's keys say that they are meant."""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial.transform import Rotation

from simgen.arrays import Floats
from simgen.log.conventions import METRES_PER, flu_from
from simgen.log.guess import Guess
from simgen.log.log import Box, Frame, Log
from simgen.log.motion import is_moving
from simgen.log.poses import Trajectory, assemble, invert, pose, yaw_of
from simgen.recipe.source_boxes import BoxKeys

_USUAL = BoxKeys(
    box_coordinates="world", box_origin="centre", box_size_order="lwh", box_quaternion_order="xyzw"
)
_BY_FORMAT = {
    "nuscenes": {"box_size_order": "wlh", "box_quaternion_order": "wxyz"},
    "kitti_raw": {"box_coordinates": "lidar", "box_origin": "bottom", "box_size_order": "hwl"},
    "waymo": {"box_coordinates": "ego"},
}
_LIDAR_FROM_FILE = {"nuscenes": flu_from("rfu")}
_TIMED_BY_AZIMUTH = ("kitti_raw",)  # its boxes were drawn in scans without deskewing


def box_convention(format: str, keys: BoxKeys | None = None) -> BoxKeys:
    """The format's own, overruled by `keys`. No key of the result is None."""
    given = keys.given_box_keys if keys else {}
    return _USUAL.model_copy(update=_BY_FORMAT.get(format, {}) | given)


@dataclass(frozen=True, eq=False)
class BoxValues:
    """N boxes, either in the world or with the numbers that their files hold."""

    poses: Floats  # (N, 4, 4)
    sizes: Floats  # (N, 3)

    @classmethod
    def of(cls, frame: Frame) -> "BoxValues":
        poses = np.reshape([box.world_from_box for box in frame.boxes], (-1, 4, 4))
        return cls(poses, np.reshape([box.size_m for box in frame.boxes], (-1, 3)))


class BoxReading:
    """Takes a log's boxes back to their files' numbers, and reads those by any convention."""

    def __init__(self, log: Log, format: str) -> None:
        self._log, self._format = log, format

    def stored(self, frame: Frame, read_as: BoxKeys) -> BoxValues:
        """The inverse of `placed`."""
        boxes = BoxValues.of(frame)
        poses = _lifted(boxes.poses, -boxes.sizes[:, 2], read_as)
        local = invert(frame.world_from_lidar) @ poses
        for _ in range(3):  # the time follows from the azimuth, and that from the time
            local = invert(self._world_from_stored(frame, local, read_as)) @ poses
        unit_m, offset_rad = METRES_PER[read_as.box_units], np.radians(read_as.box_yaw_offset_deg)
        local = assemble(local[:, :3, :3], local[:, :3, 3] / unit_m)
        if read_as.box_yaw_scale:
            local = _with_yaw(_with_yaw(local, 1.0, -offset_rad), 1 / read_as.box_yaw_scale, 0.0)
        local = _with_axes(local, flu_from(read_as.box_axes).T)
        sizes = boxes.sizes[:, _size_columns(read_as)] / (unit_m * read_as.box_size_scale)
        return BoxValues(self._reordered(local, read_as, -1), sizes)

    def placed(self, frame: Frame, stored: BoxValues, read_as: BoxKeys) -> BoxValues:
        unit_m, offset_rad = METRES_PER[read_as.box_units], np.radians(read_as.box_yaw_offset_deg)
        local = _with_axes(self._reordered(stored.poses, read_as, 1), flu_from(read_as.box_axes))
        local = _with_yaw(local, read_as.box_yaw_scale, offset_rad)
        local = assemble(local[:, :3, :3], local[:, :3, 3] * unit_m)
        size_m = stored.sizes[:, np.argsort(_size_columns(read_as))]
        size_m = size_m * unit_m * read_as.box_size_scale
        poses = self._world_from_stored(frame, local, read_as) @ local
        return BoxValues(_lifted(poses, size_m[:, 2], read_as), size_m)

    def _world_from_stored(self, frame: Frame, local: Floats, read_as: BoxKeys) -> Floats:
        rig = self._log.rig
        if read_as.box_coordinates == "world":
            return np.eye(4)
        world_from_lidar = frame.world_from_lidar
        if self._format in _TIMED_BY_AZIMUTH and len(local):
            share = rig.sweep.share(np.arctan2(local[:, 1, 3], local[:, 0, 3]))
            world_from_lidar = self._path.at(frame.time_s + rig.sweep.offset_s(share))
        if read_as.box_coordinates == "ego":
            return world_from_lidar @ invert(rig.ego_from_lidar)
        return world_from_lidar @ _LIDAR_FROM_FILE.get(self._format, np.eye(4))

    def _reordered(self, poses: Floats, read_as: BoxKeys, direction: int) -> Floats:
        order = read_as.box_quaternion_order
        if order == box_convention(self._format).box_quaternion_order or not len(poses):
            return poses
        misread = Rotation.from_matrix(poses[:, :3, :3]).as_quat()
        quaternions = np.roll(misread, direction * (1 if order == "xyzw" else -1), axis=1)
        return assemble(Rotation.from_quat(quaternions).as_matrix(), poses[:, :3, 3])

    @cached_property
    def _path(self) -> Trajectory:
        return self._log.trajectory()


def with_corrected_boxes(log: Log, format: str, keys: BoxKeys) -> Log:
    if not (given := keys.given_box_keys):
        return log
    usual, meant = box_convention(format), box_convention(format, keys)
    reading, keyframes = BoxReading(log, format), log.keyframes
    boxes: dict[Frame, list[Box]] = {}
    for at, frame in enumerate(keyframes, keys.box_frame_offset):
        if 0 <= at < len(keyframes) and not keys.ignore_boxes:
            placed = reading.placed(frame, reading.stored(keyframes[at], usual), meant)
            boxes[frame] = [
                replace(box, world_from_box=world_from_box, size_m=size_m)
                for box, world_from_box, size_m in zip(
                    keyframes[at].boxes, placed.poses, placed.sizes, strict=True
                )
            ]
    _tell_moving_again(boxes)
    guesses = (
        Guess(key.replace("_", " "), str(value), "given", key) for key, value in given.items()
    )
    frames = tuple(replace(frame, boxes=tuple(boxes.get(frame, ()))) for frame in log.frames)
    return replace(log, frames=frames, guesses=(*log.guesses, *guesses))


def _tell_moving_again(boxes: dict[Frame, list[Box]]) -> None:
    """Where no attribute says so, the reader has told it from the uncorrected positions."""
    tracks = defaultdict(list)
    for frame, own in boxes.items():
        for at, box in enumerate(own):
            if box.attribute in (None, "cycle.with_rider"):
                tracks[box.track].append((frame, at))
    for places in tracks.values():
        times_s = np.array([frame.time_s for frame, _ in places])
        poses = np.array([boxes[frame][at].world_from_box for frame, at in places])
        moving = is_moving(times_s, poses, with_neighbours=True)
        for (frame, at), moves in zip(places, moving.tolist(), strict=True):
            boxes[frame][at] = replace(boxes[frame][at], moving=moves)


def _size_columns(read_as: BoxKeys) -> list[int]:
    return ["lwh".index(letter) for letter in read_as.box_size_order or "lwh"]


def _lifted(poses: Floats, height_m: Floats, read_as: BoxKeys) -> Floats:
    if read_as.box_origin != "bottom":
        return poses
    return assemble(poses[:, :3, :3], poses[:, :3, 3] + poses[:, :3, 2] * height_m[:, None] / 2)


def _with_yaw(poses: Floats, scale: float, offset_rad: float) -> Floats:
    if (scale == 1 and not offset_rad) or not len(poses):
        return poses
    turn = pose(yaw_rad=(scale - 1) * yaw_of(poses) + offset_rad)
    return assemble(turn[:, :3, :3] @ poses[:, :3, :3], poses[:, :3, 3])


def _with_axes(poses: Floats, new_from_old: Floats) -> Floats:
    if new_from_old[2, 2] != 1:  # a box has a camera's axes if its frame has
        return np.asarray(new_from_old @ poses @ new_from_old.T)
    # A box is symmetric, so its own y may be mirrored to keep its pose a rotation.
    return np.asarray(new_from_old @ poses @ np.diag([1, np.linalg.det(new_from_old), 1, 1]))
