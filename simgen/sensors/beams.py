"""Finding a LiDAR's beams in points that do not say which beam fired them.

A beam sweeps the cone z = height + tan(elevation) * distance. Divided by the distance, that is a
straight line, so a Hough transform finds the cones.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from simgen.arrays import Floats, Ints
from simgen.sensors.fit import fit_cone

MOST_BEAMS = 512
_HEIGHTS_M = np.array(sorted(np.arange(-5, 26) / 100, key=abs))  # a tie goes to the smallest
_BIN_RAD, _BINS = np.radians(0.02), 9000  # from straight down to straight up
_NEAREST_M = 2.5  # nearer points lie on the vehicle, or stand in for dropped rays
_MOST_VOTERS = 100_000
_WIDTH_RAD, _WIDTH_M = np.radians(0.04), 0.012  # how far a beam's points stray from its cone
_FAINTEST = 0.03  # of the usual beam's votes


@dataclass(frozen=True, eq=False)
class Beams:
    """R cones, the lowest first. All points are (N, 3), in the sensor's frame as it fired."""

    elevation_rad: Floats  # (R,)
    height_m: Floats  # (R,)

    def __len__(self) -> int:
        return len(self.elevation_rad)

    @classmethod
    def find(cls, points_m: Floats) -> "Beams | None":
        """The strongest cone, then that of the other points, and so on. None if there are none."""
        voters_m = _voters(points_m)
        cells = _hough_cells(voters_m, _HEIGHTS_M)
        votes, free = _accumulated(cells), np.ones(len(voters_m), bool)
        flat_m, nearest = np.hypot(*voters_m[:, :2].T), np.full(len(voters_m), np.inf)
        cones: list[tuple[float, float]] = []
        strengths: list[float] = []
        for _ in range(2 * MOST_BEAMS):
            smooth = gaussian_filter1d(votes.astype(np.float32), 1.5, axis=1)
            row, peak = np.unravel_index(smooth.argmax(), smooth.shape)
            if smooth[row, peak] < max(2.0, _FAINTEST * float(np.median(strengths or [0]))):
                break
            taken = free & (np.abs(cells[row] - row * _BINS - peak) <= 4)
            cone = fit_cone(voters_m[taken])
            miss_rad = np.abs(np.arctan2(voters_m[:, 2] - cone[1], flat_m) - cone[0])
            widths = miss_rad / (_WIDTH_RAD + _WIDTH_M / flat_m)
            if np.median(nearest[taken]) > 2:  # or else it is the fringe of an earlier beam
                cones.append(cone)
                strengths.append(float(smooth[row, peak]))
                nearest = np.minimum(nearest, widths)
            taken |= free & (widths < 1)
            votes = votes - _accumulated(cells[:, taken])
            free &= ~taken
        if not 2 <= len(cones) <= MOST_BEAMS or np.median(nearest) > 0.45:
            return None
        return cls(*np.array(sorted(cones)).T)

    @classmethod
    def of_groups(cls, points_m: Floats, group: Ints) -> tuple["Beams", Ints]:
        """One beam for each group of points, and the ring of each 16-bit group number."""
        clear = np.linalg.norm(points_m, axis=1) > _NEAREST_M
        numbers = np.unique(group)
        members = [group == number for number in numbers]
        cones = np.array(
            [fit_cone(points_m[m & clear if (m & clear).any() else m]) for m in members]
        )
        order = np.argsort(cones[:, 0], kind="stable")
        rings = np.interp(np.arange(1 << 16), numbers, np.argsort(order))
        return cls(*cones[order].T), rings.round().astype(np.uint16)

    @classmethod
    def even(cls, points_m: Floats, count: int = 64) -> "Beams":
        elevation_rad = np.arctan2(points_m[:, 2], np.hypot(*points_m[:, :2].T))
        low_rad, high_rad = np.quantile(elevation_rad, [0.001, 0.999])
        return cls(np.linspace(low_rad, high_rad, count), np.zeros(count))

    def ring_of(self, points_m: Floats) -> Ints:
        """The cone that passes nearest to each point."""
        flat_m, up_m = np.hypot(*points_m[:, :2].T), np.ascontiguousarray(points_m[:, 2])
        ring, least_m = np.zeros(len(up_m), np.uint16), np.full(len(up_m), np.inf, up_m.dtype)
        cones = zip(np.tan(self.elevation_rad).tolist(), self.height_m.tolist(), strict=True)
        for index, (tangent, height_m) in enumerate(cones):
            miss_m = np.abs(up_m - height_m - tangent * flat_m)
            ring[miss_m < least_m] = index
            np.minimum(least_m, miss_m, out=least_m)
        return ring


def sharpness(points_m: Floats) -> float:
    """How closely the points keep to cones, whichever those are."""
    votes = _accumulated(_hough_cells(_voters(points_m), _HEIGHTS_M[::2])).astype(np.float32)
    by_band = np.square(gaussian_filter1d(votes, 1.5, axis=1)).reshape(len(votes), -1, 200)
    return float(by_band.sum(axis=2).max(axis=0).sum())


def count_columns(points_m: Floats, ring: Ints) -> int:
    """Firings in a revolution, from the usual angle between a ring's neighbouring points."""
    steps_rad = np.diff(
        np.sort(np.arctan2(points_m[:, 1], points_m[:, 0], dtype=float) + 8.0 * ring)
    )
    steps_rad = steps_rad[steps_rad > np.radians(0.02)]  # a second echo is no firing
    if not len(steps_rad):
        return 1024
    step_rad = steps_rad[steps_rad < 1.5 * np.median(steps_rad)].mean()
    return max(16, round(2 * np.pi / float(step_rad)))


def _voters(points_m: Floats) -> Floats:
    clear = np.flatnonzero(np.hypot(*points_m[:, :2].T) > _NEAREST_M)
    if len(clear) > _MOST_VOTERS:  # not every n-th, which in firing order skips whole beams
        clear = np.random.default_rng(0).permutation(clear)[:_MOST_VOTERS]
    return np.asarray(points_m[clear])


def _hough_cells(points_m: Floats, heights_m: Floats) -> Ints:
    """(H, N) each point's cell in a table of heights by elevations."""
    elevation_rad = np.arctan2(points_m[:, 2] - heights_m[:, None], np.hypot(*points_m[:, :2].T))
    bins = (elevation_rad / _BIN_RAD + _BINS / 2).astype(np.int32).clip(0, _BINS - 1)
    return np.asarray(bins + _BINS * np.arange(len(heights_m), dtype=np.int32)[:, None])


def _accumulated(cells: Ints) -> Ints:
    return np.bincount(cells.ravel(), minlength=len(cells) * _BINS).reshape(-1, _BINS)
