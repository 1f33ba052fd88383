"""Boxes seen from above."""

from dataclasses import dataclass

import numpy as np

from simgen.arrays import Bools, Floats
from simgen.log.log import Rig
from simgen.log.poses import pose, yaw_of

_EGO_SIZE_M = np.array([4.9, 2.0, 1.6])  # logs do not record it: a large car
_EGO_AHEAD_M = 0.3  # from the LiDAR to the vehicle's middle


@dataclass(frozen=True, eq=False)
class Footprints:
    """Rectangles, in arrays of any shape that broadcast against each other."""

    centre_m: Floats  # (..., 2)
    yaw_rad: Floats  # (...)
    half_m: Floats  # (..., 2) half the length and width

    @classmethod
    def of(cls, world_from_box: Floats, size_m: Floats) -> "Footprints":
        return cls(world_from_box[..., :2, 3], yaw_of(world_from_box), size_m[..., :2] / 2)

    @classmethod
    def of_ego(cls, world_from_ego: Floats, rig: Rig) -> "Footprints":
        ego_from_middle = pose((rig.ego_from_lidar[0, 3] + _EGO_AHEAD_M, 0.0, 0.0))
        return cls.of(world_from_ego @ ego_from_middle, _EGO_SIZE_M)

    def grown(self, margin_m: float) -> "Footprints":
        return Footprints(self.centre_m, self.yaw_rad, self.half_m + margin_m)

    def overlap(self, other: "Footprints") -> Bools:
        """Two rectangles overlap unless a gap shows along one of their four sides."""
        reach_m = _length(self.half_m) + _length(other.half_m)
        near = np.asarray(_length(other.centre_m - self.centre_m) < reach_m)
        if near.any():
            a, b = self._where(near), other._where(near)
            near[near] = ~(a._separates(b) | b._separates(a))
        return near

    def points_m(self, spacing_m: float) -> Floats:
        """(..., K, 2) a lattice over each rectangle, edges included."""
        largest_m = self.half_m.reshape(-1, 2).max(axis=0, initial=0.0)
        along, across = (np.linspace(-1, 1, int(2 * half / spacing_m) + 2) for half in largest_m)
        x_m = self.half_m[..., :1] * np.repeat(along, len(across))
        y_m = self.half_m[..., 1:] * np.tile(across, len(along))
        cos, sin = np.cos(self.yaw_rad)[..., None], np.sin(self.yaw_rad)[..., None]
        turned_m = np.stack([cos * x_m - sin * y_m, sin * x_m + cos * y_m], -1)
        return np.asarray(self.centre_m[..., None, :] + turned_m)

    def _where(self, chosen: Bools) -> "Footprints":
        pairs = (*chosen.shape, 2)
        return Footprints(
            np.broadcast_to(self.centre_m, pairs)[chosen],
            np.broadcast_to(self.yaw_rad, chosen.shape)[chosen],
            np.broadcast_to(self.half_m, pairs)[chosen],
        )

    def _separates(self, other: "Footprints") -> Bools:
        (x_m, y_m), turn_rad = (other.centre_m - self.centre_m).T, other.yaw_rad - self.yaw_rad
        cos, sin = np.cos(self.yaw_rad), np.sin(self.yaw_rad)
        straight, across = np.abs(np.cos(turn_rad)), np.abs(np.sin(turn_rad))
        length_m, width_m = other.half_m.T
        ahead_m = np.abs(cos * x_m + sin * y_m) - straight * length_m - across * width_m
        aside_m = np.abs(cos * y_m - sin * x_m) - across * length_m - straight * width_m
        return np.asarray((ahead_m > self.half_m[:, 0]) | (aside_m > self.half_m[:, 1]))


def _length(vectors: Floats) -> Floats:
    return np.asarray(np.hypot(vectors[..., 0], vectors[..., 1]))
