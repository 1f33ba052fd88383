"""A log's cameras and their images. A camera's frame is x forward, y left, z up, like any other."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from simgen.arrays import Floats, Ints

# Takes points from the frame that datasets use for cameras: x right, y down, z forward.
CAMERA_FROM_OPTICAL = np.array([[0, 0, 1, 0], [-1, 0, 0, 0], [0, -1, 0, 0], [0, 0, 0, 1.0]])


@dataclass(frozen=True, eq=False)
class Camera:
    """A pinhole without distortion. As in OpenCV, the first pixel's centre is at (0, 0)."""

    name: str
    ego_from_camera: Floats  # (4, 4)
    focal_px: tuple[float, float]  # across and down, like the next two
    centre_px: tuple[float, float]
    size_px: tuple[int, int]

    @property
    def intrinsics(self) -> Floats:
        """(3, 3), for points in the optical frame."""
        (fx, fy), (cx, cy) = self.focal_px, self.centre_px
        return np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1.0]])

    def scaled(self, scale: float) -> "Camera":
        """The same view in fewer or more pixels."""
        width, height = (max(1, round(side * scale)) for side in self.size_px)
        across, down = width / self.size_px[0], height / self.size_px[1]
        (fx, fy), (cx, cy) = self.focal_px, self.centre_px
        centre_px = (cx + 0.5) * across - 0.5, (cy + 0.5) * down - 0.5
        return replace(
            self, focal_px=(fx * across, fy * down), centre_px=centre_px, size_px=(width, height)
        )

    def is_among(self, cameras: Iterable["Camera"]) -> bool:
        """Whether it is one of these, at any scale. A new camera may merely share a name."""
        return any(
            other.name == self.name
            and np.allclose(other.ego_from_camera, self.ego_from_camera, atol=1e-3)
            and np.isclose(other.fov_rad, self.fov_rad, atol=1e-3)
            for other in cameras
        )

    @property
    def fov_rad(self) -> float:
        return float(2 * np.arctan(self.size_px[0] / 2 / self.focal_px[0]))

    def directions(self) -> Floats:
        """(H, W, 3) float32 unit vectors through the pixels' centres, in the camera's frame."""
        return self.through(*np.meshgrid(*map(np.arange, self.size_px)))

    def through(self, column: Floats, row: Floats) -> Floats:
        """(..., 3) float32 unit vectors through any places in the image."""
        (fx, fy), (cx, cy) = self.focal_px, self.centre_px
        left, up = (cx - column) / fx, (cy - row) / fy
        rays = np.stack([np.ones_like(left), left, up], axis=-1)
        return np.asarray(rays / np.linalg.norm(rays, axis=-1, keepdims=True), np.float32)

    def project(self, points_m: Floats) -> Floats:
        """(..., 2) column and row of points in the camera's frame. NaN for those behind it."""
        ahead_m = np.where(points_m[..., :1] > 0, points_m[..., :1], np.nan)
        return np.asarray(self.centre_px - points_m[..., 1:] / ahead_m * self.focal_px)


@dataclass(frozen=True)
class ImageBox:
    """The pixels that show an object, with both ends included."""

    track: str
    label: int
    left: int
    top: int
    right: int
    bottom: int
    pixels: int


@dataclass(frozen=True, eq=False)
class Picture:
    """An image of H by W pixels, the size of its camera. Only generated ones have all parts."""

    colour: Ints  # (H, W, 3) uint8 sRGB
    depth_m: Floats | None = None  # (H, W) float32 along the camera's x; infinite where unknown
    label: Ints | None = None  # (H, W) uint16 in the log's taxonomy, 0 where unknown or sky
    instance: Ints | None = None  # (H, W) uint16, as in `Scan.instance`
    boxes: tuple[ImageBox, ...] | None = None


@dataclass(frozen=True, eq=False)
class Shot:
    """What one camera took for one frame. Its file is opened only by `load`."""

    camera: str
    time_s: float
    world_from_camera: Floats  # (4, 4) at that time
    # Raises `SimgenError` naming the file if it is missing or unreadable. None: may not be read.
    load: Callable[[], Picture] | None
    file: Path | None = None  # the colour image, if it is a file of its own with just these pixels
