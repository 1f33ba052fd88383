"""SemanticKITTI and KITTI odometry sequences as logs."""

from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from simgen.arrays import Floats, Ints
from simgen.errors import SimgenError, listing
from simgen.log.formats import ESTIMATE, ReaderOptions
from simgen.log.log import Frame, Log, Rig
from simgen.log.poses import pose
from simgen.log.taxonomy import SEMANTICKITTI
from simgen.log.textfile import content_lines, without_heading
from simgen.sensors.guesses import stated_guesses
from simgen.sensors.measured import overrules_sensor, with_guesses, with_verified_sensor

from .. import sidecar
from ..decoding import table_digest
from ..folder.cloud import check_cloud, cloud_of
from ..kitti import text
from ..kitti.scans import KITTI_RIG, KITTI_SENSOR, check_columns, check_files, load_scan
from ..listing import CLOUD_SUFFIXES, entries, numbered
from ..points import PAIRING_KEYS, changes_points, refuse_keys, with_bare_scans
from .cameras import CameraStream, with_kitti_cameras, with_streams

_NOT_FOR_TRAINING = {f"{number:02d}" for number in (8, *range(11, 22))}


@dataclass(frozen=True, eq=False)
class _SequenceMetadata:
    """What a sequence's files do not hold: KITTI's own values, or those of our sidecar."""

    rig: Rig = KITTI_RIG
    world_from_first: Floats = field(default_factory=pose)
    ring_counts: dict[int, Ints] = field(default_factory=dict)  # by scan number
    description: str = ""
    synthetic: bool = False
    streams: tuple[CameraStream, ...] = ()
    ours: bool = False


class SemanticKittiSource:
    """Takes the dataset's root, `dataset`, `sequences` or the folder of one sequence."""

    version = 1  # in cache keys: raise it when the same files would give other scans

    def __init__(self, path: Path) -> None:
        self._path, self.hints = path, ReaderOptions()
        if not self.recognises(path):
            raise SimgenError(
                f"{path}: holds no SemanticKITTI sequence. Give the folder that contains "
                "sequences/NN/velodyne, or the folder of one sequence."
            )

    @staticmethod
    def recognises(path: Path) -> bool:
        try:
            return any(map(_keeps_kitti_names, _sequence_folders(path)))
        except OSError:
            return False

    @staticmethod
    def scan_files(path: Path) -> list[list[Path]]:
        """What it would take for the scans of each drive."""
        return [entries(folder / "velodyne") for folder in _sequence_folders(path)]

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
        scan_files, metadata = _scan_files(folder), _read_metadata(folder)
        first, count = min(scan_files), max(scan_files) + 1
        refuse_keys(self._path, self.hints, PAIRING_KEYS)
        poses_file = self._poses_file(scene)
        if whole and poses_file:
            first, count = 0, max(count, _listed_frames(folder, poses_file))
        if poses_file:
            first_from_lidar = _first_from_lidar(folder, poses_file, count)
            world_from_lidar = metadata.world_from_first @ first_from_lidar
        elif self.hints.coordinates == "world":
            raise SimgenError(
                f"{folder}: `coordinates: world` needs to know where the sensor stood. Add a "
                "poses.txt."
            )
        else:
            world_from_lidar = np.broadcast_to(np.eye(4), (count, 4, 4))
        if (folder / "times.txt").exists():
            times_s = text.read_times_s(folder / "times.txt", count)
        else:
            times_s = np.arange(count) * metadata.rig.sweep.period_s
        label_files = numbered(folder / "labels", ".label")
        frames = tuple(
            _frame(
                n, times_s[n], world_from_lidar[n], scan_files.get(n), label_files.get(n), metadata
            )
            for n in range(first, count)
        )
        log = Log(
            scene, frames, metadata.rig, SEMANTICKITTI, metadata.description, metadata.synthetic
        )
        if changes_points(self.hints):
            log = with_bare_scans(log, partial(cloud_of, self.hints))
        if metadata.streams:
            return with_streams(log, folder, metadata.streams)
        return with_kitti_cameras(log, folder)

    def check(self, frame: Frame, labels: bool) -> None:
        if frame.scan_file is not None and (self.hints.columns or self.hints.dtype):
            check_cloud(frame, labels, self.hints)
        elif frame.scan_file is not None:
            check_files(frame.scan_file, next(iter(frame.label_files), None) if labels else None)

    def check_content(self, frame: Frame) -> None:
        if not (self.hints.columns or self.hints.dtype):
            check_columns(frame)

    def has_poses(self, scene: str) -> bool:
        return self._poses_file(scene) is not None

    def measured(self, log: Log) -> Log:
        """People save any sensor's scans in this layout."""
        options = self.hints
        if not overrules_sensor(options) and _read_metadata(self._sequences[log.name]).ours:
            return with_guesses(log, stated_guesses(log.rig, deskewed=True, full_intensity=1))
        return with_verified_sensor(log, partial(cloud_of, options), options, KITTI_SENSOR)

    def _poses_file(self, scene: str) -> Path | None:
        if self.hints.poses is not None:
            return None if self.hints.poses == ESTIMATE else Path(self.hints.poses)
        # The odometry benchmark keeps its poses beside `sequences`.
        folder = self._sequences[scene]
        candidates = (folder / "poses.txt", folder.parent.parent / "poses" / f"{folder.name}.txt")
        return next((file for file in candidates if file.exists()), None)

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
    return numbered(folder / "velodyne", ".bin")


