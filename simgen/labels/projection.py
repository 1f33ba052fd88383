"""Pseudo-labels: projecting a scan's points into an image's labels."""

from typing import Protocol

import cv2
import numpy as np

from simgen.arrays import Floats, Ints
from simgen.log.camera import Camera
from simgen.log.images import ImageRef
from simgen.log.log import Log
from simgen.log.poses import invert, transform
from simgen.world.classes import PseudoLabels
from simgen.world.protocol import NO_LABEL

_CELL_RAD = 0.01  # of the depth buffer
_OCCLUDED_M, _OCCLUDED_SHARE = 1.0, 0.25  # a point this far behind its neighbours may be hidden


class Labeller(Protocol):
    """What gives a log's images their labels."""

    name: str

    def covers(self, log: Log, image: ImageRef) -> bool: ...

    def key(self, log: Log, image: ImageRef) -> object:
        """All that its labels follow from."""

    def labels(self, log: Log, image: ImageRef) -> Ints:
        """(h, w) uint16 of any size, or NO_LABEL. Raises `SimgenError` if a file is unreadable."""


def project_labels(
    points_m: Floats, labels: Ints, camera: Camera, world_from_camera: Floats
) -> PseudoLabels:
    """For those of the world's points that the camera sees. A z-buffer drops occluded ones."""
    own_m = transform(invert(world_from_camera), points_m)
    place = (camera.project(own_m) + 0.5) / camera.size_px  # from 0 to 1
    within = ((place >= 0) & (place < 1)).all(axis=1)
    points_m, place, depth_m = points_m[within], place[within], own_m[within, 0]
    cells = np.ceil(np.divide(camera.size_px, camera.focal_px) / _CELL_RAD).astype(int)
    cell, nearest_m = tuple((place * cells).astype(int).T), np.full(cells, 1e9, np.float32)
    np.minimum.at(nearest_m, cell, depth_m)
    nearest_m = cv2.erode(nearest_m, np.ones((3, 1)))[cell]  # across only: roads recede upwards
    column, row = (place * labels.shape[::-1]).astype(int).T
    label = labels[row, column]
    kept = (depth_m < (1 + _OCCLUDED_SHARE) * nearest_m + _OCCLUDED_M) & (label != NO_LABEL)
    return PseudoLabels(points_m[kept], label[kept]).thinned()
