"""Which files make up a drive, and when and where each cloud was taken."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from simgen.arrays import Floats
from simgen.errors import SimgenError
from simgen.log.formats import ESTIMATE, ReaderOptions
from simgen.log.posefile import (
    check_rising,
    content_lines,
    numbers,
    read_pose_file,
    without_heading,
)
from simgen.log.poses import Trajectory

from ..kitti.text import read_cam0_from_lidar
from ..listing import CLOUD_SUFFIXES, entries, named, subfolders

_USUAL_STEP_S = 0.1
_SLACK_S = 0.2  # how far a cloud may lie outside the poses' times
_NOT_DRIVES = {"samples", "sweeps", "lidarseg", "panoptic", "labels"}  # parts of other formats
_UNIX_TIME = re.compile(
    r"(?<![0-9])([12][0-9]{9})(?:[._-]([0-9]{1,9})|((?:[0-9]{3}){1,3}))?(?![0-9])"
)
_OR_ESTIMATE = f"To do without the file, give the source `poses: {ESTIMATE}`."


@dataclass(frozen=True, eq=False)
class CloudFolder:
    name: str
    clouds: list[Path]
    folders: tuple[Path, ...]  # where its other files may be

    def pose_file(self, options: ReaderOptions) -> Path | None:
        if options.poses is None:
            return self._beside("poses.txt") or self._beside("poses.csv")
        return None if options.poses == ESTIMATE else Path(options.poses)

    def label_file(self, cloud: Path) -> Path | None:
        return self._label_files.get(cloud.stem.casefold())

    def path(self, options: ReaderOptions) -> tuple[Floats, Floats]:
        """Each cloud's time and `world_from_lidar`. Without a pose file, the sensor is static."""
        times_s = self._times_s()
        poses = np.tile(np.eye(4), (len(self.clouds), 1, 1))
        if file := self.pose_file(options):
            try:
                poses, times_s = self._matched(file, *read_pose_file(file), times_s)
            except SimgenError as error:
                raise SimgenError(f"{error} {_OR_ESTIMATE}") from error
            poses = self._of_lidar(file, poses)
        if times_s is None:
            times_s = _USUAL_STEP_S * np.arange(len(poses), dtype=float)
        return times_s - times_s[0], poses

    def _matched(
        self, file: Path, poses: Floats, pose_times_s: Floats | None, times_s: Floats | None
    ) -> tuple[Floats, Floats | None]:
        if len(poses) != len(self.clouds) and pose_times_s is not None and times_s is not None:
            inside = pose_times_s[0] - _SLACK_S <= times_s[0] <= times_s[-1]
            if inside and times_s[-1] <= pose_times_s[-1] + _SLACK_S:
                return Trajectory(pose_times_s, poses).at(times_s), times_s
        rows = self._rows(file, len(poses), "poses")
        return poses[rows], times_s if pose_times_s is None else pose_times_s[rows]

    def _rows(self, file: Path, count: int, noun: str) -> list[int]:
        """Each cloud's line: in order, or by its number in an excerpt of a KITTI sequence."""
        if count == len(self.clouds):
            return list(range(count))
        rows = [int(c.stem) for c in self.clouds if re.fullmatch("[0-9]+", c.stem)]
        # Numbers that count from 1 without a gap would be read one line off.
        from_one = rows == list(range(1, len(rows) + 1))
        if len(set(rows)) == len(self.clouds) and rows[-1] < count and not from_one:
            return rows
        raise SimgenError(
            f"{file}: has {count} {noun} for {len(self.clouds)} clouds. Give each cloud one line, "
            "in the order of their names."
        )

    def _times_s(self) -> Floats | None:
        if file := self._beside("times.txt"):
            lines = without_heading(content_lines(file))
            lines = [lines[row] for row in self._rows(file, len(lines), "times")]
            times_s = np.array([numbers(file, line, 1)[0] for line in lines])
            check_rising(file, lines, times_s)
            if len(times_s) > 1 and np.median(np.diff(times_s)) > 30:
                raise SimgenError(f"{file}: its times lie over 30 s apart. Give them in seconds.")
            return times_s
        times_s = np.array([_timestamp_s(cloud) for cloud in self.clouds])
        return times_s if np.isfinite(times_s).all() and (np.diff(times_s) > 0).all() else None

    def _of_lidar(self, file: Path, poses: Floats) -> Floats:
        """KITTI's poses are a camera's, which looks along its z."""
        if calibration := self._beside("calib.txt"):
            cam0_from_lidar = read_cam0_from_lidar(calibration)
            return np.asarray(np.linalg.inv(cam0_from_lidar) @ poses @ cam0_from_lidar)
        return poses

    def _beside(self, name: str) -> Path | None:
        return next((file for file in self._others if file.name.lower() == name), None)

    @cached_property
    def _others(self) -> list[Path]:
        return [file for folder in self.folders for file in entries(folder)]

    @cached_property
    def _label_files(self) -> dict[str, Path]:
        folder = self._beside("labels")
        files = [*self._others, *(entries(folder) if folder else ())]
        return {file.stem.casefold(): file for file in files if file.suffix.lower() == ".label"}


def find_drives(path: Path) -> dict[str, CloudFolder]:
    """The clouds in this folder, or else in the folders one or two levels below it."""
    path = named(path)
    root = next((p for p in (path / "dataset/sequences", path / "sequences") if p.is_dir()), path)
    level = [root]
    for _ in range(3):
        if found := {folder: clouds for folder in level if (clouds := _clouds(folder))}:
            drives = (_drive(folder, clouds, root) for folder, clouds in found.items())
            return {drive.name: drive for drive in drives}
        level = [
            sub for folder in level for sub in subfolders(folder) if sub.name not in _NOT_DRIVES
        ]
    return {}


def _drive(folder: Path, clouds: list[Path], root: Path) -> CloudFolder:
    """A folder of clouds that is alone in its parent shares the parent's name and files."""
    if folder == root:
        own = folder.name.lower() not in ("velodyne", "lidar", "clouds", "points", "scans")
    else:
        own = any(_clouds(other) for other in subfolders(folder.parent) if other != folder)
    home = folder if own else folder.parent
    name = "-".join(home.relative_to(root).parts) if root in home.parents else home.name
    return CloudFolder(name, clouds, (folder,) if own else (folder, home))


def _clouds(folder: Path) -> list[Path]:
    """Of the commonest kind, and without the odd `map.pcd` among numbered ones."""
    files = [f for f in entries(folder) if f.suffix.lower() in CLOUD_SUFFIXES and not f.is_dir()]
    files = [file for file in files if re.search("[0-9]", file.stem)] or files
    kinds = Counter(file.suffix.lower() for file in files)
    files = [file for file in files if file.suffix.lower() == kinds.most_common(1)[0][0]]
    # Natural order would put 1.5 s before 1.25 s.
    return (
        sorted(files, key=_timestamp_s) if np.isfinite([*map(_timestamp_s, files)]).all() else files
    )


def _timestamp_s(cloud: Path) -> float:
    """The Unix time in a file's name, in any unit from seconds to nanoseconds, or NaN."""
    match = _UNIX_TIME.search(cloud.stem)
    return float(f"{match[1]}.{match[2] or match[3] or 0}") if match else np.nan
