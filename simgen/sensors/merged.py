"""Telling the main LiDAR's points from those of others that were merged into its clouds."""

from dataclasses import dataclass

import numpy as np

from simgen.arrays import Bools, Floats
from simgen.log.poses import Trajectory, invert, transform
from simgen.sensors.beams import Beams, contrast, count_columns, is_clear
from simgen.sensors.cloud import Cloud
from simgen.sensors.firing import CloudTiming
from simgen.sensors.origin import find_origin

_LEAST_CONTRAST = 0.1
_SECTORS = 36
_FEWEST_BEAMS = 8
_LEAST_SHARE = 0.03  # of the points, for a LiDAR whose own cones show
_LEAST_UNSTRUCTURED_SHARE = 0.1  # for one without rings
_LEAST_CONTRAST_GAIN = 0.3


@dataclass(frozen=True, eq=False)
class MainLidar:
    beams: Beams
    timing: CloudTiming
    path: Trajectory
    most_miss: float  # of its own points

    @classmethod
    def find(
        cls, cloud: Cloud, cones: Beams, timing: CloudTiming, path: Trajectory, time_s: float
    ) -> "MainLidar | None":
        """None unless the cloud, which is in this LiDAR's frame, holds another's points too."""
        fired_m = timing.fired_m(cloud, path, time_s)
        fired_m = fired_m[is_clear(fired_m)]
        beams = cones.select(_go_round(cones, fired_m))
        if len(beams) < _FEWEST_BEAMS or contrast(fired_m) < _LEAST_CONTRAST:
            return None
        ring = beams.ring_of(fired_m)
        miss = beams.miss(fired_m, ring)
        most_miss = float(np.clip(8 * np.median(miss[miss < 1]), 0.3, 1.5))
        own = miss < most_miss

        # A LiDAR's own stray points take the place of others. Another's come on top of them.
        columns = count_columns(fired_m[own], ring[own])
        turns = np.arctan2(fired_m[:, 1], fired_m[:, 0]) / (2 * np.pi)
        pixel = ring.astype(int) * columns + np.floor(turns * columns).astype(int) % columns
        extra_m = fired_m[~own & np.isin(pixel, pixel[own])]
        share, rest_m = len(extra_m) / len(fired_m), fired_m[~own]
        if share < _LEAST_SHARE:
            return None
        here = contrast(rest_m)  # high for beams of its own that see little
        if share > _LEAST_UNSTRUCTURED_SHARE and here < _LEAST_CONTRAST_GAIN:
            return cls(beams, timing, path, most_miss)
        origin = find_origin(Cloud(rest_m.astype(float), rest_m[:, 0]), path, time_s)
        there = 0.0 if origin is None else contrast(transform(invert(origin), rest_m))
        return cls(beams, timing, path, most_miss) if there > here + _LEAST_CONTRAST_GAIN else None

    def selected(self, cloud: Cloud, time_s: float) -> Cloud:
        """Its run of the points, if the clouds were concatenated, and else those on its cones."""
        on_cone = self.beams.miss(self.timing.fired_m(cloud, self.path, time_s)) < self.most_miss
        total = np.r_[0, np.cumsum(on_cone - 0.6)]  # for the maximum subarray
        end = int((total - np.minimum.accumulate(total)).argmax())
        in_run = np.zeros(len(cloud), bool)
        in_run[total[: end + 1].argmin() : end] = True
        concatenated = (on_cone & in_run).sum() > 0.5 * on_cone.sum() and (
            (~on_cone & ~in_run).sum() > 0.7 * (~on_cone).sum()
        )
        return cloud.select(in_run if concatenated else on_cone)


def _go_round(cones: Beams, points_m: Floats) -> Bools:
    """Which cones are dense in many directions. Another LiDAR's rings touch a cone in few."""
    ring = cones.ring_of(points_m)
    on_cone = cones.miss(points_m, ring) < 0.5
    turns = np.arctan2(points_m[:, 1], points_m[:, 0]) / (2 * np.pi)
    counts = np.zeros((len(cones), _SECTORS))
    np.add.at(counts, (ring[on_cone], np.floor(turns[on_cone] * _SECTORS).astype(int)), 1)
    if not counts.any():
        return np.zeros(len(cones), bool)
    usual = np.median(np.repeat(counts.ravel(), counts.ravel().astype(int)))
    dense = (counts > 0.5 * usual).sum(axis=1)
    return np.asarray(dense > 0.35 * dense.max())
