"""Refining the cameras' poses against the LiDAR's street.

An image that is warped onto its neighbour by the LiDAR's depth should lie still. The optical flow
that is left is linear in the errors of the two poses, and all pairs are solved together. Each
camera has one error in its mounting, and each image a small one of its own.
"""

from collections.abc import Sequence

import cv2
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from simgen.arrays import Floats
from simgen.cameras.photo import Sketch, Warp
from simgen.jit import parallel_map
from simgen.log.poses import pose

# How far off poses are expected to be: forward, left and up in metres, then roll, pitch and yaw.
_MOUNT_ERROR = np.array([0.05, 0.03, 0.03, 0.005, 0.005, 0.005])
_IMAGE_ERROR = np.array([0.03, 0.02, 0.02, 0.003, 0.003, 0.003])
_FLOW_ERROR_PX = 0.3
_MOST_MATCHES, _WORTH = 1500, 100  # a pair's matches share errors, and count as this many
_LEAST_CONTRAST = 0.01  # between neighbouring pixels
_ROUNDS = 5


def pose_errors(sketches: Sequence[Sketch], neighbours: Sequence[Sequence[int]]) -> Floats:
    """(N, 4, 4) `recorded_from_true` for each image."""
    names = sorted({sketch.view.camera.name for sketch in sketches})
    mount_of = [len(sketches) + names.index(sketch.view.camera.name) for sketch in sketches]
    pairs = [(own, other) for own, others in enumerate(neighbours) for other in others]
    equations = list(
        parallel_map(lambda p: _equations(Warp(sketches[p[0]], sketches[p[1]])), pairs)
    )
    expected = np.array([_IMAGE_ERROR] * len(sketches) + [_MOUNT_ERROR] * len(names))
    errors = np.zeros_like(expected)
    for _ in range(_ROUNDS):
        normal, pull = np.diag(expected.ravel() ** -2.0), np.zeros(expected.size)
        for (own, other), (by_poses, flow_px) in zip(pairs, equations, strict=True):
            unknowns = (6 * np.array([[own], [other], [mount_of[own]]]) + np.arange(6)).ravel()
            left_px = flow_px - np.einsum("nk,k", by_poses, errors.ravel()[unknowns])
            weight = _WORTH / _MOST_MATCHES / (_FLOW_ERROR_PX**2 + left_px**2)  # Cauchy's
            weighted = by_poses * weight[:, None]
            normal[np.ix_(unknowns, unknowns)] += np.einsum("na,nb", weighted, by_poses)
            pull[unknowns] += np.einsum("na,n", weighted, flow_px)
        errors = spsolve(sparse.csc_array(normal), pull).reshape(-1, 6)
    errors = errors[: len(sketches)] + errors[mount_of]
    return pose(errors[:, :3], errors[:, 5], errors[:, 4], errors[:, 3])


def _equations(warp: Warp) -> tuple[Floats, Floats]:
    """(K,) flow across edges, and (K, 18) how it follows the own, the other and the mount error."""
    own, nearness = warp.own, warp.own.nearness
    column, row, theirs = warp.landing(nearness)
    flow_px = warp.flow_px(nearness)
    # Flow is only known across an edge, and the depth must be smooth there.
    slope = np.stack(np.gradient(cv2.blur(own.colour.mean(axis=-1), (3, 3)))[::-1], axis=-1)
    contrast, rough = np.linalg.norm(slope, axis=-1), np.abs(cv2.Laplacian(nearness, cv2.CV_32F))
    stretch = np.stack([np.stack(np.gradient(a)[::-1], axis=-1) for a in (column, row)], axis=-2)
    usable = (contrast > _LEAST_CONTRAST) & (rough < 0.05 * nearness) & np.isfinite(flow_px[..., 0])
    usable &= np.isfinite(stretch).all(axis=(-1, -2))
    usable[usable] = np.linalg.det(stretch[usable]) > 0.2
    at = tuple(np.argwhere(usable)[:: 1 + usable.sum() // _MOST_MATCHES].T)
    across = slope[at] / contrast[at][:, None]
    by_own = -_flow_by_pose(own, at[1], at[0], nearness[at])
    by_other = np.linalg.solve(
        stretch[at], _flow_by_pose(warp.other, column[at], row[at], theirs[at])
    )
    by_poses = np.concatenate([by_own, by_other, by_own + by_other], axis=-1)
    return np.einsum("na,nak->nk", across, by_poses), np.einsum("na,na->n", across, flow_px[at])


def _flow_by_pose(sketch: Sketch, column: Floats, row: Floats, nearness: Floats) -> Floats:
    """(K, 2, 6) how points move across and down the image as its camera shifts and turns."""
    (fx, fy), (cx, cy) = sketch.view.camera.focal_px, sketch.view.camera.centre_px
    y, z, zero = (cx - column) / fx, (cy - row) / fy, np.zeros(len(row))
    across = [-y * nearness, nearness, zero, -z, -y * z, 1 + y * y]
    down = [-z * nearness, zero, nearness, y, -1 - z * z, y * z]
    return np.stack([fx * np.stack(across, axis=-1), fy * np.stack(down, axis=-1)], axis=1)
