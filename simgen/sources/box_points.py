"""How well boxes hold the points of one scan."""

from dataclasses import dataclass

import numpy as np

from simgen.arrays import Bools, Floats, Ints
from simgen.log.level import levelling
from simgen.log.log import Frame
from simgen.log.poses import invert, rotate, transform
from simgen.sources.box_corrections import BoxValues
from simgen.world.heights import RAISED_M, heights_m

_NEAR_M = 40.0  # farther boxes have too few points to be judged
_EGO_M = 2.0
_MOST_BOXES = 48  # the nearest of a frame
_VOXEL_M = 0.12
_TOLERANCE_M, _BESIDE_M = 0.1, 0.7  # from a box's faces
_SMALL_M = 1.2  # a smaller object may have no raised points
_FEWEST_POINTS = 8
_MOST_RAYS = 12_000


@dataclass(frozen=True, eq=False)
class ScanPoints:
    """With the world's axes, and the LiDAR at the origin."""

    origin_m: Floats  # (3,) in the world
    up: Floats  # (3,) the vehicle's
    all_m: Floats  # (N, 3)
    raised_m: Floats  # (M, 3) those near and above the ground, one in a voxel, in order of x

    @classmethod
    def of(cls, frame: Frame, lidar_up: Floats) -> "ScanPoints":
        all_m = rotate(frame.world_from_lidar, frame.scan(labels=False).points_m.astype(float))
        range_m = np.linalg.norm(all_m, axis=1)
        near_m = all_m[(range_m > _EGO_M) & (range_m < _NEAR_M + 10)]
        voxels = np.floor(near_m / _VOXEL_M).astype(np.int64) @ [1 << 24, 1 << 12, 1]
        near_m = near_m[np.unique(voxels, return_index=True)[1]]
        up = rotate(frame.world_from_lidar, lidar_up)
        raised_m = near_m[heights_m(rotate(levelling(up), near_m)) > RAISED_M]
        raised_m = np.asfortranarray(raised_m[np.argsort(raised_m[:, 0])])
        return cls(frame.world_from_lidar[:3, 3], up, all_m, raised_m)

    def held(self, boxes: BoxValues) -> Floats:
        """(N,) for each box, the share that it holds of the raised points in it and just beside it.

        What another box holds is not beside it. NaN where a box is far or has too few such points.
        """
        poses, shares = self._centred(boxes), np.full(len(boxes.poses), np.nan)
        range_m = np.linalg.norm(poses[:, :3, 3], axis=1)
        boxed, around = np.zeros(len(self.raised_m), bool), {}
        for at in np.argsort(range_m)[: min(_MOST_BOXES, (range_m < _NEAR_M).sum())]:
            near, outside_m = self._around(poses[at], boxes.sizes[at])
            inside = near[outside_m < _TOLERANCE_M]
            # Boxes that lie on top of each other cannot all be right.
            own = 0 if boxed[inside].sum() > 0.9 * len(inside) else len(inside)
            boxed[inside], around[at] = True, (own, len(inside), near[outside_m < _BESIDE_M])
        for at, (own, count, near) in around.items():
            if (total := count + (~boxed[near]).sum()) >= _FEWEST_POINTS:
                shares[at] = own / total
        return shares

    def holds_any(self, boxes: BoxValues) -> bool:
        """Of all the points, far ones and the ground's too."""
        poses = self._centred(boxes)
        order = np.argsort(np.linalg.norm(poses[:, :3, 3], axis=1))
        return any(
            (abs(transform(invert(poses[at]), self.all_m)) <= boxes.sizes[at] / 2).all(axis=1).any()
            for at in order[:_MOST_BOXES]
        )

    def seen_through(self, boxes: BoxValues, wanted: Bools) -> Bools:
        """Which of the wanted boxes are empty although rays pass through their middle."""
        poses, through = self._centred(boxes), np.zeros(len(wanted), bool)
        ends_m = self.all_m[:: 1 + len(self.all_m) // _MOST_RAYS]
        range_m = np.linalg.norm(poses[:, :3, 3], axis=1)
        chosen = np.flatnonzero(wanted & (range_m < _NEAR_M) & (boxes.sizes.max(axis=1) > _SMALL_M))
        for at in chosen[np.argsort(range_m[chosen])[:_MOST_BOXES]]:
            if (self._around(poses[at], boxes.sizes[at])[1] < _TOLERANCE_M).any():
                continue
            box_from_scan, half_m = invert(poses[at]), 0.4 * boxes.sizes[at]
            beyond = np.einsum("ij,j", ends_m, poses[at, :3, 3]) > range_m[at] ** 2
            start_m, steps_m = box_from_scan[:3, 3], rotate(box_from_scan, ends_m[beyond])
            with np.errstate(divide="ignore", invalid="ignore"):  # the slab method
                low, high = (-half_m - start_m) / steps_m, (half_m - start_m) / steps_m
            enters, leaves = np.minimum(low, high).max(axis=1), np.maximum(low, high).min(axis=1)
            through[at] = ((enters > 0) & (enters < leaves) & (leaves < 1)).sum() >= _FEWEST_POINTS
        return through

    def _around(self, scan_from_box: Floats, size_m: Floats) -> tuple[Ints, Floats]:
        """The raised points near a box, and how far each lies outside its faces."""
        centre_m = scan_from_box[:3, 3]
        reach_m = abs(scan_from_box[:2, :3]) @ (size_m / 2 + _BESIDE_M)
        first, end = self.raised_m[:, 0].searchsorted(centre_m[0] + [-reach_m[0], reach_m[0]])
        near = first + (abs(self.raised_m[first:end, 1] - centre_m[1]) < reach_m[1]).nonzero()[0]
        local_m = scan_from_box[:3, :3].T @ (self.raised_m[near] - centre_m).T
        return near, (abs(local_m) - size_m[:, None] / 2).max(axis=0)

    def _centred(self, boxes: BoxValues) -> Floats:
        poses = boxes.poses.copy()
        poses[:, :3, 3] -= self.origin_m
        return poses
