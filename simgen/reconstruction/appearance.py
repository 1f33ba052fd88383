"""Fitting one block's colours to the log's images, and the cache entry that holds them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from simgen import progress
from simgen.arrays import Array, Floats
from simgen.assets.asset import Asset
from simgen.cameras.fit import MOST_PIXELS, fit_colour
from simgen.cameras.light import Sun
from simgen.cameras.photo import Photo, View, resized
from simgen.cameras.radiance import Radiance
from simgen.cameras.snapshot import Snapshot
from simgen.errors import SimgenError
from simgen.jit import parallel_map
from simgen.log.camera import Camera
from simgen.log.images import ImageRef, image_refs
from simgen.log.log import Frame, Log
from simgen.log.poses import Trajectory
from simgen.reconstruction import serialise
from simgen.reconstruction.block import FittedBlock
from simgen.storage.cache import Arrays, key_of, under
from simgen.world.protocol import Quality


@dataclass(frozen=True, eq=False)
class Exposures:
    """What the fit found for each of a block's N images."""

    cameras: Array  # (N,) names
    times_s: Floats  # (N,)
    gains: Floats  # (N, 3)
    recorded_from_true: Floats  # (N, 4, 4)

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> "Exposures":
        cameras = np.array(serialise.unpack(arrays["cameras"]))
        return cls(cameras, arrays["times_s"], arrays["gains"], arrays["recorded_from_true"])

    def gain(self, camera: str, time_s: float) -> Floats:
        """Between those of the images before and after. A new camera gets the mean of all."""
        if not (own := self.cameras == camera).any():
            return np.ones(3)
        return np.array([np.interp(time_s, self.times_s[own], g) for g in self.gains[own].T])

    def correction(self, camera: str, time_s: float) -> Floats:
        """(4, 4) `recorded_from_true`, likewise."""
        if not (own := self.cameras == camera).any():
            return np.eye(4)
        times_s = self.times_s[own]
        path = Trajectory(times_s, self.recorded_from_true[own])
        return path.at(np.clip(time_s, times_s[0], times_s[-1]))


class AppearanceFit:
    """The images that bear on what the `wanted` cameras will see, at the size that those need."""

    def __init__(
        self, log: Log, frames: Sequence[Frame], wanted: Sequence[Camera], quality: Quality
    ) -> None:
        # If no real camera looks their way, the light and the sky still come from somewhere.
        real = [c for c in log.rig.cameras if any(_overlap(c, other) for other in wanted)]
        self._name, self._quality = log.name, quality
        self._images = image_refs(frames, real or log.rig.cameras)
        focal_px = max(camera.focal_px[0] for camera in wanted)
        scales = np.array([min(1.0, focal_px / p.camera.focal_px[0]) for p in self._images])
        pixels = scales**2 @ [np.prod(p.camera.size_px) for p in self._images]
        scales *= min(1.0, np.sqrt(MOST_PIXELS[quality] / max(pixels, 1)))
        self._cameras = [p.camera.scaled(s) for p, s in zip(self._images, scales, strict=True)]
        self.pixels = sum(int(np.prod(camera.size_px)) for camera in self._cameras)

    def key(self) -> str:
        def key(image: ImageRef) -> str:
            return key_of(image.content(), image.geometry())

        return key_of(
            list(parallel_map(key, self._images)), [camera.size_px for camera in self._cameras]
        )

    def fit(self, block: FittedBlock, assets: Sequence[Asset], path: Trajectory) -> Arrays:
        def photo(number: int) -> Photo | None:
            own, camera = self._images[number], self._cameras[number]
            assert own.shot.load is not None
            try:
                colour = resized(own.shot.load().colour, camera)
            except SimgenError as error:
                progress.logger.warning("%s This image is left out.", error)
                return None
            return Photo(View(camera, own.world_from_camera(path), own.shot.time_s), colour)

        def snapshot_at(time_s: float) -> Snapshot:
            return Snapshot(block.background, block.ground, block.actors, time_s)

        count = len(self._images)
        read = progress.counted(parallel_map(photo, range(count)), "Reading images", count)
        if not (photos := [photo for photo in read if photo]):
            raise SimgenError(
                f"{self._name}: a stretch of it has no image that can be read, so there are no "
                "colours to fit. Download its images, narrow `frames`, or remove `sensor.cameras`."
            )
        tracks = {a.name.removeprefix(f"{self._name}/"): a.centre_m for a in assets}
        centres_m = {track: centre_m for track, centre_m in tracks.items() if centre_m is not None}
        fitted = fit_colour(photos, snapshot_at, self._quality, centres_m)
        exposures = {
            "cameras": serialise.pack([photo.view.camera.name for photo in photos]),
            "times_s": np.array([photo.view.time_s for photo in photos]),
            "gains": fitted.gains,
            "recorded_from_true": fitted.recorded_from_true,
        }
        sun = {"sun": np.r_[fitted.sun.towards, fitted.sun.strength]}
        arrays = under("exposures", exposures) | under("radiance", fitted.radiance.arrays() | sun)
        arrays["paints/count"] = np.array(len(fitted.paints))  # a group cannot be empty
        for number, track in enumerate(tracks):
            if paint := fitted.paints.get(track):
                arrays |= under(f"paints/{number}", paint.arrays())
        return arrays


def radiance_from(arrays: Mapping[str, Array], tracks: Sequence[str]) -> tuple[Radiance, Sun]:
    sun = Sun(arrays["sun"][:3].astype(np.float32), float(arrays["sun"][3]))
    return Radiance.from_arrays(arrays, tracks), sun


def _overlap(a: Camera, b: Camera) -> bool:
    apart_rad = np.arccos(np.clip(a.ego_from_camera[:3, 0] @ b.ego_from_camera[:3, 0], -1, 1))
    return bool(apart_rad < (a.fov_rad + b.fov_rad) / 2)
