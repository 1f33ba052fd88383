"""Track refinement: nudging each box until the object's points of all frames lie on one shape."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.spatial import cKDTree

from simgen.actors.track import Track
from simgen.arrays import Floats
from simgen.log.poses import Trajectory, invert, pose, transform

_FEWEST_POINTS, _MOST_POINTS = 6, 300  # of one view
_NEIGHBOURS = 10
_SAME_TURN_S = 0.055
_BLEND = 0.35  # from an unread frame's own box towards where its neighbours put it
_POINT_SIGMA_M = 0.2
_BOX_SIGMA = np.array([0.3, 0.2, 0.1, 0.04])  # trust in a box: x, y, z in metres, then yaw


def align_views(views_m: Sequence[Floats]) -> Floats:
    """(V, 4, 4) `aligned_from_box` for V views' points, each in its own box's frame."""
    shifts = np.zeros((len(views_m), 4))
    usable = [index for index, view_m in enumerate(views_m) if len(view_m) >= _FEWEST_POINTS]
    if len(usable) < 3:
        return _as_poses(shifts)
    thinned = [views_m[i][:: -(-len(views_m[i]) // _MOST_POINTS)] for i in usable]
    view = np.repeat(usable, [len(points_m) for points_m in thinned])
    recorded_m = np.concatenate(thinned).astype(float)
    for scale_m in (0.25, 0.2, 0.15, 0.1, 0.07, 0.05):
        # Each view is matched to the other two thirds, or it would only find itself.
        for third in range(3):
            points_m = transform(_as_poses(shifts)[view], recorded_m)
            mine = np.isin(view, usable[third::3])
            rows = _residuals(points_m[mine], points_m[~mine], scale_m)
            moments = np.zeros((len(views_m), 5, 5))
            np.add.at(moments, view[mine], rows[:, :, None] * rows[:, None])
            own, prior = usable[third::3], _BOX_SIGMA**-2.0
            gradient = moments[own, :4, 4] + prior * shifts[own]
            step = np.linalg.solve(moments[own, :4, :4] + np.diag(prior), gradient[..., None])
            shifts[own] -= step[..., 0]
        shifts[usable] -= shifts[usable].mean(axis=0)  # the shape stays in its box
    return _as_poses(shifts)


def corrected(track: Track, times_s: Floats, aligned_from_box: Floats) -> Track:
    """The track with these corrections, interpolated between their times."""
    knots_s = track.path.times_s
    shifts = np.c_[aligned_from_box[:, :3, 3], np.arcsin(aligned_from_box[:, 1, 0])]
    between = np.stack([np.interp(knots_s, times_s, shift) for shift in shifts.T], axis=1)
    poses = track.path.poses @ invert(_as_poses(between))
    # A box whose scan was not read is as noisy as ever. The refined ones around it know as much.
    seen = np.abs(knots_s[:, None] - times_s).min(axis=1) < _SAME_TURN_S
    for knot in np.flatnonzero(~seen[1:-1] & seen[:-2] & seen[2:]) + 1:
        expected_m = CubicSpline(knots_s[seen], poses[seen, :3, 3])(knots_s[knot])
        poses[knot, :3, 3] += _BLEND * (expected_m - poses[knot, :3, 3])
    return replace(track, path=Trajectory(knots_s, poses))


def _as_poses(shifts: Floats) -> Floats:
    return pose(shifts[:, :3], shifts[:, 3])


def _residuals(points_m: Floats, others_m: Floats, scale_m: float) -> Floats:
    """(N, 5) weighted rows of Jacobian and distance, from each point to the others' local plane."""
    gaps_m, nearest = cKDTree(others_m).query(points_m, _NEIGHBOURS)
    patches_m = others_m[nearest]
    centres_m = patches_m.mean(axis=1)
    spread_m = patches_m - centres_m[:, None]
    normal = np.linalg.eigh(np.einsum("nki,nkj->nij", spread_m, spread_m))[1][..., 0]
    error_m = np.sum(normal * (points_m - centres_m), axis=1)
    turning = normal[:, 1] * points_m[:, 0] - normal[:, 0] * points_m[:, 1]
    weight = (gaps_m[:, 0] < 0.15 + 2 * scale_m) / (1 + (error_m / scale_m) ** 2) / _POINT_SIGMA_M
    return np.asarray(np.c_[normal, turning, error_m] * weight[:, None])
