"""Pose refinement: point-to-plane alignment of all scans of a stretch at once.

Each scan is matched to several others by projecting its flat points into their range images. One
Gauss-Newton system then moves every pose, held softly by the recorded motion wherever the scene
constrains too little, as along a motorway.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from simgen.arrays import Floats
from simgen.jit import kernel, parallel_for
from simgen.log.poses import Trajectory, assemble, invert
from simgen.sensors.lidar import Lidar

# Each round's robust scale, and how many scans apart the pairs are.
_ROUNDS = (
    *[(0.5, (1,))] * 2,
    *[(0.2, (1, 2))] * 3,
    *[(0.08, (1, 2, 3, 5))] * 3,
    *[(0.04, (1, 2, 3, 5, 8))] * 4,
)
_PROBES = 3000  # flat points that each scan offers
_PROBE_SIGMA_M = 0.15  # far above the range noise, because neighbouring points err together
# Trust in the recorded poses: x, y, z in metres, then radians. Some logs record no height at all.
_STEP_SIGMA = np.array([0.05, 0.05, 1.0, 0.01, 0.01, 0.005])
_POSE_SIGMA = np.array([1.0, 1.0, 100.0, 0.02, 0.02, 0.05])


@dataclass(frozen=True, eq=False)
class Surfaces:
    """The flat, still parts of one scan, in its LiDAR's frame."""

    points_m: Floats  # (R, C, 3) float32
    normals: Floats  # (R, C, 3) float32, zero where the pixel is of no use
    origins_m: Floats  # (C, 3) float32

    def probes(self, up: Floats) -> Floats:
        """(P, 6) points and normals. Far points and walls are rarer and say more, so weigh more."""
        flat = self.normals.any(axis=-1)
        points_m, normals = self.points_m[flat], self.normals[flat]
        weight = np.linalg.norm(points_m, axis=1).clip(max=30) * (3 - 2 * np.abs(normals @ up))
        total = np.cumsum(weight, dtype=float)
        chosen = np.searchsorted(total, np.linspace(0, total[-1], _PROBES)) if len(total) else []
        return np.asarray(np.c_[points_m, normals][np.unique(chosen).astype(int)])


def refine_poses(
    scans: Sequence[Surfaces], recorded: Floats, settled: Floats, lidar: Lidar
) -> Floats:
    """(N, 4, 4) `world_from_lidar`. The first scans keep the `settled` poses of an earlier call."""
    count, fixed = len(scans), len(settled)
    correction = np.zeros((count, 6))
    if fixed:
        correction[:fixed] = _correction(recorded[:fixed], settled)
        correction[fixed:] = correction[fixed - 1]
    step = np.diff(np.eye(count), axis=0)
    prior = np.kron(step.T @ step, np.diag(_STEP_SIGMA**-2.0))
    prior += np.kron(np.eye(count), np.diag(_POSE_SIGMA**-2.0))
    probes = [scan.probes(lidar.up) for scan in scans]
    free = slice(6 * fixed, None)
    for scale_m, gaps in _ROUNDS:
        pairs = [(i, i + gap) for gap in gaps for i in range(max(0, fixed - gap), count - gap)]
        pairs += [(j, i) for i, j in pairs]
        poses = _corrected(recorded, correction)
        hessian, gradient = _alignment(scans, probes, poses, pairs, lidar, scale_m)
        hessian, gradient = hessian + prior, gradient + prior @ correction.ravel()
        correction[fixed:] -= np.linalg.solve(hessian[free, free], gradient[free]).reshape(-1, 6)
    return _corrected(recorded, correction)


def spread_corrections(path: Trajectory, times_s: Floats, refined: Floats) -> Trajectory:
    """The whole path, with corrections interpolated between the poses that were refined."""
    correction = _correction(path.at(times_s), refined)
    as_poses = assemble(Rotation.from_rotvec(correction[:, 3:]).as_matrix(), correction[:, :3])
    between = Trajectory(times_s, as_poses).at(path.times_s.clip(times_s[0], times_s[-1]))
    rotation = between[:, :3, :3] @ path.poses[:, :3, :3]
    return Trajectory(path.times_s, assemble(rotation, path.poses[:, :3, 3] + between[:, :3, 3]))


def _corrected(poses: Floats, correction: Floats) -> Floats:
    """Translate each pose and rotate it in place, by (N, 6) amounts along the world's axes."""
    rotation = Rotation.from_rotvec(correction[:, 3:]).as_matrix() @ poses[:, :3, :3]
    return assemble(rotation, poses[:, :3, 3] + correction[:, :3])


