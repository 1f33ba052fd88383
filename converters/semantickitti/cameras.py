"""A sequence's cameras: their folders, their lines in calib.txt, and their part of the sidecar."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from simgen.arrays import Floats
from simgen.errors import SimgenError
from simgen.log.camera import CAMERA_FROM_OPTICAL, Camera, Shot
from simgen.log.log import Frame, Log
from simgen.log.poses import assemble, invert

from .. import sidecar
from ..images import size_px_of
from ..kitti.cameras import ImageFolder, rectified, with_cameras
from ..kitti.text import read_cam0_from_lidar
from ..listing import numbered
from ..pictures import load_picture

_LEFT, _RIGHT = 2, 3  # the numbers of KITTI's colour cameras

# The format states its poses for a camera, so a sequence without images gets nominal ones.
_NOMINAL_FROM_LIDAR = np.array([[0, -1, 0, 0], [0, 0, -1, -0.08], [1, 0, 0, -0.27], [0, 0, 0, 1]])
_NOMINAL_INTRINSICS = np.array([[720.0, 0, 620], [0, 720, 188], [0, 0, 1]])
_NOMINAL_RIGHT_M = (0.0, 0.54, -0.06, 0.48)


@dataclass(frozen=True, eq=False)
class CameraStream:
    """One camera's images in a sequence that simgen writes."""

    number: int
    camera: Camera
    # By scan: the seconds from the scan to the image, and `lidar_from_camera` between the two.
    exposures: dict[int, tuple[float, Floats]] = field(default_factory=dict)

    def file(self, folder: Path, scan: int) -> Path:
        return folder / f"image_{self.number}/{scan:06d}.png"

    def add(self, scan: int, frame: Frame, shot: Shot) -> None:
        lidar_from_camera = np.linalg.inv(frame.world_from_lidar) @ shot.world_from_camera
        self.exposures[scan] = float(shot.time_s - frame.time_s), lidar_from_camera

    def describe(self) -> dict[str, Any]:
        exposures = {
            scan: {"offset_s": offset_s, "lidar_from_camera": (pose.round(9) + 0.0).tolist()}
            for scan, (offset_s, pose) in self.exposures.items()
        }
        return {"number": self.number, **sidecar.describe_camera(self.camera), "shots": exposures}

    @classmethod
    def parse(cls, entry: dict[str, Any]) -> "CameraStream":
        exposures = {
            int(scan): (float(shot["offset_s"]), sidecar.parse_pose(shot["lidar_from_camera"]))
            for scan, shot in entry["shots"].items()
        }
        return cls(int(entry["number"]), sidecar.parse_camera(entry), exposures)


def new_streams(cameras: Sequence[Camera]) -> list[CameraStream]:
    """Tools take `image_3` for the stereo partner of `image_2`, so no other camera goes there."""
    if not cameras:
        return []
    left = next((c for c in cameras if c.name in ("image_2", "image_02")), cameras[0])
    right = next((c for c in cameras if _is_stereo_pair(left, c)), None)
    numbers, further = {left: _LEFT, right: _RIGHT}, count(_RIGHT + 1)
    return [CameraStream(numbers.get(camera) or next(further), camera) for camera in cameras]


def calibration(streams: Sequence[CameraStream]) -> dict[str, Floats]:
    """The lines of calib.txt. Camera 0 is the first of these, whose lines fill any gaps."""
    if not streams:
        return {
            f"P{number}": _NOMINAL_INTRINSICS @ np.column_stack([np.eye(3), (-right_m, 0, 0)])
            for number, right_m in enumerate(_NOMINAL_RIGHT_M)
        } | {"Tr": _NOMINAL_FROM_LIDAR}
    first = min(streams, key=lambda stream: stream.number)
    lidar_from_cam0 = _lidar_from_optical(first)
    projections = {
        stream.number: stream.camera.intrinsics
        @ (invert(_lidar_from_optical(stream)) @ lidar_from_cam0).round(12)[:3]
        for stream in streams
    }
    usual = {f"P{n}": projections.get(n, projections[first.number]) for n in range(_RIGHT + 1)}
    further = {f"P{n}": projection for n, projection in projections.items() if n > _RIGHT}
    return usual | {"Tr": invert(lidar_from_cam0)} | further  # some parsers count on this order


def with_streams(log: Log, folder: Path, streams: Sequence[CameraStream]) -> Log:
    """The log with the cameras that simgen wrote, unless their images have all been deleted."""
    streams = [stream for stream in streams if numbered(stream.file(folder, 0).parent, ".png")]

    def shot(stream: CameraStream, frame: Frame) -> Shot:
        offset_s, lidar_from_camera = stream.exposures[frame.number]
        camera, file = stream.camera, stream.file(folder, frame.number)
        load = partial(load_picture, file, camera.size_px, folder)
        pose = frame.world_from_lidar @ lidar_from_camera
        return Shot(camera.name, frame.time_s + offset_s, pose, load, file)

    frames = tuple(
        replace(frame, shots=tuple(shot(r, frame) for r in streams if frame.number in r.exposures))
        for frame in log.frames
    )
    rig = replace(log.rig, cameras=tuple(stream.camera for stream in streams))
    return replace(log, rig=rig, frames=frames)


def with_kitti_cameras(log: Log, folder: Path) -> Log:
    image_folders = [
        ImageFolder(
            folder / f"image_{n}", 6, partial(_kitti_camera, folder, n, log.rig.ego_from_lidar)
        )
        for n in (_LEFT, _RIGHT)
    ]
    return with_cameras(log, image_folders)


def _kitti_camera(folder: Path, number: int, ego_from_lidar: Floats) -> Camera:
    name, file = f"image_{number}", folder / "calib.txt"
    cam0_from_ego = read_cam0_from_lidar(file) @ invert(ego_from_lidar)
    return rectified(name, file, f"P{number}", cam0_from_ego, _size_px(folder / name))


def _size_px(image_folder: Path) -> tuple[int, int]:
    """calib.txt does not give it, so the first readable image does."""
    *others, last = numbered(image_folder, ".png").values()
    for file in others:
        with suppress(SimgenError):
            return size_px_of(file)
    return size_px_of(last)


def _is_stereo_pair(left: Camera, right: Camera) -> bool:
    between = invert(left.ego_from_camera) @ right.ego_from_camera
    ahead_m, left_m, up_m = between[:3, 3]
    parallel = np.allclose(between[:3, :3], np.eye(3), atol=1e-3)
    return bool(parallel and -left_m > 10 * np.hypot(ahead_m, up_m) + 1e-6)


def _lidar_from_optical(stream: CameraStream) -> Floats:
    """The mean over its images, for a camera that fires while the vehicle moves on."""
    poses = np.array([pose for _, pose in stream.exposures.values()])
    rotation = Rotation.from_matrix(poses[:, :3, :3]).mean().as_matrix()
    return np.asarray(assemble(rotation, poses[:, :3, 3].mean(axis=0)) @ CAMERA_FROM_OPTICAL)
