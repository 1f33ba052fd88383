"""SemanticKITTI and KITTI odometry sequences as logs."""

import re
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from simgen.arrays import Floats, Ints
from simgen.errors import SimgenError, listing
from simgen.log.log import KITTI_SWEEP, Frame, Log, Rig
from simgen.log.posefile import content_lines
from simgen.log.poses import pose
from simgen.log.taxonomy import SEMANTICKITTI

from .. import sidecar
from . import text
from .scans import check_files, load_scan

_KITTI_RIG = Rig(pose((0.0, 0.0, 1.73)), KITTI_SWEEP, rings=64, columns=2083)
_NOT_FOR_TRAINING = {f"{number:02d}" for number in (8, *range(11, 22))}


@dataclass(frozen=True, eq=False)
class _Facts:
    """What a sequence's files leave unsaid: KITTI's own values, or those of our sidecar."""

    rig: Rig = _KITTI_RIG
    world_from_first: Floats = field(default_factory=pose)
    ring_counts: dict[int, Ints] = field(default_factory=dict)  # by scan number
    description: str = ""
    synthetic: bool = False


class SemanticKittiSource:
    """Takes the dataset's root, `dataset`, `sequences` or the folder of one sequence."""

    def __init__(self, path: Path) -> None:
        self._path = path
        if not self.recognises(path):
            raise SimgenError(
                f"{path}: holds no SemanticKITTI sequence. Give the folder that contains "
                "sequences/NN/velodyne, or the folder of one sequence."
            )

    @staticmethod
    def recognises(path: Path) -> bool:
        try:
            return bool(_sequence_folders(path))
        except OSError:
            return False

    def scenes(self) -> list[str]:
        return list(self._sequences)

    def training_scenes(self) -> list[str]:
        return [name for name in self._sequences if name not in _NOT_FOR_TRAINING]

    def read(self, scene: str) -> Log:
        """From the first scan on disk to the last."""
        return self._read(scene, whole=False)

    def read_whole(self, scene: str) -> Log:
        """With the frames before and after those too, as far as the poses and times go."""
        return self._read(scene, whole=True)

    def _read(self, scene: str, whole: bool) -> Log:
        if scene not in self._sequences:
            raise SimgenError(
                f"{self._path}: has no scans of sequence '{scene}'. "
                f"Choose from: {listing(self._sequences)}."
            )
        folder = self._sequences[scene]
        scan_files, facts = _scan_files(folder), _read_facts(folder)
        first, count = min(scan_files), max(scan_files) + 1
        if whole:
            first, count = 0, max(count, _listed_frames(folder))
        world_from_lidar = facts.world_from_first @ _first_from_lidar(folder, count)
        if (folder / "times.txt").exists():
            times_s = text.read_times_s(folder / "times.txt", count)
        else:
            times_s = np.arange(count) * facts.rig.sweep.period_s
        frames = tuple(
            _frame(number, times_s[number], world_from_lidar[number], scan_files.get(number), facts)
            for number in range(first, count)
        )
        return Log(scene, frames, facts.rig, SEMANTICKITTI, facts.description, facts.synthetic)

    def check(self, frame: Frame, labels: bool) -> None:
        if frame.scan_file is not None:
            check_files(frame.scan_file, next(iter(frame.label_files), None) if labels else None)

    @cached_property
    def _sequences(self) -> dict[str, Path]:
        folders = {f.name: f for f in _sequence_folders(self._path) if _scan_files(f)}
        # Padding makes 100 follow 99.
        return {name: folders[name] for name in sorted(folders, key=lambda name: name.zfill(12))}


def _sequence_folders(path: Path) -> list[Path]:
    if (path / "velodyne").is_dir():
        return [path.resolve() if path.name in ("", "..") else path]
    for parent in (path / "dataset" / "sequences", path / "sequences", path):
        if folders := [velodyne.parent for velodyne in parent.glob("[!.]*/velodyne/")]:
            return folders
    return []


def _scan_files(folder: Path) -> dict[int, Path]:
    files = sorted((folder / "velodyne").glob("*.bin"))
    return {int(file.stem): file for file in files if re.fullmatch("[0-9]+", file.stem)}


def _read_facts(folder: Path) -> _Facts:
    with sidecar.reading(folder) as content:
        if content is None:
            return _Facts()
        rig = sidecar.parse_rig(content["rig"])
        counts = np.array(content["ring_counts"], int).reshape(-1, rig.rings).clip(0)
        return _Facts(
            rig,
            sidecar.parse_pose(content["world_from_first"]),
            dict(enumerate(counts)),
            str(content["description"]),
            bool(content["synthetic"]),
        )


def _poses_file(folder: Path) -> Path:
    # The odometry benchmark keeps its poses beside `sequences`.
    candidates = (folder / "poses.txt", folder.parent.parent / "poses" / f"{folder.name}.txt")
    return next((file for file in candidates if file.exists()), candidates[0])


def _listed_frames(folder: Path) -> int:
    files = [file for file in (_poses_file(folder), folder / "times.txt") if file.exists()]
    return min((len(list(content_lines(file))) for file in files), default=0)


def _first_from_lidar(folder: Path, count: int) -> Floats:
    poses_file = _poses_file(folder)
    for file in (folder / "calib.txt", poses_file):
        if not file.exists():
            raise SimgenError(
                f"{file}: is missing, and the scans cannot be placed without it. Unpack KITTI's "
                "odometry calibration files and SemanticKITTI's labels, which hold the poses."
            )
    cam0_from_lidar = text.read_cam0_from_lidar(folder / "calib.txt")
    first_from_cam0 = text.read_poses(poses_file, count)
    return np.asarray(np.linalg.inv(cam0_from_lidar) @ first_from_cam0 @ cam0_from_lidar)


def _frame(
    number: int, time_s: float, world_from_lidar: Floats, scan_file: Path | None, facts: _Facts
) -> Frame:
    if scan_file is None:
        return Frame(number, float(time_s), world_from_lidar, load=None)
    label_file = scan_file.parent.parent / "labels" / f"{scan_file.stem}.label"
    labelled = label_file.is_file()
    return Frame(
        number,
        float(time_s),
        world_from_lidar,
        partial(load_scan, scan_file, label_file, facts.rig, facts.ring_counts.get(number)),
        labelled,
        scan_file=scan_file,
        label_files=(label_file,) if labelled else (),
    )