def _correction(before: Floats, after: Floats) -> Floats:
    rotation = Rotation.from_matrix((after @ invert(before))[:, :3, :3]).as_rotvec()
    return np.asarray(np.c_[after[:, :3, 3] - before[:, :3, 3], rotation])


def _alignment(
    scans: Sequence[Surfaces],
    probes: Sequence[Floats],
    poses: Floats,
    pairs: list[tuple[int, int]],
    lidar: Lidar,
    scale_m: float,
) -> tuple[Floats, Floats]:
    """The Gauss-Newton matrix and gradient of all pairs' distances, over the 6N corrections."""
    moments = np.zeros((len(pairs), 7, 7))
    beams = np.c_[np.tan(lidar.elevation_rad), lidar.height_m]
    inverses = invert(poses)

    def match(start: int, stop: int) -> None:
        for (i, j), out in zip(pairs[start:stop], moments[start:stop], strict=True):
            target = scans[j].points_m, scans[j].normals, scans[j].origins_m
            view = beams, lidar.timing.start_azimuth_rad, lidar.timing.revolution_rad
            _match(probes[i], inverses[j] @ poses[i], *target, *view, scale_m, out)

    parallel_for(match, len(pairs), grain=16)
    hessian, gradient = np.zeros((6 * len(scans),) * 2), np.zeros(6 * len(scans))
    for (i, j), moment in zip(pairs, moments / _PROBE_SIGMA_M**2, strict=True):
        # The kernel's unknown is the source's motion in the target's frame.
        into_target = np.kron(np.eye(2), inverses[j, :3, :3])
        lever = np.eye(6)
        lever[:3, 3:] = np.cross(np.eye(3), poses[i, :3, 3] - poses[j, :3, 3])
        jacobian = into_target @ np.c_[lever, -np.eye(6)]
        places = np.r_[6 * i : 6 * i + 6, 6 * j : 6 * j + 6]
        hessian[np.ix_(places, places)] += jacobian.T @ moment[:6, :6] @ jacobian
        gradient[places] += jacobian.T @ moment[:6, 6]
    return hessian, gradient


@kernel
def _match(
    probes: Floats,
    target_from_source: Floats,
    points_m: Floats,
    normals: Floats,
    origins_m: Floats,
    beams: Floats,
    start_azimuth_rad: float,
    revolution_rad: float,
    scale_m: float,
    moment: Floats,
) -> None:
    """Add up the weighted outer products of each match's (Jacobian, distance)."""
    rings, columns = points_m.shape[:2]
    p, n, row = np.empty(3), np.empty(3), np.empty(7)
    for probe in probes:
        for a in range(3):
            p[a], n[a] = target_from_source[a, 3], 0.0
            for b in range(3):
                p[a] += target_from_source[a, b] * probe[b]
                n[a] += target_from_source[a, b] * probe[3 + b]
        column = columns // 2
        for _ in range(2):  # the column sets the origin, and the origin the column
            x, y = p[0] - origins_m[column, 0], p[1] - origins_m[column, 1]
            phase = (math.atan2(y, x) - start_azimuth_rad) / revolution_rad
            column = int((phase + 2) * columns + 0.5) % columns
        distance_m, z = math.hypot(x, y), p[2] - origins_m[column, 2]
        ring, miss_m = 0, math.inf
        for r in range(rings):
            off_m = abs(beams[r, 0] * distance_m + beams[r, 1] - z)
            if off_m < miss_m:
                ring, miss_m = r, off_m
        agreement = gap_m2 = error_m = 0.0
        for a in range(3):
            gap_m = p[a] - points_m[ring, column, a]
            row[a] = (n[a] + normals[ring, column, a]) / 2  # the mean normal cancels curvature
            agreement += n[a] * normals[ring, column, a]
            gap_m2 += gap_m**2
            error_m += row[a] * gap_m
        if not (agreement > 0.85 and gap_m2 < (8 * scale_m + 0.04 * distance_m) ** 2):
            continue
        for a in range(3):
            row[3 + a] = p[(a + 1) % 3] * row[(a + 2) % 3] - p[(a + 2) % 3] * row[(a + 1) % 3]
        row[6] = error_m
        weight = 1 / (1 + (error_m / scale_m) ** 2) ** 2
        for a in range(7):
            for b in range(7):
                moment[a, b] += weight * row[a] * row[b]
