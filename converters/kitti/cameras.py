"""Rectified cameras as the KITTI family states them, and their numbered images."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from simgen.arrays import Floats
from simgen.errors import SimgenError
from simgen.log.camera import CAMERA_FROM_OPTICAL, Camera, Shot
from simgen.log.log import Frame, Log
from simgen.log.poses import assemble, invert, is_rigid, pose
from simgen.log.textfile import numbers
from simgen.progress import logger

from ..listing import numbered
from ..pictures import load_picture
from .text import keyed_line

_REMEDY = "Download the file again."


@dataclass(frozen=True)
class ImageFolder:
    """One camera's folder of images, which are named by their frames' numbers."""

    folder: Path
    digits: int
    calibrate: Callable[[], Camera]  # raises `SimgenError`


def with_cameras(log: Log, image_folders: Sequence[ImageFolder]) -> Log:
    """The log with each camera that has an image on disk and a calibration."""
    cameras, frames = [], log.frames
    for image_folder in image_folders:
        if not (files := numbered(image_folder.folder, ".png")):
            continue
        try:
            camera = image_folder.calibrate()
        except SimgenError as error:
            logger.warning("%s The images in %s are left out.", error, image_folder.folder)
            continue
        cameras.append(camera)
        lidar_from_camera = invert(log.rig.ego_from_lidar) @ camera.ego_from_camera
        frames = tuple(
            _with_shot(f, camera, lidar_from_camera, image_folder, files) for f in frames
        )
    return replace(log, rig=replace(log.rig, cameras=tuple(cameras)), frames=frames)


def rectified(
    name: str, file: Path, key: str, cam0_from_ego: Floats, size_px: tuple[int, int]
) -> Camera:
    """The camera whose projection from rectified camera 0 is the file's line `key`."""
    camera, shift_m = read_projection(name, file, key, size_px)
    camera_from_ego = CAMERA_FROM_OPTICAL @ pose(shift_m) @ cam0_from_ego
    return replace(camera, ego_from_camera=np.linalg.inv(camera_from_ego))


def read_projection(
    name: str, file: Path, key: str, size_px: tuple[int, int]
) -> tuple[Camera, Floats]:
    """A camera without extrinsics, and where it has camera 0, in its optical frame."""
    projection = read_values(file, key, 12).reshape(3, 4)
    (fx, _, cx, _), (_, fy, cy, _) = projection[:2].tolist()
    camera = Camera(name, pose(), (fx, fy), (cx, cy), size_px)
    if min(fx, fy) <= 0 or not np.allclose(projection[:, :3], camera.intrinsics, atol=1e-6):
        raise SimgenError(f"{file}: {key} is not the projection of a pinhole camera. {_REMEDY}")
    return camera, np.linalg.solve(camera.intrinsics, projection[:, 3])


def read_values(file: Path, key: str, count: int) -> Floats:
    return np.array(numbers(file, keyed_line(file, key), count))


def read_size_px(file: Path, key: str) -> tuple[int, int]:
    width, height = read_values(file, key, 2).round().astype(int).tolist()
    if min(width, height) < 1:
        raise SimgenError(f"{file}: {key} is not the size of an image. {_REMEDY}")
    return width, height


def read_pose(file: Path, rotation_key: str, position_key: str | None = None) -> Floats:
    position_m = read_values(file, position_key, 3) if position_key else np.zeros(3)
    a_from_b = assemble(read_values(file, rotation_key, 9).reshape(3, 3), position_m)
    if not is_rigid(a_from_b):
        raise SimgenError(f"{file}: {rotation_key} is no rotation. {_REMEDY}")
    return a_from_b


def _with_shot(
    frame: Frame,
    camera: Camera,
    lidar_from_camera: Floats,
    image_folder: ImageFolder,
    files: dict[int, Path],
) -> Frame:
    # The LiDAR triggers the cameras as it faces forward, which is the frame's time. An image's own
    # timestamp is some 10 ms later, when it reached the computer.
    file = files.get(
        frame.number, image_folder.folder / f"{frame.number:0{image_folder.digits}d}.png"
    )
    load = partial(load_picture, file, camera.size_px)
    shot = Shot(camera.name, frame.time_s, frame.world_from_lidar @ lidar_from_camera, load, file)
    return replace(frame, shots=(*frame.shots, shot))
