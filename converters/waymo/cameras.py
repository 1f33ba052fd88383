"""A segment's cameras, and their images, undistorted with the Brown-Conrady model."""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from simgen.errors import SimgenError
from simgen.log.camera import Camera, Picture, Shot
from simgen.log.log import Log
from simgen.progress import logger

from ..images import decode_colour
from .tables import TIME, ParquetColumn, Place, placed_rows, rigid, rows, translating_errors

_CAMERA, _IMAGE = "key.camera_name", "[CameraImageComponent]"
_POSE, _POSE_TIME = f"{_IMAGE}.pose.transform", f"{_IMAGE}.pose_timestamp"
_NAMES = {1: "FRONT", 2: "FRONT_LEFT", 3: "FRONT_RIGHT", 4: "SIDE_LEFT", 5: "SIDE_RIGHT"}


@dataclass(frozen=True)
class _Lens:
    camera: Camera
    distortion: tuple[float, ...]  # in OpenCV's order


def with_cameras(log: Log, timestamps_us: list[int], images: Path, calibration: Path) -> Log:
    """The log, whose frames have these timestamps, with its cameras if `images` is there."""
    if not images.exists():
        return log
    # A frame's timestamp is the start of its scan, but its time and pose are the middle.
    zero_s = timestamps_us[0] / 1e6 + log.rig.sweep.stamp * log.rig.sweep.period_s
    try:
        lenses = _read_lenses(calibration)
        shots = _read_shots(images, lenses, zero_s)
    except SimgenError as error:
        logger.warning("%s The segment's images are left out.", error)
        return log
    names = {shot.camera for own in shots.values() for shot in own}
    cameras = tuple(lens.camera for lens in lenses.values() if lens.camera.name in names)
    frames = (
        replace(f, shots=tuple(shots[t])) for f, t in zip(log.frames, timestamps_us, strict=True)
    )
    return replace(log, rig=replace(log.rig, cameras=cameras), frames=tuple(frames))


def _read_lenses(file: Path) -> dict[int, _Lens]:
    with translating_errors(file, "camera_image and camera_calibration"):
        return {row[_CAMERA]: _lens(row) for row in sorted(rows(file), key=lambda r: r[_CAMERA])}


def _lens(row: dict[str, Any]) -> _Lens:
    keys = "f_u", "f_v", "c_u", "c_v", "k1", "k2", "p1", "p2", "k3"
    fx, fy, cx, cy, *distortion = values = [float(row[f"intrinsic.{key}"]) for key in keys]
    size_px = int(row["width"]), int(row["height"])
    if not (np.isfinite(values).all() and min(fx, fy, *size_px) > 0):
        raise ValueError("a camera's focal lengths and size must be positive")
    name = _NAMES.get(row[_CAMERA], f"CAMERA_{row[_CAMERA]}")
    mount = rigid(row["extrinsic.transform"])  # Waymo's cameras have our axes
    return _Lens(Camera(name, mount, (fx, fy), (cx, cy), size_px), tuple(distortion))


def _read_shots(file: Path, lenses: dict[int, _Lens], zero_s: float) -> dict[int, list[Shot]]:
    """By the frame's timestamp. No image is read."""
    shots, images = defaultdict(list), ParquetColumn(file, f"{_IMAGE}.image")
    with translating_errors(file):
        placed = placed_rows(file, [TIME, _CAMERA, _POSE, _POSE_TIME])
        for place, row in sorted(placed, key=lambda pair: pair[1][_CAMERA]):
            if lens := lenses.get(row[_CAMERA]):
                camera, title = lens.camera, f"{file}, {lens.camera.name} at {row[TIME]}"
                load = partial(_load, images, place, lens, title)
                pose = rigid(row[_POSE]) @ camera.ego_from_camera
                shots[row[TIME]].append(Shot(camera.name, row[_POSE_TIME] - zero_s, pose, load))
    return shots


def _load(images: ParquetColumn, place: Place, lens: _Lens, title: str) -> Picture:
    import cv2

    size_px, intrinsics = lens.camera.size_px, lens.camera.intrinsics
    with translating_errors(images.file):
        content = images.at(place).as_py() or b""
    colour = decode_colour(content, title, size_px)
    across, down = cv2.initUndistortRectifyMap(
        intrinsics, np.array(lens.distortion), np.eye(3), intrinsics, size_px, cv2.CV_32FC1
    )
    undistorted = cv2.remap(colour, across, down, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
    return Picture(undistorted)
