"""Finding a spinning LiDAR's own frame in a cloud that was saved in another, such as the vehicle's.

Neighbours on a ring have one elevation, but only as seen from the LiDAR's origin and about its spin
axis. Range noise moves a point along its ray, and so does not blur that. The frame is the robust
least-squares fit to such chords. No yaw can be told from them, so the cloud's own is kept.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from simgen.arrays import Floats, Ints
from simgen.log.poses import Trajectory, assemble, invert, transform
from simgen.sensors.beams import contrast
from simgen.sensors.cloud import Cloud
from simgen.sensors.firing import CloudTiming
from simgen.sensors.image import as_fired

_SEEDS = 1500
_NEAREST_M = 3.0
_NEIGHBOURS = 48
_MOST_SHIFT_M = 8.0
_LEVEL_SLOPE = 0.01
_USUAL_SINE, _LEAST_SINE = 0.25, 0.03  # of a ray's elevation
_CERTAIN_SCORE = 0.85  # which no other frame can beat by much
_NUDGE = 1e-5  # for finite differences
_SCALES = (0.3, 0.3, 0.15, 0.15, 0.08, 0.08, 0.04, 0.04, 0.02, 0.02)  # graduated non-convexity
_FINE_SCALES = (0.01, 0.01, 0.005, 0.005, 0.003, 0.003)
_LEVEL_STARTS = [(x_m, 0.0, z_m, 0.0, 0.0) for z_m in (0.0, 1.0, 2.0, 3.0) for x_m in (0.0, 2.0)]
_TILTED_STARTS = [
    (x_m, 0.0, z_m, *tilt_rad)
    for x_m, z_m in ((0.0, 0.0), (1.0, 2.0))
    for tilt_rad in ((0.5, 0), (-0.5, 0), (0, 0.5), (0, -0.5), (np.pi / 2, 0), (0, np.pi / 2))
]


@dataclass(frozen=True, eq=False)
class Chords:
    """From each of S seeds to its K neighbours, the nearest first."""

    index: Ints  # (S, 1 + K) into the cloud, each seed and then its neighbours
    points_m: Floats  # (S, 1 + K, 3)

    @classmethod
    def of(cls, cloud: Cloud) -> "Chords | None":
        far = np.flatnonzero(np.linalg.norm(cloud.points_m, axis=1) > _NEAREST_M)
        if len(far) <= _NEIGHBOURS:
            return None
        seeds = np.random.default_rng(0).permutation(far)[:_SEEDS]
        index = _neighbours(cloud.points_m, seeds)
        if (
            cloud.ring is not None
            and np.mean(cloud.ring[index[:, 1:5].T] == cloud.ring[seeds]) > 0.2
        ):
            index = _neighbours(np.c_[cloud.points_m, 1e3 * cloud.ring], seeds)
        return cls(index, cloud.points_m[index])

    def nearest(self) -> Floats:
        return self.points_m[:, :2]

    def flattest(self, guess: Floats, among: slice) -> Floats:
        """(S, 2, 3) for each seed, that of these chords which keeps best to its cone."""
        ends_m = self.points_m[:, 1:][:, among]
        chords_m = np.stack(np.broadcast_arrays(self.points_m[:, :1], ends_m), axis=2)
        best = np.abs(_slopes(chords_m, guess)).argmin(axis=1)
        return np.asarray(chords_m[np.arange(len(best)), best])


def find_origin(
    cloud: Cloud, path: Trajectory, time_s: float, timings: Sequence[CloudTiming] = ()
) -> Floats | None:
    """The likeliest `cloud_from_lidar`. The cloud may have been deskewed with any of `timings`."""
    if (chords := Chords.of(cloud)) is None:
        return None
    starts = map(np.array, (*_LEVEL_STARTS, *_TILTED_STARTS))
    guess, best = np.zeros(5), -1.0
    for start in starts:
        rough = _fitted(chords.nearest()[::3], start, _SCALES)
        if (score := _score(chords.flattest(rough, slice(6)), rough, _SCALES[-1])) > best:
            guess, best = rough, score
        if best > _CERTAIN_SCORE:
            break
    seen = cloud.moved(invert(_pose(guess)))

    def fired(timing: CloudTiming, count: int | None) -> Chords:
        index = chords.index[:, :count]
        scan = replace(
            timing.timed(seen.select(index.ravel())), points_m=cloud.points_m[index.ravel()]
        )
        return Chords(index, as_fired(scan, path, time_s).reshape(*index.shape, 3))

    def fit(timing: CloudTiming) -> float:
        short = fired(timing, 7)
        fitted = _fitted(short.nearest()[::2], guess, _SCALES[4:])
        return _score(short.flattest(fitted, slice(2, 6)), fitted, _FINE_SCALES[-1])

    fits = [_refined(chords, guess)]
    if fits[0][0] < _CERTAIN_SCORE:
        fits += [_refined(fired(t, None), guess) for t in sorted(timings, key=fit)[-2:]]
    return _pose(max(fits, key=lambda fit: fit[0])[1])


def _refined(chords: Chords, guess: Floats) -> tuple[float, Floats]:
    """Longer chords are more exact, but can be told from those between rings only near the end."""
    guess = _fitted(chords.nearest(), guess, _SCALES[4:])
    for among, scales in ((slice(2, 8), _FINE_SCALES[:3]), (slice(-24, None), _FINE_SCALES)):
        guess = _fitted(chords.flattest(guess, among), guess, scales)
    return _score(chords.flattest(guess, slice(-24, None)), guess, _FINE_SCALES[-1]), guess


def _neighbours(points: Floats, seeds: Ints) -> Ints:
    tree = KDTree(points, balanced_tree=False)
    return np.asarray(tree.query(points[seeds], 1 + _NEIGHBOURS)[1])


def _pose(guess: Floats) -> Floats:
    """From a position, and a rotation vector that has no z."""
    return assemble(Rotation.from_rotvec(np.append(guess[3:], 0.0)).as_matrix(), guess[:3])


def _slopes(chords_m: Floats, guess: Floats) -> Floats:
    """How steeply each of these (..., 2, 3) chords leaves its cone."""
    return np.asarray(_slopes_for(np.moveaxis(chords_m, (-1, -2), (0, 1)), guess[None])[0])


def _slopes_for(ends_m: Floats, guesses: Floats) -> Floats:
    """(G, ...) from the (3, 2, ...) coordinates of the chords' ends."""
    axes = Rotation.from_rotvec(np.c_[guesses[:, 3:], np.zeros(len(guesses))]).as_matrix()[..., 2]
    shape = (3, len(guesses), *(1,) * (ends_m.ndim - 1))
    rays_m = ends_m[:, None] - guesses[:, :3].T.reshape(shape)
    up_m, range_m2 = (rays_m * axes.T.reshape(shape)).sum(axis=0), np.square(rays_m).sum(axis=0)
    flat_m = np.sqrt((range_m2 - up_m**2).clip(0))
    across_m2 = up_m[:, 0] * flat_m[:, 1] - up_m[:, 1] * flat_m[:, 0]
    length_m2 = np.square(ends_m[:, 0] - ends_m[:, 1]).sum(axis=0)
    # All slopes on the ground shrink as the origin sinks towards it. This cancels that pull.
    reach_m = (np.abs(up_m[:, 0]) + _LEAST_SINE * np.sqrt(range_m2[:, 0])) / _USUAL_SINE
    return np.asarray(across_m2 / (reach_m * np.sqrt(length_m2) + 1e-9))