def _keeps_kitti_names(folder: Path) -> bool:
    """People also call a folder of their own clouds `velodyne`."""
    if numbers := _scan_files(folder):
        return max(numbers) < 10**8  # larger ones are timestamps
    return not any(f.suffix.lower() in CLOUD_SUFFIXES for f in entries(folder / "velodyne"))


def _read_metadata(folder: Path) -> _SequenceMetadata:
    with sidecar.reading(folder) as content:
        if content is None:
            return _SequenceMetadata()
        rig = sidecar.parse_rig(content["rig"])
        counts = np.array(content["ring_counts"], int).reshape(-1, rig.rings).clip(0)
        return _SequenceMetadata(
            rig,
            sidecar.parse_pose(content["world_from_first"]),
            dict(enumerate(counts)),
            str(content["description"]),
            bool(content["synthetic"]),
            tuple(map(CameraStream.parse, content.get("cameras", ()))),
            ours=True,
        )


def _listed_frames(folder: Path, poses_file: Path) -> int:
    files = [file for file in (poses_file, folder / "times.txt") if file.exists()]
    return min((len(without_heading(content_lines(file))) for file in files), default=0)


def _first_from_lidar(folder: Path, poses_file: Path, count: int) -> Floats:
    if not (folder / "calib.txt").exists():
        raise SimgenError(
            f"{folder / 'calib.txt'}: is missing, and the poses, which are a camera's, cannot "
            "place the scans without it. Unpack KITTI's odometry calibration files. If they are "
            "the LiDAR's own poses, give the source `format: folder`."
        )
    cam0_from_lidar = text.read_cam0_from_lidar(folder / "calib.txt")
    first_from_cam0 = text.read_poses(poses_file, count)
    return np.asarray(np.linalg.inv(cam0_from_lidar) @ first_from_cam0 @ cam0_from_lidar)


def _frame(
    number: int,
    time_s: float,
    world_from_lidar: Floats,
    scan_file: Path | None,
    label_file: Path | None,
    metadata: _SequenceMetadata,
) -> Frame:
    if scan_file is None:
        return Frame(number, float(time_s), world_from_lidar, load=None)
    ring_counts = metadata.ring_counts.get(number)
    return Frame(
        number,
        float(time_s),
        world_from_lidar,
        partial(load_scan, scan_file, label_file, metadata.rig, ring_counts),
        label_file is not None,
        scan_file=scan_file,
        label_files=(label_file,) if label_file else (),
        decoding="" if ring_counts is None else table_digest("ring_counts", ring_counts),
    )
