"""What KITTI raw and KITTI-360 share: numbered scans without deskewing, and their timestamps."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from simgen.arrays import Floats
from simgen.errors import SimgenError, listing
from simgen.files import read_bytes, read_text
from simgen.log.formats import ReaderOptions
from simgen.log.log import Box, Frame, Log, Scan
from simgen.log.poses import Trajectory
from simgen.log.taxonomy import SEMANTICKITTI
from simgen.sensors.cloud import Cloud
from simgen.sensors.image import deskew
from simgen.sensors.measured import with_verified_sensor

from ..listing import named, numbered
from ..points import FILE_KEYS, changes_points, in_lidar_frame, refuse_keys, with_bare_scans
from .cameras import ImageFolder, with_cameras
from .scans import KITTI_RIG, KITTI_SENSOR, check_columns, check_files, load_cloud, load_scan

SCANS = "velodyne_points/data"


class RawDrives(ABC):
    """A source whose scenes are folders with `velodyne_points` in them."""

    layout: str  # for the message to someone who gives another folder

    def __init__(self, path: Path) -> None:
        self.hints = ReaderOptions()
        self._path, self._drives = path, {f.name: f for f in self.drive_folders(named(path))}
        if not self._drives:
            raise SimgenError(f"{path}: holds no such drive. Give a folder with {self.layout}.")

    @staticmethod
    @abstractmethod
    def drive_folders(path: Path) -> list[Path]: ...

    @abstractmethod
    def frames(self, folder: Path) -> list[Frame]:
        """All that have a pose."""

    @abstractmethod
    def image_folders(self, folder: Path) -> list[ImageFolder]: ...

    @classmethod
    def recognises(cls, path: Path) -> bool:
        try:
            return bool(cls.drive_folders(named(path)))
        except OSError:
            return False

    def scenes(self) -> list[str]:
        return [name for name, folder in self._drives.items() if numbered(folder / SCANS, ".bin")]

    def training_scenes(self) -> list[str]:
        return self.scenes()

    def read(self, scene: str) -> Log:
        log = self.read_whole(scene)
        scanned = [at for at, frame in enumerate(log.frames) if frame.load]
        return replace(log, frames=log.frames[scanned[0] : scanned[-1] + 1])

    def read_whole(self, scene: str) -> Log:
        if scene not in self._drives:
            raise SimgenError(
                f"{self._path}: has no drive '{scene}'. Choose from: {listing(self._drives)}."
            )
        refuse_keys(self._path, self.hints, FILE_KEYS)
        frames = self.frames(self._drives[scene])
        if not any(frame.load for frame in frames):
            raise SimgenError(
                f"{self._drives[scene]}: none of its scans has a pose. Download the drive's poses "
                "and scans for the same frames."
            )
        log = Log(scene, tuple(frames), KITTI_RIG, SEMANTICKITTI)
        if changes_points(self.hints):
            log = with_bare_scans(log, self._cloud)
        return with_cameras(log, self.image_folders(self._drives[scene]))

    def check(self, frame: Frame, labels: bool) -> None:
        if frame.scan_file is not None:
            check_files(frame.scan_file, None)

    def check_content(self, frame: Frame) -> None:
        check_columns(frame)

    def has_poses(self, scene: str) -> bool:
        return True

    def measured(self, log: Log) -> Log:
        @cache
        def listed() -> dict[int, Frame]:
            return {frame.number: frame for frame in self.frames(self._drives[log.name])}

        def cloud_of(frame: Frame, labels: bool) -> Cloud:
            cloud = self._cloud(frame, False)
            if not labels:
                return cloud
            scan = listed()[frame.number].scan()
            return replace(cloud, label=scan.label, instance=scan.instance)

        nominal = replace(KITTI_SENSOR, deskewed=False, states_mount=True)
        return with_verified_sensor(log, cloud_of, self.hints, nominal)

    def _cloud(self, frame: Frame, labels: bool) -> Cloud:
        """Never with labels."""
        assert frame.scan_file is not None
        return in_lidar_frame(load_cloud(frame.scan_file), frame, self.hints)


def raw_frames(
    folder: Path, times_s: Mapping[int, float], path: Trajectory, boxes: Mapping[int, Sequence[Box]]
) -> list[Frame]:
    """A frame for each number in `times_s`, whose scan is deskewed along `path`."""
    files, poses = numbered(folder / SCANS, ".bin"), path.at(list(times_s.values()))

    def loader(number: int) -> Callable[[bool], Scan] | None:
        return partial(_load, files[number], path, times_s[number]) if number in files else None

    return [
        Frame(n, time_s, pose, loader(n), boxes=tuple(boxes.get(n, ())), scan_file=files.get(n))
        for (n, time_s), pose in zip(times_s.items(), poses, strict=True)
    ]


def read_timestamps_s(path: Path, count: int) -> Floats:
    """Unix times of the first `count` frames. A dropped frame leaves a blank line."""
    lines, known = read_text(path).rstrip().split("\n"), {}
    if len(lines) < count:
        raise SimgenError(
            f"{path}: too few times: found {len(lines)}, but frame {count - 1} needs {count}. "
            "Use the drive's complete file."
        )
    for at, line in enumerate(lines):
        if text := line.strip():
            try:
                known[at] = np.datetime64(text, "us").astype(int) / 1e6
            except ValueError as error:
                raise SimgenError(
                    f"{path}, line {at + 1}: '{text[:40]}' is no time like "
                    "2011-09-26 13:04:32.335337762. Use the drive's own file."
                ) from error
    if not known:
        raise SimgenError(f"{path}: holds no times. Use the drive's own file.")
    return np.asarray(np.interp(np.arange(count), list(known), list(known.values())))


def scan_times_s(folder: Path, count: int) -> Floats:
    file = folder / "velodyne_points/timestamps.txt"
    times_s = read_timestamps_s(file, count)
    if len(late := np.flatnonzero(np.diff(times_s) <= 0)):
        raise SimgenError(
            f"{file}, line {late[0] + 2}: is not later than the line before it. Times must rise: "
            "correct the file."
        )
    return times_s


def read_xml(path: Path) -> ElementTree.Element:
    content = read_bytes(path)
    try:
        # A few nested entities expand to gigabytes. The zero bytes are those of UTF-16.
        if b"<!ENTITY" in content.replace(b"\0", b""):
            raise ElementTree.ParseError("it declares entities")
        return ElementTree.fromstring(content)
    except (ElementTree.ParseError, ValueError, LookupError) as error:
        raise SimgenError(f"{path}: is damaged ({error}). Download it again.") from error


def _load(file: Path, path: Trajectory, time_s: float, labels: bool) -> Scan:
    return deskew(load_scan(file, None, KITTI_RIG, None, labels=False), path, time_s)
