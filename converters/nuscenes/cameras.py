"""Six blank cameras. Tools such as mmdetection3d need them even for LiDAR-only work."""

from pathlib import Path

import numpy as np
from PIL import Image
from pyquaternion import Quaternion

from simgen.log.camera import CAMERA_FROM_OPTICAL, Camera

from .conventions import parse_pose
from .tables import Row

WIDTH, HEIGHT = 1600, 900
YAW_DEG = {
    "CAM_FRONT": 0,
    "CAM_FRONT_RIGHT": -56,
    "CAM_FRONT_LEFT": 55,
    "CAM_BACK": 180,
    "CAM_BACK_LEFT": 109,
    "CAM_BACK_RIGHT": -111,
}
_LOOKING_FORWARD = Quaternion(0.5, -0.5, 0.5, -0.5)  # a camera has x right, y down and z forward


def calibration(channel: str) -> Row:
    yaw_rad = np.radians(YAW_DEG[channel])
    focal_px = 809.0 if channel == "CAM_BACK" else 1260.0
    rotation = Quaternion(axis=(0, 0, 1), radians=yaw_rad) * _LOOKING_FORWARD
    return {
        "translation": [round(1.0 + 0.6 * np.cos(yaw_rad), 3), round(np.sin(yaw_rad) / 2, 3), 1.5],
        "rotation": rotation.elements.tolist(),
        "camera_intrinsic": [[focal_px, 0.0, WIDTH / 2], [0.0, focal_px, HEIGHT / 2], [0, 0, 1.0]],
    }


def parse_camera(channel: str, row: Row) -> Camera | None:
    """A calibrated_sensor row's camera, as yet without a size. None if the row is broken."""
    try:
        matrix = np.array(row["camera_intrinsic"], float)
        (fx, _, cx), (_, fy, cy), _ = matrix.tolist()
        mount = parse_pose(row) @ CAMERA_FROM_OPTICAL.T
    except (ValueError, TypeError, KeyError):
        return None
    valid = np.isfinite(matrix).all() and min(fx, fy) > 0
    return Camera(channel, mount, (fx, fy), (cx, cy), (0, 0)) if valid else None


def filename(channel: str) -> str:
    return f"samples/{channel}/blank__{channel}.jpg"


def write_blanks(root: Path) -> None:
    for channel in YAW_DEG:
        path = root / filename(channel)
        path.parent.mkdir(parents=True, exist_ok=True)
        Image.new("RGB", (WIDTH, HEIGHT), "grey").save(path, optimize=True)
