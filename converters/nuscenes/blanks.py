"""Six blank cameras. Tools such as mmdetection3d need them even for LiDAR-only work."""

import io
from functools import cache

import numpy as np
from PIL import Image

from simgen.log.camera import Camera
from simgen.log.poses import pose

_SIZE_PX = 1600, 900
_YAW_DEG = {
    "CAM_FRONT": 0,
    "CAM_FRONT_RIGHT": -56,
    "CAM_FRONT_LEFT": 55,
    "CAM_BACK": 180,
    "CAM_BACK_LEFT": 109,
    "CAM_BACK_RIGHT": -111,
}


def _camera(channel: str) -> Camera:
    yaw_rad = np.radians(_YAW_DEG[channel])
    place_m = np.round((1.0 + 0.6 * np.cos(yaw_rad), np.sin(yaw_rad) / 2, 1.5), 3)
    focal_px = 809.0 if channel == "CAM_BACK" else 1260.0
    return Camera(channel, pose(place_m, yaw_rad), (focal_px, focal_px), (800.0, 450.0), _SIZE_PX)


CAMERAS = {channel: _camera(channel) for channel in _YAW_DEG}


def filename(channel: str, logfile: str) -> str:
    return f"samples/{channel}/blank__{channel}__{logfile}.jpg"


def is_blank(filename: str, channel: str) -> bool:
    """Release 0.1 wrote one `blank__CHANNEL.jpg` for all scenes."""
    stem = f"samples/{channel}/blank__{channel}"
    return filename == f"{stem}.jpg" or filename.startswith(f"{stem}__")


@cache
def jpeg() -> bytes:
    stream = io.BytesIO()
    Image.new("RGB", _SIZE_PX, "grey").save(stream, "JPEG", optimize=True)
    return stream.getvalue()
