"""Measures a LiDAR from a few of its clouds, and makes scans of them all."""

from dataclasses import dataclass, replace

import numpy as np

from simgen.arrays import Floats
from simgen.log.formats import ReaderOptions
from simgen.log.log import Rig, Scan
from simgen.log.poses import Trajectory, invert, pose
from simgen.sensors.beams import contrast, count_columns
from simgen.sensors.cloud import Cloud
from simgen.sensors.coverage import FieldOfView, slice_width_rad
from simgen.sensors.image import deskew
from simgen.sensors.intensity import full_intensity
from simgen.sensors.merged import MainLidar
from simgen.sensors.mounting import estimate_mounting
from simgen.sensors.origin import find_origin, polished
from simgen.sensors.rings import Rings
from simgen.sensors.sample import FEWEST_POINTS, CloudSample
from simgen.sensors.timing import TimingEstimate, TimingHypotheses

MOST_DUPLICATES = 0.01  # the share that is left alone
_SCORED_POINTS = 20_000
_LEAST_CONTRAST_GAIN = 0.15, 1.15  # that another origin must bring: in nats, and as a factor
_LEAST_SHIFT_M, _LEAST_TILT_RAD = 0.05, np.radians(0.1)
_BEAM_HEIGHTS_M = (-0.05, 0.25)  # where beams may start, above the LiDAR's own origin


@dataclass(frozen=True, eq=False)
class SensorEstimate:
    options: ReaderOptions
    path: Trajectory  # of the LiDAR
    rig: Rig
    cloud_from_lidar: Floats | None  # None if the clouds are in the LiDAR's frame
    timing: TimingEstimate
    rings: Rings
    has_ring_field: bool
    view: FieldOfView
    slice_rad: float | None  # if each cloud holds a different part of a revolution
    main: MainLidar | None  # if the clouds are merged from several LiDARs
    main_share: float
    duplicate_share: float  # of the points, where they are dropped
    full_intensity: float

    @classmethod
    def measure(cls, sample: CloudSample, options: ReaderOptions) -> "SensorEstimate":
        duplicate_share = _duplicate_share(sample.clouds[0], options)
        if duplicate_share or options.duplicates == "drop":
            sample = sample.changed(lambda cloud, _: cloud.without_duplicates())
        stored = sample
        if (cloud_from_lidar := _origin(sample, options)) is not None:
            sample = sample.seen_from(cloud_from_lidar)
        if options.field_of_view_deg:
            sample = sample.changed(lambda cloud, _: _cropped(cloud, options))
        timing, rings = _timing_and_rings(sample, options)

        (cloud, time_s), path, main, main_share = sample.fastest, sample.path, None, 1.0
        if options.other_lidars != "keep" and options.rings != "none":
            main = MainLidar.find(cloud, rings.cones or rings.beams, timing.timing, path, time_s)
        if main is not None:
            sample = sample.changed(main.selected)
            timing, rings = _timing_and_rings(sample, options)
            main_share = len(sample.fastest[0]) / len(cloud)
        if (
            rings.known_by == "nothing"
            and cloud_from_lidar is not None
            and not options.lidar_origin
        ):
            # Without rings, what looked like another origin was chance.
            again = cls.measure(stored, replace(options, lidar_origin=(0.0, 0.0, 0.0)))
            return replace(again, options=options, duplicate_share=duplicate_share)
        timing = _settled(timing, rings, sample, options)
        if options.start_azimuth_deg is None:
            timing = timing.with_start_as_fired(sample.fastest[0], path, time_s)

        fired_m = sample.fired_m(timing.timing)
        all_m = np.concatenate(fired_m)
        columns = count_columns(fired_m[0], rings.of(sample.clouds[0], fired_m[0]))
        rig = Rig(
            estimate_mounting(all_m, path), timing.timing.scan_timing, len(rings.beams), columns
        )
        intensity = np.concatenate([cloud.intensity for cloud in sample.clouds])
        return cls(
            options=options,
            path=path,
            rig=rig,
            cloud_from_lidar=cloud_from_lidar,
            timing=timing,
            rings=rings,
            has_ring_field=cloud.ring is not None and bool(np.ptp(cloud.ring)),
            view=_view(sample, options),
            slice_rad=None if options.field_of_view_deg else slice_width_rad(fired_m),
            main=main,
            main_share=main_share,
            duplicate_share=duplicate_share,
            full_intensity=options.full_intensity or full_intensity(intensity),
        )

    @property
    def origin_is_elsewhere(self) -> bool:
        """And by more than clouds that were deskewed along other poses seem to be."""
        found = self.cloud_from_lidar
        return found is not None and _is_apart(found, 4.0 if self.timing.timing.deskewed else 1.0)

    def scan(self, cloud: Cloud, time_s: float) -> Scan:
        """In the LiDAR's frame, deskewed."""
        if self.duplicate_share or self.options.duplicates == "drop":
            cloud = cloud.without_duplicates()
        if self.cloud_from_lidar is not None:
            cloud = cloud.moved(invert(self.cloud_from_lidar))
        cloud = _cropped(cloud, self.options)
        if self.main is not None:
            cloud = self.main.selected(cloud, time_s)
        timing = self.timing.timing
        scan = replace(
            timing.timed(cloud),
            intensity=(cloud.intensity / self.full_intensity).clip(0, 1).astype(np.float32),
            ring=self.rings.of(cloud, timing.fired_m(cloud, self.path, time_s)).astype(np.uint16),
            label=cloud.label,
            instance=cloud.instance,
            invalid=cloud.invalid,
        )
        return scan if timing.deskewed else deskew(scan, self.path, time_s)


