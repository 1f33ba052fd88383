"""Finding a LiDAR's beams in points that do not say which beam fired them.

A beam sweeps the cone z = height + tan(elevation) * distance. Divided by the distance, that is a
straight line, so a Hough transform finds the cones.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

from simgen.arrays import Bools, Floats, Ints
from simgen.sensors.fit import fit_cone

MOST_BEAMS = 512
_HEIGHTS_M = np.array(sorted(np.arange(-5, 26) / 100, key=abs))  # a tie goes to the smallest
_BIN_RAD, _BINS = np.radians(0.02), 9000  # from straight down to straight up
_BAND = 200  # bins whose beams are taken to share a height
_LEVEL_RAD = np.radians(0.3)
_TAIL = 7  # bins that the smoothing reaches
_NEAREST_M = 2.5  # nearer points lie on the vehicle, or stand in for dropped rays
_MOST_VOTERS = 100_000
_WIDTH_RAD, _WIDTH_M = np.radians(0.04), 0.012  # how far a beam's points stray from its cone
_MOST_REJECTED = 40  # peaks in a row that are no beam, after which the rest is clutter
_FAINTEST = 0.03  # of the usual beam's votes


@dataclass(frozen=True, eq=False)
class Beams:
    """R cones, the lowest first. All points are (N, 3), in the sensor's frame as it fired."""

    elevation_rad: Floats  # (R,)
    height_m: Floats  # (R,)

    def __len__(self) -> int:
        return len(self.elevation_rad)

    @classmethod
    def find(cls, points_m: Floats, most: int = MOST_BEAMS) -> "Beams | None":
        """The strongest cone, then that of the other points, and so on. Clutter gives some too."""
        voters_m = _voters(points_m)
        cells = _hough_cells(voters_m, _HEIGHTS_M)
        votes, free = _accumulated(cells), np.ones(len(voters_m), bool)
        flat_m, nearest = np.hypot(*voters_m[:, :2].T), np.full(len(voters_m), np.inf)
        cones: list[tuple[float, float]] = []
        strengths: list[float] = []
        smooth, rejected = _smoothed(votes), 0
        while len(cones) < most and rejected < _MOST_REJECTED:
            row, peak = np.unravel_index(smooth.argmax(), smooth.shape)
            if smooth[row, peak] < max(2.0, _FAINTEST * float(np.median(strengths or [0]))):
                break
            taken = free & (np.abs(cells[row] - int(row * _BINS + peak)) <= 4)
            if not taken.any():
                break
            cone = fit_cone(voters_m[taken])
            widths = _widths(voters_m[:, 2], flat_m, *cone)
            # A sharp cone claims less, or it would hide its neighbours in a dense sensor.
            widths /= np.clip(12 * np.median(widths[taken]), 0.3, 1.0)
            rejected += 1
            if np.median(nearest[taken]) > 2:  # or else it is the fringe of an earlier beam
                cones.append(cone)
                strengths.append(float(smooth[row, peak]))
                nearest, rejected = np.minimum(nearest, widths), 0
            taken |= free & (widths < 1)
            spent = cells[:, np.flatnonzero(taken)]
            np.subtract.at(votes.reshape(-1), spent.ravel(), 1)
            free &= ~taken
            bins = spent % _BINS
            low, high = max(bins.min() - 2 * _TAIL, 0), bins.max() + 2 * _TAIL + 1
            smooth[:, low:high][:, _TAIL:-_TAIL] = _smoothed(votes[:, low:high])[:, _TAIL:-_TAIL]
        return cls(*np.array(sorted(cones)).T) if len(cones) >= 2 else None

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
            np.putmask(ring, miss_m < least_m, index)
            np.minimum(least_m, miss_m, out=least_m)
        return ring

    def select(self, index: Bools) -> "Beams":
        return Beams(self.elevation_rad[index], self.height_m[index])

    def miss(self, points_m: Floats, ring: Ints | None = None) -> Floats:
        """How far each point lies from its ring's cone, or the nearest. Below 1 it is on it."""
        ring = self.ring_of(points_m) if ring is None else ring
        flat_m = np.hypot(*points_m[:, :2].T)
        return _widths(points_m[:, 2], flat_m, self.elevation_rad[ring], self.height_m[ring])


