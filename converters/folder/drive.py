"""Which files make up a drive, and when and where each cloud was taken."""

import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from simgen.arrays import Floats
from simgen.errors import SimgenError, listing
from simgen.log.formats import ESTIMATE, ReaderOptions
from simgen.log.guess import Guess
from simgen.log.pairing import is_faster_than_a_lidar, lines_of, paired
from simgen.log.posefile import PoseFile, open_pose_file
from simgen.log.timestamps import Timestamps, read_times

from ..kitti.text import read_cam0_from_lidar
from ..listing import CLOUD_SUFFIXES, entries, named, subfolders
from .names import decimal_in_name, name_time_s, numbers_in_names, times_in_names

_USUAL_STEP_S = 0.1
_NOT_DRIVES = {"samples", "sweeps", "lidarseg", "panoptic", "labels"}  # parts of other formats
_POSE_FILE = re.compile(
    r".*\.tum|(.*(pose|traj|odom|ground_?truth).*|(.*[_-])?(gt|tum)([_-].*)?)\.(txt|csv|tsv|kitti)"
)
_OTHER_TIME_FILES = ("times.csv", "timestamps.txt", "timestamps.csv")
_OR_ESTIMATE = f"To do without the file, give the source `poses: {ESTIMATE}`."


@dataclass(frozen=True, eq=False)
class PlacedClouds:
    """The clouds that have a pose. Without a pose file that is all, and the sensor is static."""

    places: list[int]  # among the drive's clouds
    times_s: Floats  # from the first
    world_from_lidar: Floats
    guesses: tuple[Guess, ...]
    pose_file: Path | None


@dataclass(frozen=True, eq=False)
class CloudFolder:
    name: str
    clouds: list[Path]
    folders: tuple[Path, ...]  # where its other files may be
    _placed: dict[ReaderOptions, PlacedClouds] = field(default_factory=dict, repr=False)

    def pose_file(self, options: ReaderOptions) -> Path | None:
        if options.poses is None and not self._usual_pose_file and self._likely_pose_files:
            return self.placed(options).pose_file
        return self._stated_pose_file(options)

    def label_file(self, cloud: Path) -> Path | None:
        return self._label_files.get(cloud.stem.casefold())

    def placed(self, options: ReaderOptions) -> PlacedClouds:
        if options not in self._placed:
            self._placed[options] = self._place(options)
        return self._placed[options]

    def _place(self, options: ReaderOptions) -> PlacedClouds:
        """A file that only looks like the poses by its name may be passed over, with a warning."""
        times, file = self._times(options), self._stated_pose_file(options)
        if file or options.poses == ESTIMATE or not (likely := self._likely_pose_files):
            return self._by_file(file, times, options)
        if len(likely) > 1:
            doubt = (
                f"{likely[0].parent}: has several files that may hold the poses "
                f"({listing(file.name for file in likely)}), so none is read. Name one with the "
                "source's `poses`."
            )
        else:
            try:
                return self._by_file(likely[0], times, options)
            except SimgenError as error:
                doubt = f"{str(error).removesuffix(_OR_ESTIMATE)}The file is not used."
        static = self._by_file(None, times, options)
        unused = Guess("pose file", "none", "assumed", "poses", doubt)
        return replace(static, guesses=(*static.guesses, unused))

    def _by_file(
        self, path: Path | None, times: Timestamps | None, options: ReaderOptions
    ) -> PlacedClouds:
        count, guesses = len(self.clouds), []
        places, poses = list(range(count)), np.tile(np.eye(4), (count, 1, 1))
        times_s = times.seconds if times else None
        if path:
            try:
                file = open_pose_file(path, options.time_units, options.angle_units)
                times = times or self._numbers_as_times(file, options)
                times_s = times.seconds if times else None
                pairing = paired(file, count, times_s, self._numbers, options.pair_by)
            except SimgenError as error:
                raise SimgenError(f"{error} {_OR_ESTIMATE}") from error
            places, times_s = pairing.scans.tolist(), pairing.times_s
            poses, guesses = self._of_lidar(path, pairing.poses), [*file.guesses, pairing.guess]
        if times_s is None:
            times_s = _USUAL_STEP_S * np.array(places, float)
            guesses.append(Guess("scan times", f"{_USUAL_STEP_S} s apart", "assumed"))
        elif times:
            guesses.append(times.guess("scan times"))
        return PlacedClouds(places, times_s - times_s[0], poses, tuple(guesses), path)

    def _times(self, options: ReaderOptions) -> Timestamps | None:
        if file := self._beside("times.txt"):
            return self._times_from(file, options)
        if times := times_in_names(self.clouds):
            return times
        for file in filter(None, map(self._beside, _OTHER_TIME_FILES)):
            with suppress(SimgenError):  # it may be another sensor's
                return self._times_from(file, options)
        return None

    def _times_from(self, file: Path, options: ReaderOptions) -> Timestamps:
        times, own = read_times(file, options.time_units)
        row_of, numbers = {number: row for row, number in enumerate(own or ())}, self._numbers
        if numbers and set(numbers) <= set(row_of):
            rows = np.array([row_of[number] for number in numbers])
        elif len(times.seconds) == len(self.clouds):
            return times
        else:
            lines = len(times.seconds)
            rows = lines_of(file, lines, "times", len(self.clouds), None if own else numbers)
        if (np.diff(rows) <= 0).any():
            raise SimgenError(f"{file}: its times do not rise with the clouds' names. Correct it.")
        return replace(times, seconds=times.seconds[rows])

    def _numbers_as_times(self, file: PoseFile, options: ReaderOptions) -> Timestamps | None:
        """Names such as 0, 100 and 200 are milliseconds where they cannot be the poses' lines."""
        if file.times is None or not self._numbers:
            return None
        lines = len(file.poses)
        no_lines = max(self._numbers) >= lines or is_faster_than_a_lidar(file)
        wanted = options.pair_by == "time" or (
            no_lines and lines != len(self.clouds) and not file.numbers
        )
        return times_in_names(self.clouds, numbers_too=True) if wanted else None

    def _stated_pose_file(self, options: ReaderOptions) -> Path | None:
        if options.poses is None:
            return self._usual_pose_file
        return None if options.poses == ESTIMATE else Path(options.poses)

    def _of_lidar(self, file: Path, poses: Floats) -> Floats:
        """KITTI's poses are a camera's, which looks along its z."""
        if calibration := self._beside("calib.txt"):
            cam0_from_lidar = read_cam0_from_lidar(calibration)
            return np.asarray(np.linalg.inv(cam0_from_lidar) @ poses @ cam0_from_lidar)
        return poses

    def _beside(self, name: str) -> Path | None:
        return next((file for file in self._others if file.name.lower() == name), None)

    @cached_property
    def _usual_pose_file(self) -> Path | None:
        return self._beside("poses.txt") or self._beside("poses.csv")

    @cached_property
    def _likely_pose_files(self) -> list[Path]:
        return [f for f in self._others if _POSE_FILE.fullmatch(f.name.lower()) and f.is_file()]

    @cached_property
    def _numbers(self) -> list[int] | None:
        return numbers_in_names(self.clouds)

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
    for time_s in (name_time_s, decimal_in_name):
        if np.isfinite([*map(time_s, files)]).all():
            return sorted(files, key=time_s)
    return files