def _duplicate_share(cloud: Cloud, options: ReaderOptions) -> float:
    share = 1 - len(cloud.without_duplicates()) / len(cloud)
    return share if share > MOST_DUPLICATES and options.duplicates != "keep" else 0.0


def _cropped(cloud: Cloud, options: ReaderOptions) -> Cloud:
    if options.field_of_view_deg is None:
        return cloud
    return cloud.select(FieldOfView.between(*options.field_of_view_deg).contains(cloud.azimuth_rad))


def _view(sample: CloudSample, options: ReaderOptions) -> FieldOfView:
    if options.field_of_view_deg:
        return FieldOfView.between(*options.field_of_view_deg)
    return FieldOfView.of(np.concatenate([cloud.points_m for cloud in sample.clouds]))


def _hypotheses(sample: CloudSample, options: ReaderOptions) -> TimingHypotheses:
    return TimingHypotheses.of(sample.fastest[0], sample.path, _view(sample, options), options)


def _by_cones(sample: CloudSample, options: ReaderOptions) -> TimingEstimate:
    cloud, time_s = sample.fastest
    return _hypotheses(sample, options).by_cones(cloud, sample.path, time_s)


def _timing_and_rings(sample: CloudSample, options: ReaderOptions) -> tuple[TimingEstimate, Rings]:
    timing = _by_cones(sample, options)
    return timing, Rings.measure(sample.clouds, sample.fired_m(timing.timing), options.rings)


def _settled(
    timing: TimingEstimate, rings: Rings, sample: CloudSample, options: ReaderOptions
) -> TimingEstimate:
    """With what the cones leave open decided by the scans' overlap."""
    hypotheses = _hypotheses(sample, options)
    if rings.known_by != "nothing" or options.deskewed is False or options.instantaneous:
        return timing if timing.timing.deskewed else hypotheses.by_overlap(sample.pairs)
    # Without rings, only a time field says how a cloud would be deskewed.
    if options.deskewed or sample.fastest[0].time is None:
        return hypotheses.known
    found = hypotheses.by_overlap(sample.pairs)
    raw = found.skew_shown and not found.timing.deskewed
    return found if raw else replace(hypotheses.known, skew_shown=found.skew_shown)


def _origin(sample: CloudSample, options: ReaderOptions) -> Floats | None:
    """`cloud_from_lidar`, if the points keep to cones clearly better in another frame."""
    if options.lidar_origin is not None:
        roll_rad, pitch_rad, yaw_rad = np.radians(options.lidar_origin[3:] or (0, 0, 0))
        given = pose(options.lidar_origin[:3], yaw_rad, pitch_rad, roll_rad)
        return given if any(options.lidar_origin) else None
    (cloud, time_s), deskewed = sample.fastest, _hypotheses(sample, options).deskewed
    found = None if options.rings == "none" else find_origin(cloud, sample.path, time_s, deskewed)
    if found is None or not _is_apart(found):
        return None
    few = sample.changed(lambda cloud, _: cloud.thinned(_SCORED_POINTS))
    as_stored = _contrast(few, options)
    found = max(_stamped(found, few, options), key=lambda f: _contrast(few.seen_from(f), options))
    seen = few.seen_from(found)
    timing = _by_cones(seen, options).timing
    found = found @ polished(timing.fired_m(seen.fastest[0], seen.path, time_s))
    more, factor = _LEAST_CONTRAST_GAIN
    better = _contrast(few.seen_from(found), options) > max(
        as_stored + more, factor * as_stored, 2 * more
    )
    return found if better and _is_apart(found) else None


def _is_apart(cloud_from_lidar: Floats, times: float = 1.0) -> bool:
    """By so many `times` the least that matters."""
    (x_m, y_m, z_m), (low_m, high_m) = cloud_from_lidar[:3, 3], _BEAM_HEIGHTS_M
    tilted = cloud_from_lidar[2, 2] < np.cos(times * _LEAST_TILT_RAD)
    return bool(tilted or np.hypot(x_m, y_m) > times * _LEAST_SHIFT_M or not low_m <= z_m <= high_m)


def _stamped(found: Floats, sample: CloudSample, options: ReaderOptions) -> list[Floats]:
    """A deskewed cloud shows the origin at mid-scan, but may be stamped at its start or end."""
    timing = _by_cones(sample.seen_from(found), options).timing
    if not timing.deskewed:
        return [found]
    offsets_s = timing.scan_timing.period_s * np.array([0.0, 0.5, -0.5])
    return list(sample.path.motion(sample.fastest[1], offsets_s) @ found)


def _contrast(sample: CloudSample, options: ReaderOptions) -> float:
    fired_m = sample.fired_m(_by_cones(sample, options).timing)
    return float(np.mean([contrast(m) for m in fired_m if len(m) >= FEWEST_POINTS] or 0))
