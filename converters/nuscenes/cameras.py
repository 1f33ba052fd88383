"""Cameras as nuScenes' channels and calibrations."""

import re
from collections.abc import Sequence
from itertools import count

import numpy as np

from simgen.log.camera import CAMERA_FROM_OPTICAL, Camera

from .conventions import parse_pose, pose_fields, values_from
from .tables import Row

_KITTI_FRONT = re.compile("IMAGE_(2|02|00)")  # in odometry, raw and 360


def channels_of(cameras: Sequence[Camera]) -> dict[str, str]:
    """A channel for each camera's name: distinct, in the official style, and safe in a path."""
    usual = {camera.name: _usual_channel(camera.name) for camera in cameras}
    channels = {name: channel for name, channel in usual.items() if name == channel}
    for name, channel in usual.items():
        choices = (f"{channel}_{n}" if n > 1 else channel for n in count(1))
        channels.setdefault(name, next(c for c in choices if c not in channels.values()))
    return {name: channels[name] for name in usual}


def calibration_of(camera: Camera) -> Row:
    mount = values_from((camera.ego_from_camera @ CAMERA_FROM_OPTICAL)[None])[0]
    return {**pose_fields(mount), "camera_intrinsic": camera.intrinsics.tolist()}


def parse_camera(name: str, row: Row, size_px: tuple[int, int]) -> Camera | None:
    """From a calibrated_sensor row. None if that or the size is broken."""
    try:
        matrix = np.array(row["camera_intrinsic"], float)
        (fx, _, cx), (_, fy, cy), _ = matrix.tolist()
        mount = parse_pose(row) @ CAMERA_FROM_OPTICAL.T
    except (ValueError, TypeError, KeyError):
        return None
    valid = np.isfinite(matrix).all() and min(fx, fy, *size_px) > 0
    return Camera(name, mount, (fx, fy), (cx, cy), size_px) if valid else None


def _usual_channel(name: str) -> str:
    stem = re.sub("[^A-Z0-9]+", "_", name.upper()).strip("_").removeprefix("CAM_")[:40]
    return "CAM_FRONT" if _KITTI_FRONT.fullmatch(stem) else f"CAM_{stem or 'UNNAMED'}"
