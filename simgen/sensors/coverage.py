"""The part of a revolution that scans cover."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simgen.arrays import Bools, Floats

LEAST_GAP_RAD = np.radians(20.0)  # a narrower one is a mast, or the seam of a deskewed scan
_NEAREST_M = 2.5  # the vehicle's body may lie in any direction
_BINS = 720
_STRAY_SHARE = 0.02  # of the usual number of points in a direction


@dataclass(frozen=True)
class FieldOfView:
    """The azimuths from `first_rad` on to the left."""

    first_rad: float = -np.pi
    width_rad: float = 2 * np.pi

    @classmethod
    def between(cls, first_deg: float, last_deg: float) -> "FieldOfView":
        return cls(np.radians(first_deg), np.radians((last_deg - first_deg) % 360 or 360))

    @classmethod
    def of(cls, points_m: Floats) -> "FieldOfView":
        """All but the widest gap in azimuth."""
        x_m, y_m, _ = points_m[np.hypot(points_m[:, 0], points_m[:, 1]) > _NEAREST_M].T
        counts, edges_rad = np.histogram(np.arctan2(y_m, x_m), _BINS, (-np.pi, np.pi))
        if not counts.any():
            return cls()
        seen = np.flatnonzero(counts > _STRAY_SHARE * np.median(counts[counts > 0]))
        gaps = np.diff(seen, prepend=seen[-1] - _BINS) - 1
        gap_rad = float(gaps.max() * 2 * np.pi / _BINS)
        if gap_rad < LEAST_GAP_RAD:
            return cls()
        return cls(float(edges_rad[seen[gaps.argmax()]]), 2 * np.pi - gap_rad)

    @property
    def whole(self) -> bool:
        return self.width_rad >= 2 * np.pi

    @property
    def middle_rad(self) -> float:
        return self.first_rad + self.width_rad / 2

    def contains(self, azimuth_rad: Floats) -> Bools:
        return np.asarray((azimuth_rad - self.first_rad) % (2 * np.pi) <= self.width_rad)

    def __str__(self) -> str:
        if self.whole:
            return "360°"
        first_deg, width_deg = np.degrees([self.first_rad, self.width_rad])
        last_deg = 180 - (180 - first_deg - width_deg) % 360
        return f"{width_deg:.0f}°, from {first_deg:.0f}° to {last_deg:.0f}°"


def slice_width_rad(clouds_m: Sequence[Floats]) -> float | None:
    """How much of a revolution each cloud holds, if they each hold a different part of it."""
    usual_rad = float(np.median([FieldOfView.of(points_m).width_rad for points_m in clouds_m]))
    together_rad = FieldOfView.of(np.concatenate(clouds_m)).width_rad
    return usual_rad if together_rad - usual_rad > LEAST_GAP_RAD else None