def contrast(points_m: Floats) -> float:
    """How much likelier the points are on sharp cones than on blurred ones, in nats for each.

    Level cones do not count: flat ground is one, seen from anywhere on it.
    """
    votes, elevation_rad = _coarse_votes(points_m)
    others = _smoothed(votes) - _smoothed(np.eye(1, 2 * _TAIL + 1, _TAIL))[0, _TAIL]
    blurred = uniform_filter1d(votes, 81, axis=1)
    gain = votes * np.log((others.clip(0) + 0.1) / (blurred + 0.1))
    gain *= np.abs(elevation_rad) > _LEVEL_RAD
    return _of_best_heights(gain) / max(float(votes[0].sum()), 1.0)


def sharpness(points_m: Floats) -> float:
    """How closely the points keep to cones, whichever those are."""
    return _of_best_heights(np.square(_smoothed(_coarse_votes(points_m)[0])))


def _coarse_votes(points_m: Floats) -> tuple[Floats, Floats]:
    """The accumulator's occupied bands for every other height, and each bin's elevation."""
    votes = _accumulated(_hough_cells(_voters(points_m), _HEIGHTS_M[::2]))
    bands = np.flatnonzero(votes.reshape(len(votes), -1, _BAND).any(axis=(0, 2)))
    low, high = (_BAND * bands[0], _BAND * (bands[-1] + 1)) if len(bands) else (0, _BAND)
    return votes[:, low:high].astype(np.float32), (np.arange(low, high) - _BINS / 2) * _BIN_RAD


def _of_best_heights(score: Floats) -> float:
    """The sum over bands of elevation, each at the height that suits it."""
    return float(score.reshape(len(score), -1, _BAND).sum(axis=2).max(axis=0).sum())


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


def is_clear(points_m: Floats) -> Bools:
    """Off the vehicle. The steepest beams of a wide sensor meet the ground beside it."""
    flat_m = np.hypot(*points_m[:, :2].T)
    return np.asarray((flat_m > _NEAREST_M) | ((flat_m > 1) & (points_m[:, 2] < -1.2)))


def _widths(
    up_m: Floats, flat_m: Floats, elevation_rad: Floats | float, height_m: Floats | float
) -> Floats:
    miss_rad = np.abs(np.arctan2(up_m - height_m, flat_m) - elevation_rad)
    return np.asarray(miss_rad / (_WIDTH_RAD + _WIDTH_M / flat_m.clip(0.1)))


def _smoothed(votes: Ints | Floats) -> Floats:
    return np.asarray(gaussian_filter1d(votes.astype(np.float32), 1.5, axis=1))


def _voters(points_m: Floats) -> Floats:
    clear = np.flatnonzero(is_clear(points_m))
    if len(clear) > _MOST_VOTERS:  # not every n-th, which in firing order skips whole beams
        clear = np.random.default_rng(0).permutation(clear)[:_MOST_VOTERS]
    return np.asarray(points_m[clear])


def _hough_cells(points_m: Floats, heights_m: Floats) -> Ints:
    """(H, N) each point's cell in a table of heights by elevations."""
    x_m, y_m, z_m = points_m.T.astype(np.float32)
    slope = (z_m - heights_m.astype(np.float32)[:, None]) / np.sqrt(x_m * x_m + y_m * y_m)
    bins = (np.arctan(slope) / np.float32(_BIN_RAD) + _BINS / 2).astype(np.int32).clip(0, _BINS - 1)
    return np.asarray(bins + _BINS * np.arange(len(heights_m), dtype=np.int32)[:, None])


def _accumulated(cells: Ints) -> Ints:
    return np.bincount(cells.ravel(), minlength=len(cells) * _BINS).reshape(-1, _BINS)