def _score(chords_m: Floats, guess: Floats, scale: float) -> float:
    """Level chords do not count: flat ground is one cone, seen from anywhere on it."""
    x_m, y_m, z_m = transform(invert(_pose(guess)), chords_m[:, 0]).T
    sloped = np.abs(z_m) > _LEVEL_SLOPE * np.hypot(x_m, y_m)
    return float(np.mean(sloped / (1 + (_slopes(chords_m, guess) / scale) ** 2)))


def _fitted(chords_m: Floats, guess: Floats, scales: Sequence[float]) -> Floats:
    """Gauss-Newton steps on the Geman-McClure loss, one for each scale."""
    ends_m = np.ascontiguousarray(chords_m.T)
    for scale in scales:
        nudged = _slopes_for(ends_m, guess + _NUDGE * np.eye(6, 5, -1))
        slopes, jacobian = nudged[0], (nudged[1:] - nudged[0]) / _NUDGE
        weighted = jacobian / (1 + (slopes / scale) ** 2) ** 2
        guess = guess - np.linalg.solve(weighted @ jacobian.T + 1e-6 * np.eye(5), weighted @ slopes)
        guess[:3] = guess[:3].clip(-_MOST_SHIFT_M, _MOST_SHIFT_M)
    return guess


def polished(fired_m: Floats) -> Floats:
    """The small change of frame under which these points keep best to their cones."""
    steps = np.array([0.03, 0.03, 0.0, 5e-4, 5e-4])  # the cones' own heights take up z

    def blur(change: Floats) -> float:
        return -contrast(transform(invert(_pose(steps * np.insert(change, 2, 0))), fired_m))

    options = {"initial_simplex": np.eye(5, 4, -1), "xatol": 0.05, "fatol": 0.005, "maxfev": 150}
    best = minimize(blur, np.zeros(4), method="Nelder-Mead", bounds=[(-8, 8)] * 4, options=options)
    return _pose(steps * np.insert(best.x, 2, 0))
