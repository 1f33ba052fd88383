"""Each point's firing time, and whether a cloud is already deskewed."""

from dataclasses import dataclass, replace
from itertools import product, starmap

import numpy as np

from simgen.arrays import Floats
from simgen.log.log import Scan, ScanTiming
from simgen.log.poses import Trajectory
from simgen.sensors.beams import sharpness
from simgen.sensors.image import as_fired

from .cloud import Cloud

_USUAL_PERIOD_S = 0.1
_SCORED_POINTS = 8000
_MIN_SHARPNESS_GAIN = 1.05  # that a hypothesis needs to replace the most likely one


@dataclass(frozen=True)
class CloudTiming:
    scan_timing: ScanTiming
    deskewed: bool

    def offset_s(self, cloud: Cloud) -> Floats:
        if cloud.time is not None:
            phase = (cloud.time - cloud.time.min()) / np.ptp(cloud.time)
        elif (start_rad := _start_rad(cloud)) is None:
            phase = self.scan_timing.share(_azimuth_rad(cloud))
        else:  # the order settles whether a point on the seam came first or last
            own = replace(self.scan_timing, start_azimuth_rad=start_rad)
            phase = own.share(_azimuth_rad(cloud))
            phase = phase - np.rint(phase - np.linspace(0, 1, len(phase)))
        return self.scan_timing.offset_s(phase).astype(np.float32)


def measure_timing(
    sample: list[tuple[Cloud, float]], path: Trajectory, deskewed: bool | None
) -> CloudTiming:
    """A grid search over period, start azimuth and reference phase, on the fastest of these clouds.

    Each hypothesis is scored by undoing its deskewing: raw points fit the beams' cones best.
    """
    cloud, time_s = max(sample, key=lambda pair: float(np.linalg.norm(path.velocity_m_s(pair[1]))))
    step_s = float(np.median(np.diff(path.times_s))) if len(path.times_s) > 1 else _USUAL_PERIOD_S
    start_rad, period_s = _start_rad(cloud), _period_s(cloud)
    usual_s = step_s if 0.04 < step_s < 0.13 else _USUAL_PERIOD_S
    likeliest = ScanTiming(
        period_s or usual_s, np.pi if start_rad is None else start_rad, stamp=0.5
    )
    if deskewed is False:
        return CloudTiming(likeliest, False)

    # By place rather than by order, so that a shuffled cloud gets the same score.
    stride = max(1, len(cloud.points_m) // _SCORED_POINTS)
    few = np.sort(np.argsort(cloud.points_m[:, 0])[::stride])
    points_m = cloud.points_m[few].astype(np.float32)
    cloud = replace(cloud, points_m=points_m, time=None if cloud.time is None else cloud.time[few])
    blank = np.zeros(len(few), np.uint16)

    def skewed_sharpness(timing: ScanTiming) -> float:
        scan = Scan(points_m, points_m[:, 0], blank, CloudTiming(timing, True).offset_s(cloud))
        return sharpness(as_fired(scan, path, time_s))

    # A folder may keep only every second or tenth scan, with no times to say so.
    periods_s = [period_s] if period_s else [usual_s, usual_s / 2, usual_s / 10]
    starts_rad = [np.pi, np.pi / 2, 0.0, -np.pi / 2] if start_rad is None else [start_rad]
    candidates = starmap(ScanTiming, product(periods_s, starts_rad, (0.5, 1.0, 0.0)))
    scores = {timing: skewed_sharpness(timing) for timing in candidates}
    with_prior = scores | {likeliest: _MIN_SHARPNESS_GAIN * scores[likeliest]}
    best = max(with_prior, key=with_prior.__getitem__)
    if deskewed or sharpness(points_m) <= with_prior[best]:
        return CloudTiming(best, True)
    return CloudTiming(likeliest, False)


def _azimuth_rad(cloud: Cloud) -> Floats:
    return np.asarray(np.arctan2(cloud.points_m[:, 1], cloud.points_m[:, 0]))


def _start_rad(cloud: Cloud) -> float | None:
    """The scan's start azimuth, if the cloud has times or is in firing order."""
    facing = np.exp(1j * _azimuth_rad(cloud))
    if cloud.time is not None:
        facing = facing[np.argsort(cloud.time, kind="stable")]
    unrotated = facing * np.exp(2j * np.pi * np.linspace(0, 1, len(facing)))
    if abs(unrotated.sum()) <= 0.7 * len(facing):
        return None
    return float(np.angle(facing[: max(8, len(facing) // 1000)].mean()))


def _period_s(cloud: Cloud) -> float | None:
    """The span of the time field, in whichever unit makes it one scan period."""
    span = 0.0 if cloud.time is None else float(np.ptp(cloud.time))
    return next(
        (span_s for span_s in (span, span / 1e3, span / 1e6, span / 1e9) if 0.02 < span_s < 0.5),
        None,
    )
