"""Camera pose refinement against the LiDAR's geometry, by robust least squares.

An image that is warped onto its neighbour by the LiDAR's depth should match it. The residual
optical flow is linear in the errors of the two poses, and all pairs are solved together. Each
camera has one extrinsics error, and each image a small one of its own.
"""

from collections.abc import Sequence

import cv2
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from simgen.arrays import Floats
from simgen.cameras.photo import Thumbnail, Warp
from simgen.jit import parallel_map
from simgen.log.poses import pose

# How far off poses are expected to be: forward, left and up in metres, then roll, pitch and yaw.
_MOUNT_ERROR = np.array([0.05, 0.03, 0.03, 0.005, 0.005, 0.005])
_IMAGE_ERROR = np.array([0.03, 0.02, 0.02, 0.003, 0.003, 0.003])
_FLOW_ERROR_PX = 0.3
# A pair's matches share errors, and count as this many.
_MAX_MATCHES, _EFFECTIVE_MATCHES = 1500, 100
_MIN_CONTRAST = 0.01  # between neighbouring pixels
_ROUNDS = 5


def pose_errors(thumbnails: Sequence[Thumbnail], neighbours: Sequence[Sequence[int]]) -> Floats:
    """(N, 4, 4) `recorded_from_true` for each image."""
    names = sorted({thumbnail.view.camera.name for thumbnail in thumbnails})
    mount_of = [
        len(thumbnails) + names.index(thumbnail.view.camera.name) for thumbnail in thumbnails
    ]
    pairs = [(own, other) for own, others in enumerate(neighbours) for other in others]
    equations = list(
        parallel_map(lambda p: _equations(Warp(thumbnails[p[0]], thumbnails[p[1]])), pairs)
    )
    expected = np.array([_IMAGE_ERROR] * len(thumbnails) + [_MOUNT_ERROR] * len(names))
    errors = np.zeros_like(expected)
    for _ in range(_ROUNDS):
        normal, right_side = np.diag(expected.ravel() ** -2.0), np.zeros(expected.size)
        for (own, other), (jacobian, flow_px) in zip(pairs, equations, strict=True):
            unknowns = (6 * np.array([[own], [other], [mount_of[own]]]) + np.arange(6)).ravel()
            residual_px = flow_px - np.einsum("nk,k", jacobian, errors.ravel()[unknowns])
            # Cauchy loss.
            weight = _EFFECTIVE_MATCHES / _MAX_MATCHES / (_FLOW_ERROR_PX**2 + residual_px**2)
            weighted = jacobian * weight[:, None]
            normal[np.ix_(unknowns, unknowns)] += np.einsum("na,nb", weighted, jacobian)
            right_side[unknowns] += np.einsum("na,n", weighted, flow_px)
        errors = spsolve(sparse.csc_array(normal), right_side).reshape(-1, 6)
    errors = errors[: len(thumbnails)] + errors[mount_of]
    return pose(errors[:, :3], errors[:, 5], errors[:, 4], errors[:, 3])


def _equations(warp: Warp) -> tuple[Floats, Floats]:
    """(K,) flow across edges, and (K, 18) its Jacobian by the own, other and mount errors."""
    own, inverse_depth = warp.own, warp.own.inverse_depth
    column, row, theirs = warp.reproject(inverse_depth)
    flow_px = warp.flow_px(inverse_depth)
    # Flow is only known across an edge, and the depth must be smooth there.
    slope = np.stack(np.gradient(cv2.blur(own.colour.mean(axis=-1), (3, 3)))[::-1], axis=-1)
    contrast, rough = (
        np.linalg.norm(slope, axis=-1),
        np.abs(cv2.Laplacian(inverse_depth, cv2.CV_32F)),
    )
    stretch = np.stack([np.stack(np.gradient(a)[::-1], axis=-1) for a in (column, row)], axis=-2)
    usable = (
        (contrast > _MIN_CONTRAST) & (rough < 0.05 * inverse_depth) & np.isfinite(flow_px[..., 0])
    )
    usable &= np.isfinite(stretch).all(axis=(-1, -2))
    usable[usable] = np.linalg.det(stretch[usable]) > 0.2
    at = tuple(np.argwhere(usable)[:: 1 + usable.sum() // _MAX_MATCHES].T)
    across = slope[at] / contrast[at][:, None]
    by_own = -_pose_jacobian(own, at[1], at[0], inverse_depth[at])
    by_other = np.linalg.solve(
        stretch[at], _pose_jacobian(warp.other, column[at], row[at], theirs[at])
    )
    jacobian = np.concatenate([by_own, by_other, by_own + by_other], axis=-1)
    return np.einsum("na,nak->nk", across, jacobian), np.einsum("na,na->n", across, flow_px[at])


def _pose_jacobian(
    thumbnail: Thumbnail, column: Floats, row: Floats, inverse_depth: Floats
) -> Floats:
    """(K, 2, 6) the Jacobian of pixel positions by the camera's translation and rotation."""
    (fx, fy), (cx, cy) = thumbnail.view.camera.focal_px, thumbnail.view.camera.centre_px
    y, z, zero = (cx - column) / fx, (cy - row) / fy, np.zeros(len(row))
    across = [-y * inverse_depth, inverse_depth, zero, -z, -y * z, 1 + y * y]
    down = [-z * inverse_depth, zero, inverse_depth, y, -1 - z * z, y * z]
    return np.stack([fx * np.stack(across, axis=-1), fy * np.stack(down, axis=-1)], axis=1)
