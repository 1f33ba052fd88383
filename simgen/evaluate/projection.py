"""The range image through which scans are compared."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simgen.arrays import Floats, Ints
from simgen.log.log import Rig, Scan

NEAREST_M = 2.5  # what is nearer may be the ego vehicle
FARTHEST_M = 80.0
_MAX_COLUMNS = 1080  # finer than this, a pixel mostly measures the jitter of the firings


@dataclass(frozen=True)
class Projection:
    """Rows run down from `top_deg`. Columns run clockwise from straight behind."""

    rows: int
    columns: int
    top_deg: float
    span_deg: float

    @classmethod
    def for_sensor(cls, rig: Rig, scans: Sequence[Scan]) -> "Projection":
        """The papers' image for their two sensors. For any other, one that spans these scans."""
        points_m = np.concatenate([off_vehicle(scan).points_m for scan in scans])
        low_deg, high_deg = np.quantile(_elevation_deg(points_m), [0.002, 0.998]).tolist()
        if published := _PUBLISHED.get(rig.rings):
            bottom_deg = published.top_deg - published.span_deg
            shared_deg = min(high_deg, published.top_deg) - max(low_deg, bottom_deg)
            if shared_deg > 0.8 * max(high_deg - low_deg, published.span_deg):
                return published
        rows = max(rig.rings, 2)
        span_deg = max(high_deg - low_deg, 1.0) * rows / (rows - 1)
        return cls(rows, min(rig.columns, _MAX_COLUMNS), high_deg, span_deg)

    def images(self, scan: Scan) -> tuple[Floats, Floats]:
        """(rows, columns) range and intensity of each pixel's nearest point, or else 0."""
        range_m = np.linalg.norm(scan.points_m, axis=1)
        row, column = self._pixels(scan.points_m)
        # As in the papers' code, the last half column does not wrap round.
        shown = (row >= 0) & (row < self.rows) & (column < self.columns) & (range_m < FARTHEST_M)
        near_first = np.flatnonzero(shown)[np.argsort(range_m[shown], kind="stable")]
        pixel, first = np.unique((row * self.columns + column)[near_first], return_index=True)
        images = np.zeros((2, self.rows * self.columns))
        images[:, pixel] = range_m[near_first[first]], scan.intensity[near_first[first]]
        return images[0].reshape(self.rows, -1), images[1].reshape(self.rows, -1)

    def points_m(self, range_m: Floats) -> Floats:
        """(N, 3) a range image's returns, each in the middle of its pixel."""
        row, column = np.nonzero(range_m)
        up_rad = np.radians(self.top_deg - row * self.span_deg / self.rows)
        left_rad = np.pi * (1 - 2 * column / self.columns)
        level = np.cos(up_rad)
        directions = np.c_[level * np.cos(left_rad), level * np.sin(left_rad), np.sin(up_rad)]
        return np.asarray(directions * range_m[row, column, None])

    def _pixels(self, points_m: Floats) -> tuple[Ints, Ints]:
        down = (self.top_deg - _elevation_deg(points_m)) / self.span_deg
        around = (1 - np.arctan2(points_m[:, 1], points_m[:, 0]) / np.pi) / 2
        return np.rint(down * self.rows).astype(int), np.rint(around * self.columns).astype(int)


HDL32E = Projection(32, 1080, top_deg=10.67, span_deg=42.67)  # nuScenes
HDL64E = Projection(66, 1030, top_deg=2.0, span_deg=26.9)  # the KITTI family
_PUBLISHED = {32: HDL32E, 64: HDL64E}


def off_vehicle(scan: Scan) -> Scan:
    return scan.select(np.linalg.norm(scan.points_m, axis=1) >= NEAREST_M)


def _elevation_deg(points_m: Floats) -> Floats:
    level_m = np.linalg.norm(points_m[:, :2], axis=1)
    return np.asarray(np.degrees(np.arctan2(points_m[:, 2], level_m)))
