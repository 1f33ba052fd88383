"""Logs as SemanticKITTI sequences."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from simgen.errors import SimgenError
from simgen.log.log import KITTI_SWEEP, Frame, Log, Scan
from simgen.log.taxonomy import SEMANTICKITTI

from .. import sidecar
from ..kitti.scans import save_scan
from ..kitti.text import format_matrix
from ..objects import Objects

# No images are written, but the format states its poses for a camera. This one is nominal.
_CAM0_FROM_LIDAR = np.array([[0, -1, 0, 0], [0, 0, -1, -0.08], [1, 0, 0, -0.27], [0, 0, 0, 1]])
_INTRINSICS = np.array([[720.0, 0, 620], [0, 720, 188], [0, 0, 1]])
_CAMERAS_RIGHT_M = (0.0, 0.54, -0.06, 0.48)

_RIDDEN = {11: 31, 15: 32}  # a cycle with someone on it is a bicyclist or a motorcyclist


class SemanticKittiWriter:
    taxonomy = SEMANTICKITTI
    sweep = KITTI_SWEEP

    def __init__(self, root: Path, scene_count: int, names: Sequence[str] | None = None) -> None:
        self._root = root
        numbers = [int(name) for name in names or () if re.fullmatch("[0-9]{1,6}", name)]
        self._numbers = numbers if len(set(numbers)) == scene_count else range(scene_count)

    def scene_name(self, index: int) -> str:
        return f"{self._numbers[index]:02d}"  # as the official tools spell it, also beyond 99

    def write(self, index: int, log: Log) -> dict[str, str | int]:
        frames = [frame for frame in log.keyframes if frame.load is not None]
        if not frames:
            raise SimgenError(f"{log.name}: has no keyframe with a scan. Choose other frames.")
        folder = self._root / "sequences" / self.scene_name(index)
        (folder / "velodyne").mkdir(parents=True, exist_ok=True)
        objects = Objects(log, self.taxonomy, highest=0xFFFF)
        ring_counts = []
        for number, frame in enumerate(frames):
            scan = _relabel(frame, frame.scan(), objects)
            name = f"{number:06d}"
            save_scan(folder / f"velodyne/{name}.bin", folder / f"labels/{name}.label", scan)
            ring_counts.append(np.bincount(scan.ring, minlength=log.rig.rings).tolist())
        _write_text_files(folder, frames)
        facts = {
            "description": log.description,
            "synthetic": log.synthetic,
            "rig": sidecar.describe_rig(log.rig),
            "world_from_first": frames[0].world_from_lidar.tolist(),
            "ring_counts": ring_counts,
        }
        sidecar.write(folder, facts)
        return dict(objects.tracks())

    def finish(self) -> None:
        """Each sequence is complete in itself."""


def _relabel(frame: Frame, scan: Scan, objects: Objects) -> Scan:
    if scan.label is None:
        return scan
    label, instance, owner = objects.label(frame, scan)
    point = np.flatnonzero(owner >= 0)
    moving = np.array([box.moving for box in frame.boxes], bool)[owner[point]]
    rider = np.array([box.attribute == "cycle.with_rider" for box in frame.boxes], bool)
    ridden = point[moving | rider[owner[point]]]
    for cycle, cyclist in _RIDDEN.items():
        label[ridden[label[ridden] == cycle]] = cyclist
    label[point[moving]] = SEMANTICKITTI.in_motion(label[point[moving]])
    return replace(scan, label=label, instance=instance)


def _write_text_files(folder: Path, frames: list[Frame]) -> None:
    def save(name: str, lines: Iterable[str]) -> None:
        (folder / name).write_bytes("".join(f"{line}\n" for line in lines).encode())

    calibration = {
        f"P{camera}": _INTRINSICS @ np.column_stack([np.eye(3), (-right_m, 0, 0)])
        for camera, right_m in enumerate(_CAMERAS_RIGHT_M)
    } | {"Tr": _CAM0_FROM_LIDAR}
    save("calib.txt", (f"{key}: {format_matrix(matrix)}" for key, matrix in calibration.items()))
    world_from_cam0 = [frame.world_from_lidar for frame in frames] @ np.linalg.inv(_CAM0_FROM_LIDAR)
    poses = np.linalg.inv(world_from_cam0[0]) @ world_from_cam0
    poses[0] = np.eye(4)  # without the rounding errors
    save("poses.txt", map(format_matrix, poses))
    save("times.txt", (f"{frame.time_s - frames[0].time_s:.9e}" for frame in frames))
