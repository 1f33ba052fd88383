"""KITTI raw drives as logs."""

from functools import partial
from pathlib import Path

import numpy as np

from simgen.arrays import Floats
from simgen.errors import SimgenError
from simgen.log.camera import Camera
from simgen.log.log import Frame
from simgen.log.poses import Trajectory, invert, pose
from simgen.log.textfile import content_lines, numbers

from ..listing import numbered, subfolders
from .cameras import ImageFolder, read_pose, read_size_px, rectified
from .drive import RawDrives, raw_frames, read_timestamps_s, scan_times_s
from .scans import KITTI_RIG
from .tracklets import read_tracklets

_EARTH_RADIUS_M = 6378137.0
_OXTS_VALUES = 30


class KittiRawSource(RawDrives):
    """Takes the dataset's root, a date's folder or a drive's."""

    version = 1  # in cache keys: raise it when the same files would give other scans
    layout = "DATE/DATE_drive_NNNN_sync/velodyne_points"

    @staticmethod
    def drive_folders(path: Path) -> list[Path]:
        level = [path]
        for _ in range(3):
            drives = [folder for folder in level if (folder / "velodyne_points").is_dir()]
            if drives := [d for d in drives if d.parent.name != "data_3d_raw"]:  # KITTI-360's
                return drives
            level = [sub for folder in level for sub in subfolders(folder)]
        return []

    def frames(self, folder: Path) -> list[Frame]:
        if not (files := numbered(folder / "oxts/data", ".txt")):
            raise SimgenError(
                f"{folder / 'oxts/data'}: is missing or empty, and the scans cannot be placed "
                "without it. Unpack the drive's whole synced archive."
            )
        first, count = min(files), max(files) + 1
        times_s = scan_times_s(folder, count)
        oxts_s = read_timestamps_s(folder / "oxts/timestamps.txt", count)[list(files)] - times_s[0]
        poses = _world_from_imu(list(files.values())) @ invert(_lidar_from_imu(folder))
        fresh = oxts_s > np.maximum.accumulate(np.r_[-np.inf, oxts_s[:-1]])  # the unit may stall
        path = Trajectory(oxts_s[fresh], poses[fresh])
        by_number = {n: float(times_s[n] - times_s[0]) for n in range(first, count)}
        tracklets = folder / "tracklet_labels.xml"
        boxes = read_tracklets(tracklets, by_number, path) if tracklets.is_file() else {}
        return raw_frames(folder, by_number, path, boxes)

    def image_folders(self, folder: Path) -> list[ImageFolder]:
        return [
            ImageFolder(folder / f"image_{number}/data", 10, partial(_camera, folder, number))
            for number in ("02", "03")
        ]


def _world_from_imu(files: list[Path]) -> Floats:
    """East, north and up from the first position, by Mercator's projection."""
    rows = [numbers(file, next(content_lines(file), (1, "")), _OXTS_VALUES) for file in files]
    latitude_deg, longitude_deg, up_m, roll_rad, pitch_rad, yaw_rad = np.array(rows).T[:6]
    if len(wrong := np.flatnonzero(np.abs(latitude_deg) >= 90)):
        raise SimgenError(f"{files[wrong[0]]}: starts with no latitude. Download it again.")
    scale_m = _EARTH_RADIUS_M * np.cos(np.radians(latitude_deg[0]))
    north_m = scale_m * np.arcsinh(np.tan(np.radians(latitude_deg)))
    position_m = np.c_[scale_m * np.radians(longitude_deg), north_m, up_m]
    return pose(position_m - position_m[0], yaw_rad, pitch_rad, roll_rad)


def _lidar_from_imu(folder: Path) -> Floats:
    return read_pose(_calibration(folder, "calib_imu_to_velo.txt", "scans"), "R", "T")


def _camera(folder: Path, number: str) -> Camera:
    file = _calibration(folder, "calib_cam_to_cam.txt", "images")
    unrectified = read_pose(_calibration(folder, "calib_velo_to_cam.txt", "images"), "R", "T")
    cam0_from_ego = read_pose(file, "R_rect_00") @ unrectified @ invert(KITTI_RIG.ego_from_lidar)
    size_px = read_size_px(file, f"S_rect_{number}")
    return rectified(f"image_{number}", file, f"P_rect_{number}", cam0_from_ego, size_px)


def _calibration(folder: Path, name: str, placed: str) -> Path:
    places = (folder.parent / name, folder.resolve().parent / name, folder / name)
    if (file := next((place for place in places if place.is_file()), None)) is None:
        raise SimgenError(
            f"{places[0]}: is missing, and the {placed} cannot be placed without it. Unpack the "
            "date's calibration archive there."
        )
    return file
