"""KITTI-360 drives as logs."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from simgen.arrays import Floats, Ints
from simgen.errors import SimgenError
from simgen.log.camera import CAMERA_FROM_OPTICAL, Camera
from simgen.log.log import Frame
from simgen.log.poses import Trajectory
from simgen.log.textfile import check_rising, content_lines, matrices, numbers

from ..listing import subfolders
from .annotations import LabelWindows
from .boxes360 import box_file, read_boxes
from .cameras import ImageFolder, read_pose, read_projection, read_size_px
from .drive import RawDrives, raw_frames, scan_times_s
from .scans import KITTI_RIG
from .text import keyed_line

_LONGEST_GAP_M = 5.0  # between two poses, for the frames between them to be placed
_TEST_DRIVES = ("0008_sync", "0018_sync")


class Kitti360Source(RawDrives):
    """Takes the dataset's root, `data_3d_raw` or a drive's folder in it."""

    version = 2  # in cache keys: raise it when the same files would give other scans
    layout = "data_3d_raw, data_poses and calibration"

    @staticmethod
    def drive_folders(path: Path) -> list[Path]:
        candidates = [path, *subfolders(path / "data_3d_raw")]
        candidates += subfolders(path) if path.name == "data_3d_raw" else []
        drives = (folder for folder in candidates if folder.parent.name == "data_3d_raw")
        return [folder for folder in drives if (folder / "velodyne_points").is_dir()]

    def training_scenes(self) -> list[str]:
        return [name for name in self.scenes() if not name.endswith(_TEST_DRIVES)]

    def frames(self, folder: Path) -> list[Frame]:
        root = folder.parent.parent
        posed, world_from_imu = _read_poses(
            _needed(root / "data_poses" / folder.name / "poses.txt")
        )
        poses = world_from_imu @ _imu_from_lidar(root / "calibration")
        times_s = scan_times_s(folder, posed[-1] + 1)
        times_s -= times_s[0]
        # The file skips frames, mostly those in which the car barely moved.
        short = np.linalg.norm(np.diff(poses[:, :3, 3], axis=0), axis=1) < _LONGEST_GAP_M
        gaps = zip(posed[:-1][short], posed[1:][short], strict=True)
        placed = sorted({*posed.tolist(), *(n for gap in gaps for n in range(*gap))})
        by_number = {number: float(times_s[number]) for number in placed}
        windows = LabelWindows(root / "data_3d_semantics", folder.name)
        path = Trajectory(times_s[posed], poses)
        file = box_file(root / "data_3d_bboxes", folder.name)
        boxes = read_boxes(file, by_number, path) if file else {}
        return [windows.labelled(frame) for frame in raw_frames(folder, by_number, path, boxes)]

    def image_folders(self, folder: Path) -> list[ImageFolder]:
        """The perspective cameras. The other two are fisheyes."""
        root = folder.parent.parent
        images, camera = root / "data_2d_raw" / folder.name, partial(_camera, root / "calibration")
        return [
            ImageFolder(images / f"image_{n}/data_rect", 10, partial(camera, n))
            for n in ("00", "01")
        ]


def _camera(folder: Path, number: str) -> Camera:
    name, file = f"image_{number}", folder / "perspective.txt"
    size_px = read_size_px(file, f"S_rect_{number}")
    camera, _ = read_projection(name, file, f"P_rect_{number}", size_px)
    to_pose = folder / "calib_cam_to_pose.txt"
    imu_from_unrectified = matrices(to_pose, [keyed_line(to_pose, name)])[0]
    imu_from_optical = imu_from_unrectified @ np.linalg.inv(read_pose(file, f"R_rect_{number}"))
    ego_from_imu = KITTI_RIG.ego_from_lidar @ np.linalg.inv(_imu_from_lidar(folder))
    return replace(camera, ego_from_camera=ego_from_imu @ imu_from_optical @ CAMERA_FROM_OPTICAL.T)


def _read_poses(file: Path) -> tuple[Ints, Floats]:
    lines = list(content_lines(file))
    posed = np.array([numbers(file, line, 13)[0] for line in lines])
    if not lines or posed[0] < 0 or posed.max() > 1e9 or (posed % 1).any():
        raise SimgenError(
            f"{file}: each line must hold a frame's number and its pose. Download the file again."
        )
    check_rising(file, lines, posed)
    rest = [(at, re.split(r"[\s,;]+", text, maxsplit=1)[1]) for at, text in lines]
    return posed.astype(int), matrices(file, rest)


def _imu_from_lidar(folder: Path) -> Floats:
    to_pose = _needed(folder / "calib_cam_to_pose.txt")
    to_lidar = _needed(folder / "calib_cam_to_velo.txt")
    imu_from_cam0 = matrices(to_pose, [keyed_line(to_pose, "image_00")])[0]
    text = " ".join(text for _, text in content_lines(to_lidar))
    return np.asarray(imu_from_cam0 @ np.linalg.inv(matrices(to_lidar, [(1, text)])[0]))


def _needed(file: Path) -> Path:
    if not file.is_file():
        raise SimgenError(
            f"{file}: is missing, and the scans cannot be placed without it. Unpack KITTI-360's "
            "calibrations and vehicle poses beside data_3d_raw."
        )
    return file
