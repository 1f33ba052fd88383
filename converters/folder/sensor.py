"""Estimates a LiDAR's beams, timing and extrinsics from a few clouds, and decodes the scans."""

from dataclasses import dataclass, replace

import numpy as np

from simgen.arrays import Floats, Ints
from simgen.errors import SimgenError
from simgen.log.conventions import METRES_PER, flu_from
from simgen.log.formats import ReaderOptions
from simgen.log.log import Frame, Log, Rig, Scan
from simgen.log.poses import Trajectory, invert, transform
from simgen.progress import logger
from simgen.sensors.beams import MOST_BEAMS, Beams, count_columns
from simgen.sensors.image import as_fired, deskew
from simgen.sensors.mounting import estimate_mounting

from ..kitti.rings import rings_from_top
from ..kitti.scans import with_labels
from .cloud import Cloud, read_cloud
from .timing import CloudTiming, measure_timing

_SAMPLED_SCANS = 5  # scans that the sensor is measured from
_FEWEST_POINTS = 200


def cloud_of(frame: Frame, options: ReaderOptions) -> Cloud:
    """In the LiDAR's frame."""
    assert frame.scan_file is not None
    cloud = read_cloud(frame.scan_file, options)
    if options.point_units or options.point_axes:
        points = transform(flu_from(options.point_axes or "flu"), cloud.points_m)
        cloud = replace(cloud, points_m=METRES_PER[options.point_units or "m"] * points)
    if options.coordinates != "world":
        return cloud
    return replace(cloud, points_m=transform(invert(frame.world_from_lidar), cloud.points_m))


@dataclass(frozen=True, eq=False)
class SensorEstimate:
    options: ReaderOptions
    path: Trajectory
    rig: Rig
    timing: CloudTiming
    full_intensity: float
    beams: Beams
    ring_of_field: Ints | None  # (65536,) for clouds with a ring field, which may count any way
    ring_by_ring: bool  # the clouds keep KITTI's order

    @classmethod
    def measure(cls, log: Log, options: ReaderOptions) -> "SensorEstimate":
        frames, path = [frame for frame in log.frames if frame.load], log.trajectory()
        picks = np.unique(np.linspace(0, len(frames) - 1, _SAMPLED_SCANS).round().astype(int))
        sample = [(cloud_of(frames[at], options), frames[at].time_s) for at in picks]
        if not (sample := [pair for pair in sample if len(pair[0].points_m) >= _FEWEST_POINTS]):
            raise SimgenError(
                f"{frames[0].scan_file}: this cloud and others hold fewer than {_FEWEST_POINTS} "
                "valid points. Give a whole scan of the LiDAR in each file."
            )
        clouds, timing = (
            [cloud for cloud, _ in sample],
            measure_timing(sample, path, options.deskewed),
        )
        fired_m = [_fired_m(_timed(c, timing), timing, path, time_s) for c, time_s in sample]
        all_m, ring_of_field = np.concatenate(fired_m), None
        field, order = _ring_field(clouds), _ring_order(clouds)
        if (group := order if field is None else field) is not None:
            beams, ring_of_group = Beams.of_groups(all_m, group)
            ring_of_field = None if field is None else ring_of_group
        elif (found := Beams.find(all_m)) is not None:
            beams = found
        else:
            beams = Beams.even(all_m)
            logger.warning(
                "%s: the clouds show no rings, so they are cut into %d even ones.",
                *(log.name, len(beams)),
            )
        columns = count_columns(fired_m[0], beams.ring_of(fired_m[0]))
        rig = Rig(estimate_mounting(all_m, path), timing.scan_timing, len(beams), columns)
        full = _full_intensity(np.concatenate([cloud.intensity for cloud in clouds]))
        ring_by_ring = field is None and order is not None
        return cls(options, path, rig, timing, full, beams, ring_of_field, ring_by_ring)

    def scan(self, frame: Frame, labels: bool) -> Scan:
        cloud = cloud_of(frame, self.options)
        scan = _timed(cloud, self.timing)
        scan = replace(
            scan,
            intensity=(cloud.intensity / self.full_intensity).clip(0, 1).astype(np.float32),
            ring=self._ring(cloud, scan, frame.time_s).astype(np.uint16),
            invalid=len(cloud.kept) - len(scan),
        )
        if labels:
            scan = with_labels(scan, frame.label_files[0], cloud.kept)
        return scan if self.timing.deskewed else deskew(scan, self.path, frame.time_s)

    def _ring(self, cloud: Cloud, scan: Scan, time_s: float) -> Ints:
        if self.ring_of_field is not None and cloud.ring is not None:
            return self.ring_of_field[cloud.ring]
        if self.ring_by_ring and len(scan):
            from_top = rings_from_top(cloud.points_m)
            if from_top[-1] == len(self.beams) - 1:
                return np.asarray(from_top[-1] - from_top)
        return self.beams.ring_of(_fired_m(scan, self.timing, self.path, time_s))


def _timed(cloud: Cloud, timing: CloudTiming) -> Scan:
    blank = np.zeros(len(cloud.points_m), np.float32)
    points_m = cloud.points_m.astype(np.float32)
    return Scan(points_m, blank, blank.astype(np.uint16), timing.offset_s(cloud))


def _fired_m(scan: Scan, timing: CloudTiming, path: Trajectory, time_s: float) -> Floats:
    return as_fired(scan, path, time_s) if timing.deskewed else scan.points_m


def _ring_field(clouds: list[Cloud]) -> Ints | None:
    fields = [cloud.ring for cloud in clouds if cloud.ring is not None]
    if len(fields) < len(clouds):
        return None
    ring = np.concatenate(fields)
    return ring if 2 <= len(np.unique(ring)) <= MOST_BEAMS else None


def _ring_order(clouds: list[Cloud]) -> Ints | None:
    """Rings from the order of the points, if it gives the same falling ones in every cloud."""
    rings = [rings_from_top(cloud.points_m) for cloud in clouds]
    if len({ring[-1] for ring in rings}) > 1 or not 8 <= rings[0][-1] + 1 <= MOST_BEAMS:
        return None
    x_m, y_m, z_m = clouds[0].points_m.T
    slopes = np.split(np.arctan2(z_m, np.hypot(x_m, y_m)), np.flatnonzero(np.diff(rings[0])) + 1)
    falling = np.diff([np.median(slope) for slope in slopes]) < 0
    return np.concatenate(rings) if falling.mean() > 0.9 else None


def _full_intensity(intensity: Floats) -> float:
    """1, 255, or for wider scales the brightest value but for a few reflectors."""
    bright = float(np.quantile(intensity, 0.999))
    return 1.0 if bright <= 1.5 else max(255.0, bright)
