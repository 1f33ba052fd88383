"""A folder of PCD, PLY, BIN or NPY clouds as a log."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from simgen.errors import SimgenError, listing
from simgen.log.formats import ReaderOptions
from simgen.log.log import Frame, Log
from simgen.log.taxonomy import SEMANTICKITTI
from simgen.sensors.measured import with_measured_sensor

from ..kitti.scans import KITTI_RIG
from ..layout import USUAL_COLUMNS, guess_layout
from ..listing import CLOUD_SUFFIXES
from ..points import with_bare_scans
from .cloud import check_cloud, cloud_of, coordinates, decoding_of, read_fields
from .drive import find_drives


class FolderSource:
    """`read` gives frames with only their points. `measured` adds what is estimated from those."""

    version = 1  # in cache keys: raise it when the same files would give other scans

    def __init__(self, path: Path) -> None:
        self.hints = ReaderOptions()
        self._path, self._drives = path, find_drives(path)
        if not self._drives:
            raise SimgenError(
                f"{path}: is no folder of clouds. Give one with a PCD, PLY, BIN or NPY file for "
                "each scan of the LiDAR."
            )

    @staticmethod
    def recognises(path: Path) -> bool:
        return bool(find_drives(path))

    @staticmethod
    def scan_files(path: Path) -> list[list[Path]]:
        """What it would take for the scans of each drive."""
        return [drive.clouds for drive in find_drives(path).values()]

    @staticmethod
    def describe_cloud(path: Path, options: ReaderOptions) -> dict[str, Any] | None:
        """What one file holds, or None if it is no cloud."""
        if path.suffix.lower() not in CLOUD_SUFFIXES:
            return None
        said = options.columns or options.dtype
        if path.suffix.lower() == ".bin" and not said and (layout := guess_layout(path)):
            options = ReaderOptions((*USUAL_COLUMNS, *"___")[: layout[0]], layout[1])
        fields = read_fields(path, options)
        points_m = coordinates(path, fields)
        finite_m = points_m[np.isfinite(points_m).all(axis=1)]
        return {
            "points": len(finite_m),
            "zero_points": int((~finite_m.any(axis=1)).sum()),
            "non_finite_points": len(points_m) - len(finite_m),
            "fields": [name for name in fields if name != "_"],
            "min_m": finite_m.min(axis=0).tolist() if len(finite_m) else None,
            "max_m": finite_m.max(axis=0).tolist() if len(finite_m) else None,
        }

    def scenes(self) -> list[str]:
        return list(self._drives)

    def training_scenes(self) -> list[str]:
        return self.scenes()

    def read(self, scene: str) -> Log:
        if scene not in self._drives:
            raise SimgenError(
                f"{self._path}: has no drive '{scene}'. Choose from: {listing(self._drives)}."
            )
        drive, frames = self._drives[scene], []
        if self.hints.coordinates == "world" and not self.has_poses(scene):
            raise SimgenError(
                f"{drive.clouds[0].parent}: `coordinates: world` needs to know where the sensor "
                "stood. Add a poses.txt."
            )
        placed = drive.placed(self.hints)
        for at, number in enumerate(placed.places):
            file, time_s = drive.clouds[number], float(placed.times_s[at])
            label_files = tuple(filter(None, [drive.label_file(file)]))
            frame = Frame(number, time_s, placed.world_from_lidar[at], None, bool(label_files))
            decoding = decoding_of(file, self.hints)
            frames.append(
                replace(frame, scan_file=file, label_files=label_files, decoding=decoding)
            )
        log = Log(scene, tuple(frames), KITTI_RIG, SEMANTICKITTI, guesses=placed.guesses)
        return with_bare_scans(log, partial(cloud_of, self.hints))

    def check(self, frame: Frame, labels: bool) -> None:
        check_cloud(frame, labels, self.hints)

    def has_poses(self, scene: str) -> bool:
        return self._drives[scene].pose_file(self.hints) is not None

    def measured(self, log: Log) -> Log:
        return with_measured_sensor(log, partial(cloud_of, self.hints), self.hints)
