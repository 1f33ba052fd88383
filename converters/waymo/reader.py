"""Segments of the Waymo Open Dataset v2 as logs."""

from collections import defaultdict
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from simgen.arrays import Floats
from simgen.errors import SimgenError, listing
from simgen.log.log import Box, Frame, Log, Rig, ScanTiming
from simgen.log.motion import is_moving
from simgen.log.poses import Trajectory, pose, yaw_of
from simgen.log.taxonomy import SEMANTICKITTI
from simgen.sensors.guesses import stated_guesses

from ..listing import entries, named, subfolders
from .cameras import with_cameras
from .scans import RangeImageDecoder
from .tables import LASER, TIME, TOP, RangeImages, rigid, rows, translating_errors
from .vehicles import class_by_size, with_classes_of_points

_TIMING = ScanTiming(period_s=0.1, start_azimuth_rad=np.pi, stamp=0.5)
_VEHICLE = 1
_BOX_LABELS = {2: 30, 4: 31}  # pedestrians and cyclists; signs are background


class WaymoSource:
    """Takes the dataset's root, a split's folder, its `lidar` folder or one file in that."""

    version = 1  # in cache keys: raise it when the same files would give other scans

    def __init__(self, path: Path) -> None:
        self._path, self._segments = path, _segments(path)
        if not self._segments:
            raise SimgenError(
                f"{path}: holds no Waymo v2 segment. Give the folder with lidar/SEGMENT.parquet."
            )

    @staticmethod
    def recognises(path: Path) -> bool:
        return bool(_segments(path))

    def scenes(self) -> list[str]:
        return list(self._segments)

    def training_scenes(self) -> list[str]:
        splits = {name: file.parent.parent.name for name, file in self._segments.items()}
        return [n for n, split in splits.items() if not split.startswith(("validation", "testing"))]

    def read(self, scene: str) -> Log:
        if scene not in self._segments:
            raise SimgenError(
                f"{self._path}: has no segment '{scene}'. Choose from: {listing(self._segments)}."
            )
        file = self._segments[scene]

        def component(name: str) -> Path:
            return file.parent.with_name(name) / file.name

        def optional(name: str, prefix: str) -> RangeImages | None:
            return RangeImages(component(name), prefix) if component(name).is_file() else None

        ranges = RangeImages(file, "LiDARComponent")
        world_from_ego = _vehicle_poses(component("vehicle_pose"))
        if not (
            timestamps_us := [
                timestamp_us for timestamp_us in world_from_ego if timestamp_us in ranges.shapes
            ]
        ):
            raise SimgenError(
                f"{file}: has no scan of the top LiDAR with a pose. Download it again."
            )
        rig, elevation_rad = _calibration(
            component("lidar_calibration"), *ranges.shapes[timestamps_us[0]][:2]
        )
        times_s = {
            timestamp_us: (timestamp_us - min(world_from_ego)) / 1e6
            for timestamp_us in world_from_ego
        }
        poses = np.array(list(world_from_ego.values())) @ rig.ego_from_lidar
        labels = optional("lidar_segmentation", "LiDARSegmentationLabelComponent")
        pixel_poses = optional("lidar_pose", "LiDARPoseComponent")
        path = Trajectory(list(times_s.values()), poses)
        decoder = RangeImageDecoder(rig, elevation_rad, path, ranges, pixel_poses, labels)
        boxes = _boxes(component("lidar_box"), world_from_ego)
        frames = tuple(
            Frame(
                number,
                time_s,
                poses[number],
                partial(decoder.load, timestamp_us, time_s)
                if timestamp_us in ranges.shapes
                else None,
                labels is not None and timestamp_us in labels.shapes,
                tuple(boxes.get(timestamp_us, ())),
                decoding=decoder.decoding(timestamp_us),
            )
            for number, (timestamp_us, time_s) in enumerate(times_s.items())
        )
        guesses = (
            replace(g, key="") for g in stated_guesses(rig, deskewed=False, full_intensity=None)
        )
        log = Log(scene, frames, rig, SEMANTICKITTI, guesses=tuple(guesses))
        images = component("camera_image")
        return with_cameras(log, list(times_s), images, component("camera_calibration"))

    def with_box_classes(self, log: Log) -> Log:
        """`read` opens no labels, so it tells vehicles apart by their size alone."""
        return with_classes_of_points(log)

    def check(self, frame: Frame, labels: bool) -> None:
        """`read` has opened each file's footer, which a truncated one lacks."""


def _segments(path: Path) -> dict[str, Path]:
    path = named(path)
    folders = [path, path / "lidar", *(split / "lidar" for split in subfolders(path))]
    files = [path, *(f for folder in folders if folder.name == "lidar" for f in entries(folder))]
    return {f.stem: f for f in files if f.suffix.lower() == ".parquet" and f.parent.name == "lidar"}


def _vehicle_poses(file: Path) -> dict[int, Floats]:
    with translating_errors(file):
        table = sorted(rows(file), key=lambda row: row[TIME])
        return {row[TIME]: rigid(row["world_from_vehicle.transform"]) for row in table}


def _calibration(file: Path, rings: int, columns: int) -> tuple[Rig, Floats]:
    with translating_errors(file):
        top = {row[LASER]: row for row in rows(file)}[TOP]
        extrinsic = rigid(top["extrinsic.transform"])
        if values := top.get("beam_inclination.values"):
            elevation_rad = np.array(values, float).reshape(rings)
        else:
            low_rad, high_rad = top["beam_inclination.min"], top["beam_inclination.max"]
            elevation_rad = low_rad + (np.arange(rings) + 0.5) / rings * (high_rad - low_rad)
    ego_from_lidar = extrinsic @ pose(yaw_rad=-yaw_of(extrinsic))
    return Rig(ego_from_lidar, _TIMING, rings, columns), elevation_rad


def _boxes(file: Path, world_from_ego: dict[int, Floats]) -> dict[int, list[Box]]:
    if not file.is_file():
        return {}
    tracks, boxes = defaultdict(list), defaultdict(list)
    with translating_errors(file):
        for row in sorted(rows(file), key=lambda row: row[TIME]):
            if row["type"] in (_VEHICLE, *_BOX_LABELS) and row[TIME] in world_from_ego:
                tracks[row["key.laser_object_id"]].append(row)
        for name, track in tracks.items():
            timestamps_us = [row[TIME] for row in track]
            centre_m = [[row[f"box.center.{axis}"] for axis in "xyz"] for row in track]
            size_m = np.array([[row[f"box.size.{axis}"] for axis in "xyz"] for row in track])
            ego_from_box = pose(centre_m, [row["box.heading"] for row in track])
            poses = (
                np.array([world_from_ego[timestamp_us] for timestamp_us in timestamps_us])
                @ ego_from_box
            )
            moves = is_moving(np.array(timestamps_us) / 1e6, poses).tolist()
            label = _BOX_LABELS.get(track[0]["type"]) or class_by_size(size_m, any(moves))
            for at, moving in enumerate(moves):
                boxes[timestamps_us[at]].append(Box(name, label, poses[at], size_m[at], moving))
    return boxes
