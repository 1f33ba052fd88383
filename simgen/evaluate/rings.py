"""A scan ring by ring, for figures that compare a return with its neighbours."""

from dataclasses import dataclass

import numpy as np

from simgen.arrays import Floats, Ints
from simgen.evaluate.projection import FARTHEST_M, NEAREST_M
from simgen.log.log import Scan

_RING_APART_RAD = 4 * np.pi  # keeps the end of one ring far from the start of the next


@dataclass(frozen=True, eq=False)
class RingScan:
    """N returns, sorted by ring and then by azimuth.

    A range image would do, but binning the azimuths adds empty pixels that are no dropped rays.
    """

    scan: Scan
    range_m: Floats  # (N,)
    azimuth_rad: Floats  # (N,)
    firing: Ints  # (N,) grows by 1 from a return to the next, and by 1 more for each dropped ray
    step_rad: float  # between two firings of a beam

    @classmethod
    def of(cls, scan: Scan) -> "RingScan":
        """Of the returns between `NEAREST_M` and `FARTHEST_M`."""
        points_m = scan.points_m.astype(float)
        range_m = np.linalg.norm(points_m, axis=1)
        azimuth_rad = np.arctan2(points_m[:, 1], points_m[:, 0])
        along_rad = _along_rad(scan.ring, azimuth_rad)
        kept = np.flatnonzero((range_m >= NEAREST_M) & (range_m < FARTHEST_M))
        kept = kept[np.argsort(along_rad[kept], kind="stable")]
        gaps_rad = np.diff(along_rad[kept], prepend=along_rad[kept[:1]])
        apart_rad = gaps_rad[gaps_rad > 1e-5]  # a ray may have two returns
        step_rad = float(np.median(apart_rad)) if len(apart_rad) else 2 * np.pi
        firing = np.cumsum(np.rint(gaps_rad / step_rad).astype(int).clip(1))
        return cls(scan.select(kept), range_m[kept], azimuth_rad[kept], firing, step_rad)

    def nearest(self, ring: Ints, azimuth_rad: Floats) -> tuple[Ints, Floats]:
        """The return nearest to each direction along its ring, and how many firings off it is."""
        along_rad, wanted_rad = (
            _along_rad(self.scan.ring, self.azimuth_rad),
            _along_rad(ring, azimuth_rad),
        )
        index = np.searchsorted((along_rad[1:] + along_rad[:-1]) / 2, wanted_rad)
        return index, np.abs(along_rad[index] - wanted_rad) / self.step_rad


def _along_rad(ring: Ints, azimuth_rad: Floats) -> Floats:
    return np.asarray(ring.astype(float) * _RING_APART_RAD + azimuth_rad)
