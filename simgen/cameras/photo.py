"""Real images with the LiDAR's depth, and warping one into another's view."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from simgen.arrays import Floats, Ints
from simgen.cameras.snapshot import Snapshot
from simgen.log.camera import Camera
from simgen.log.poses import invert, rotate

_BASELINES_M = (1.0, 3.0)
_FARTHEST_NEIGHBOUR = 12  # images


@dataclass(frozen=True, eq=False)
class View:
    camera: Camera
    world_from_camera: Floats  # (4, 4)
    time_s: float

    @property
    def eye_m(self) -> Floats:
        return self.world_from_camera[:3, 3]

    def directions(self) -> Floats:
        """(H * W, 3) float32, in the world's frame."""
        own = self.camera.directions().reshape(-1, 3)
        return rotate(self.world_from_camera.astype(np.float32), own)

    def through(self, column: Floats, row: Floats) -> Floats:
        """Likewise (N, 3), through any places in the image."""
        return rotate(self.world_from_camera.astype(np.float32), self.camera.through(column, row))


@dataclass(frozen=True, eq=False)
class Photo:
    view: View
    colour: Ints  # (H, W, 3) uint8


@dataclass(frozen=True, eq=False)
class Thumbnail:
    """A small copy of a photo, for matching. The sky's inverse depth is 0."""

    view: View
    colour: Floats  # (H, W, 3) float32, 0 to 1
    inverse_depth: Floats  # (H, W) of the LiDAR's surfaces; NaN on what moves

    @classmethod
    def of(cls, photo: Photo, snapshot: Snapshot, most_pixels: int) -> "Thumbnail":
        whole = photo.view
        camera = whole.camera.scaled(min(1.0, (most_pixels / photo.colour[..., 0].size) ** 0.5))
        view = View(camera, whole.world_from_camera, whole.time_s)
        hits, owner = snapshot.cast(view.eye_m, view.directions())
        moves = np.array([*(actor.track.moves for actor in snapshot.actors), False])
        range_m = np.where(moves[owner], np.nan, hits.range_m).reshape(camera.size_px[::-1])
        colour = resized(photo.colour, camera).astype(np.float32) / 255
        return cls(view, colour, 1 / (range_m * camera.directions()[..., 0]))

    @cached_property
    def slopes(self) -> Floats:
        """(H, W, 3) each pixel's point at a depth of 1 m, in the camera's frame."""
        directions = self.view.camera.directions()
        return np.asarray(directions / directions[..., :1])


class Warp:
    """Reprojection of one thumbnail's pixels into another, given their inverse depths."""

    def __init__(self, own: Thumbnail, other: Thumbnail) -> None:
        self.own, self.other = own, other
        other_from_own = invert(other.view.world_from_camera) @ own.view.world_from_camera
        self._rotated = (
            rotate(other_from_own.astype(np.float32), own.slopes).transpose(2, 0, 1).copy()
        )
        self._shift_m = other_from_own[:3, 3].astype(np.float32)

    def reproject(self, inverse_depth: Floats | float) -> tuple[Floats, Floats, Floats]:
        """(H, W) column, row and inverse depth in the other image. NaN behind its camera."""
        x, y, z = (a + inverse_depth * b for a, b in zip(self._rotated, self._shift_m, strict=True))
        camera, inverse = self.other.view.camera, 1 / np.where(x > 1e-2, x, np.float32(np.nan))
        (fx, fy), (cx, cy) = np.array([camera.focal_px, camera.centre_px], np.float32)
        return cx - fx * y * inverse, cy - fy * z * inverse, inverse_depth * inverse

    def colour(self, inverse_depth: Floats | float) -> Floats:
        """(H, W, 3) the other's colours at these pixels, exposure-matched. NaN outside its view."""
        return sampled(self._exposed, *self.reproject(inverse_depth)[:2])

    def flow_px(self, inverse_depth: Floats) -> Floats:
        """(H, W, 2) the optical flow that this depth leaves unexplained. NaN outside the view."""
        warped = self.colour(inverse_depth)
        greys = (
            (255 * image.mean(axis=-1).clip(0, 1)).astype(np.uint8)
            for image in (self.own.colour, np.where(np.isnan(warped), self.own.colour, warped))
        )
        # The flow's pyramid needs room.
        height, width = inverse_depth.shape
        a, b = (np.pad(g, [(0, max(0, 48 - side)) for side in g.shape], "edge") for g in greys)
        finder = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_FAST)
        finder.setFinestScale(0)
        flow_px: Floats = finder.calc(a, b, None)[:height, :width]
        return np.where(np.isnan(warped[..., :1]), np.float32(np.nan), flow_px)

    @cached_property
    def _exposed(self) -> Floats:
        warped = sampled(self.other.colour, *self.reproject(self.own.inverse_depth)[:2])
        both = np.isfinite(warped[..., 0]) & (self.own.inverse_depth > 0)
        own, other = (image[both].sum(axis=0) + 1 for image in (self.own.colour, warped))
        return np.asarray(self.other.colour * (own / other), np.float32)


def neighbours(views: Sequence[View]) -> list[list[int]]:
    """For each view, up to four of the same camera: a short and a long baseline each way."""
    found: list[list[int]] = [[] for _ in views]
    for name in {view.camera.name for view in views}:
        own = [n for n, view in enumerate(views) if view.camera.name == name]
        for at, number in enumerate(own):
            for side in (own[:at][::-1], own[at + 1 :]):
                side = side[:_FARTHEST_NEIGHBOUR]
                away_m = [np.linalg.norm(views[n].eye_m - views[number].eye_m) for n in side]
                short, long = np.searchsorted(np.maximum.accumulate(away_m), _BASELINES_M)
                found[number] += sorted({*side[short:][:1], *side[long:][:1]}) or side[-1:]
    return found


def resized(image: Ints, camera: Camera) -> Ints:
    """Reduced by area averaging."""
    return np.asarray(cv2.resize(image, camera.size_px, interpolation=cv2.INTER_AREA))


def sampled(image: Floats, column: Floats, row: Floats) -> Floats:
    """Bilinear, and NaN outside the image."""
    x, y = (np.fmax(place, np.float32(-9)).clip(max=1e4) for place in (column, row))
    return np.asarray(cv2.remap(image, x, y, cv2.INTER_LINEAR, borderValue=(np.nan,) * 4))
