"""Pixels of the aligned images, from which the sun and the bank's textures are estimated."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np

from simgen.arrays import Floats, Ints
from simgen.assets.paint import PhotoPaint
from simgen.cameras.light import GROUND_ALBEDO, Sun, linear
from simgen.cameras.photo import Photo
from simgen.cameras.radiance import CameraRays
from simgen.cameras.snapshot import Snapshot
from simgen.log.poses import transform
from simgen.world.voxels import Groups

_GROUND_REACH_M, _GROUND_EVERY, _GROUND_CELL_M, _MAX_GROUND = 25.0, 37, 0.4, 3000
_OBJECT_REACH_M, _TEXEL_M = 40.0, 0.04
_MIN_PIXELS = 200


@dataclass(frozen=True, eq=False)
class _Patch:
    """N pixels of one photo."""

    photo: int
    points_m: Floats  # (N, 3)
    colour: Floats  # (N, 3) linear
    width_m: Floats  # (N,) of each pixel


class ColourSamples:
    """Collects pixels of the ground, and of the wanted tracks in their boxes' frames."""

    def __init__(self, tracks: Sequence[str]) -> None:
        self._tracks = set(tracks)
        self._ground: list[_Patch] = []
        self._objects: dict[str, list[_Patch]] = defaultdict(list)

    def add(self, number: int, photo: Photo, snapshot: Snapshot, seen: CameraRays) -> None:
        view, range_m, directions = photo.view, seen.hits.range_m, seen.rays[:, :3]

        def patch(pixels: Ints, own_from_world: Floats) -> _Patch:
            ends_m = transform(
                own_from_world, view.eye_m + directions[pixels] * range_m[pixels, None]
            )
            colour = linear(photo.colour.reshape(-1, 3)[pixels] / np.float32(255))
            width_m = range_m[pixels] / view.camera.focal_px[0]
            return _Patch(number, ends_m.astype(np.float32), colour, width_m)

        pixels = np.flatnonzero((range_m < _GROUND_REACH_M) & (seen.owner < 0))[::_GROUND_EVERY]
        ends_m = view.eye_m + directions[pixels] * range_m[pixels, None]
        pixels = pixels[np.abs(snapshot.ground.above_m(ends_m)) < 0.1]
        self._ground.append(patch(pixels, np.eye(4)))
        for posed in snapshot.posed_actors(view.eye_m, directions):
            if posed.actor.track.id in self._tracks:
                mask = (seen.owner == posed.number) & (range_m < _OBJECT_REACH_M)
                # A silhouette is never exact, and the background would bleed in.
                mask = cv2.erode(mask.reshape(photo.colour.shape[:2]).astype("u1"), np.ones((3, 3)))
                own = patch(np.flatnonzero(mask), posed.box_from_world)
                self._objects[posed.actor.track.id].append(own)

    def sun(self, snapshot: Snapshot, gains: Floats) -> Sun:
        alike = [replace(p, colour=p.colour / linear(gains[p.photo])) for p in self._ground]
        points_m, colour = _merged(alike, _GROUND_CELL_M)
        every = 1 + len(points_m) // _MAX_GROUND
        return Sun.estimate(snapshot, points_m[::every], colour[::every].mean(axis=1))

    def paint(self, track: str, centre_m: Floats) -> PhotoPaint | None:
        """For an asset with this centre in the track's box, or None if it was hardly seen."""
        patches = []
        for patch in self._objects[track]:
            points_m = patch.points_m - centre_m
            points_m[:, 1] = np.abs(points_m[:, 1])
            # Divide out the illumination, so that it can be relit where it is inserted.
            if len(ground := self._ground[patch.photo].colour):
                level = (np.median(ground.mean(axis=1)) + 1e-3) / GROUND_ALBEDO
                patches.append(replace(patch, points_m=points_m, colour=patch.colour / level))
        if sum(len(patch.colour) for patch in patches) < _MIN_PIXELS:
            return None
        return PhotoPaint(*_merged(patches, _TEXEL_M))


def _merged(patches: Sequence[_Patch], cell_m: float) -> tuple[Floats, Floats]:
    """(V, 3) points and colours of voxels. The sharpest pixels of each count the most."""
    points_m = np.concatenate([patch.points_m for patch in patches])
    colour = np.concatenate([patch.colour for patch in patches])
    weights = np.concatenate([patch.width_m for patch in patches])[:, None] ** -4.0
    voxels = Groups.of_voxels(points_m, cell_m)
    return voxels.mean(points_m), voxels.mean(weights * colour) / voxels.mean(weights)
