"""Logs as SemanticKITTI sequences."""

import re
import shutil
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from simgen.arrays import Floats, Ints
from simgen.errors import SimgenError, listing
from simgen.log.log import KITTI_TIMING, Frame, Log, Scan
from simgen.log.taxonomy import SEMANTICKITTI
from simgen.progress import logger

from .. import sidecar
from ..kitti.scans import save_scan
from ..kitti.text import format_matrix
from ..listing import entries
from ..objects import ObjectTable
from ..pictures import ImageEncoder
from .cameras import calibration, new_streams
from .splits import write_loader_files

_VALIDATION = 8
_RIDDEN = {11: 31, 15: 32}  # a cycle with someone on it is a bicyclist or a motorcyclist


class SemanticKittiWriter:
    taxonomy = SEMANTICKITTI
    sweep = KITTI_TIMING

    def __init__(self, root: Path, scene_count: int, names: Sequence[str] | None = None) -> None:
        self._root = root
        numbers = [int(name) for name in names or () if re.fullmatch("[0-9]{1,6}", name)]
        self._keeps_numbers = len(set(numbers)) == scene_count
        self._numbers = numbers if self._keeps_numbers else range(scene_count)

    def scene_name(self, index: int) -> str:
        return f"{self._numbers[index]:02d}"  # as the official tools spell it, also beyond 99

    def write(self, index: int, log: Log) -> dict[str, str | int]:
        folder = self._root / "sequences" / self.scene_name(index)
        hidden = folder.with_name(f".{folder.name}")  # until it is whole
        shutil.rmtree(hidden, ignore_errors=True)
        if folder.exists():
            shutil.rmtree(folder.replace(hidden))
        numbers = _write_sequence(hidden, log)
        hidden.replace(folder)
        return dict(numbers)

    def finish(self) -> None:
        for unfinished in self._root.glob("sequences/.*"):
            shutil.rmtree(unfinished)
        split: dict[str, list[int]] = {"train": [], "valid": [], "test": []}
        points, gaps = Counter[int](), []
        for number in sorted(self._numbers):
            folder = self._root / "sequences" / f"{number:02d}"
            if not (scans := len(entries(folder / "velodyne"))):
                continue
            if (labels := len(entries(folder / "labels"))) < scans:
                split["test"].append(number)
                gaps += [f"{labels} of {scans} scans in {folder.name}"] if labels else []
            elif self._keeps_numbers and number == _VALIDATION:  # it may be the benchmark's own
                split["valid"].append(number)
            else:
                split["train"].append(number)
                points.update(_class_counts(folder))
        write_loader_files(self._root, split, points)
        if gaps:
            logger.warning(
                "Label files were written for only %s. SemanticKITTI's own tools refuse unequal "
                "counts, so semantic-kitti.yaml does not train on such a sequence. Add the missing "
                "labels to the source, or leave out its unlabelled scans.",
                listing(gaps),
            )


def _class_counts(folder: Path) -> dict[int, int]:
    """Points by class. Release 0.1 did not count them."""
    with sidecar.reading(folder) as content:
        return {int(k): int(n) for k, n in (content or {}).get("class_counts", {}).items()}


def _write_sequence(folder: Path, log: Log) -> dict[str, int]:
    frames = [frame for frame in log.keyframes if frame.load is not None]
    if not frames:
        raise SimgenError(f"{log.name}: has no keyframe with a scan. Choose other frames.")
    (folder / "velodyne").mkdir(parents=True)
    objects = ObjectTable(log, SEMANTICKITTI, highest=0xFFFF)
    encoder = ImageEncoder(
        log, folder, SEMANTICKITTI, partial(_relabel_pixels, objects), _name_track
    )
    with_images = {shot.camera for frame in frames for shot in frame.shots if shot.load}
    cameras = [camera for camera in log.rig.cameras if camera.name in with_images]
    streams = {stream.camera.name: stream for stream in new_streams(cameras)}
    ring_counts, class_counts = [], np.zeros(1 << 16, int)
    for number, frame in enumerate(frames):
        scan, name = _relabel(frame, frame.scan(), objects), f"{number:06d}"
        save_scan(folder / f"velodyne/{name}.bin", folder / f"labels/{name}.label", scan)
        ring_counts.append(np.bincount(scan.ring, minlength=log.rig.rings).tolist())
        if scan.label is not None:
            class_counts += np.bincount(scan.label, minlength=len(class_counts))
        for shot in (shot for shot in frame.shots if shot.camera in streams):
            stream = streams[shot.camera]
            if files := encoder.encode(frame, shot, stream.file(folder, number)):
                stream.add(number, frame, shot)
                _save(files)
    written = [stream for stream in streams.values() if stream.exposures]
    _write_text_files(folder, frames, calibration(written))
    metadata = {
        "description": log.description,
        "synthetic": log.synthetic,
        "rig": sidecar.describe_rig(log.rig),
        "world_from_first": frames[0].world_from_lidar.tolist(),
        "ring_counts": ring_counts,
        "class_counts": {str(n): int(class_counts[n]) for n in np.flatnonzero(class_counts)},
        "cameras": [stream.describe() for stream in written],
    }
    sidecar.write(folder, metadata)
    return objects.tracks()


def _save(files: dict[Path, bytes]) -> None:
    for file, content in files.items():
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(content)


def _name_track(track: str, label: int, number: int) -> str:
    """As `boxes_from_instances` will name it."""
    return f"{SEMANTICKITTI.by_id[label].name}-{number}"


def _relabel_pixels(
    objects: ObjectTable, frame: Frame, label: Ints, instance: Ints
) -> tuple[Ints, Ints]:
    label, instance, owner = objects.label_pixels(frame, label, instance)
    return _with_motion(frame, label, owner), instance


def _relabel(frame: Frame, scan: Scan, objects: ObjectTable) -> Scan:
    if scan.label is None:
        return scan
    label, instance, owner = objects.label(frame, scan)
    return replace(scan, label=_with_motion(frame, label, owner), instance=instance)


def _with_motion(frame: Frame, label: Ints, owner: Ints) -> Ints:
    """Changes `label`. `owner` is each one's place in `frame.boxes`, or -1."""
    point = np.flatnonzero(owner >= 0)
    moving = np.array([box.moving for box in frame.boxes], bool)[owner[point]]
    rider = np.array([box.attribute == "cycle.with_rider" for box in frame.boxes], bool)
    ridden = point[moving | rider[owner[point]]]
    for cycle, cyclist in _RIDDEN.items():
        label[ridden[label[ridden] == cycle]] = cyclist
    label[point[moving]] = SEMANTICKITTI.in_motion(label[point[moving]])
    return label


def _write_text_files(folder: Path, frames: list[Frame], matrices: dict[str, Floats]) -> None:
    def save(name: str, lines: Iterable[str]) -> None:
        (folder / name).write_bytes("".join(f"{line}\n" for line in lines).encode())

    save("calib.txt", (f"{key}: {format_matrix(matrix)}" for key, matrix in matrices.items()))
    world_from_cam0 = [frame.world_from_lidar for frame in frames] @ np.linalg.inv(matrices["Tr"])
    poses = np.linalg.inv(world_from_cam0[0]) @ world_from_cam0
    poses[0] = np.eye(4)  # without the rounding errors
    save("poses.txt", map(format_matrix, poses))
    save("times.txt", (f"{frame.time_s - frames[0].time_s:.9e}" for frame in frames))
