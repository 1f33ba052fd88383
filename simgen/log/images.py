"""The real images that a fit may read."""

import hashlib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from simgen.arrays import Floats
from simgen.errors import SimgenError
from simgen.files import read_bytes
from simgen.log import identity
from simgen.log.camera import Camera, Shot
from simgen.log.log import Frame
from simgen.log.poses import Trajectory, invert


@dataclass(frozen=True, eq=False)
class ImageRef:
    """One image of a log."""

    frame: Frame
    shot: Shot
    camera: Camera

    def world_from_camera(self, path: Trajectory) -> Floats:
        """Carried from its frame's recorded pose onto the LiDAR's corrected path."""
        lidar_from_camera = invert(self.frame.world_from_lidar) @ self.shot.world_from_camera
        return np.asarray(path.at(self.frame.time_s) @ lidar_from_camera)

    def geometry(self) -> object:
        """For a cache's key, like the next."""
        return self.shot.time_s, self.shot.world_from_camera, identity.of_camera(self.camera)

    def content(self) -> object:
        with suppress(SimgenError):  # the fit will tell of it
            if self.shot.file is not None:
                return hashlib.sha256(read_bytes(self.shot.file)).hexdigest()
            if self.shot.load is not None:
                return self.shot.load().colour
        return None


def image_refs(frames: Sequence[Frame], cameras: Sequence[Camera]) -> list[ImageRef]:
    """These cameras' images, in time order. Held-out ones have no loader, and are not listed."""
    named = {camera.name: camera for camera in cameras}
    shots = ((frame, shot) for frame in frames for shot in frame.shots if shot.load)
    return [
        ImageRef(frame, shot, named[shot.camera]) for frame, shot in shots if shot.camera in named
    ]
