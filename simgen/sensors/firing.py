"""When each point of a cloud was fired: by its time field, its order or its azimuth."""

from dataclasses import dataclass, replace

import numpy as np

from simgen.arrays import Array, Floats, Ints
from simgen.log.log import Scan, ScanTiming
from simgen.log.poses import Trajectory, wrap
from simgen.sensors.cloud import Cloud
from simgen.sensors.image import as_fired, deskew

INSTANT_S = 1e-6  # the period of scans that a simulator takes at one instant
_RUNS, _RUN_POINTS = 48, 25  # that a cloud is cut into, to follow its azimuth
_LEAST_OVERLAP, _MOST_OVERLAP = 0.5 / 360, 20 / 360  # of a deskewed scan's two ends, as phases


@dataclass(frozen=True)
class FiringOrder:
    """How the azimuth advances through a cloud that is stored as it was fired."""

    clockwise: bool
    first_rad: float

    @classmethod
    def of(cls, cloud: Cloud) -> "FiringOrder | None":
        """In the order of its times, if it has them. None unless it goes round at most once."""
        if len(cloud) < 2 * _RUNS:
            return None
        order = np.arange(len(cloud)) if cloud.time is None else cloud.time.argsort(kind="stable")

        def facing(index: Ints) -> Array:
            x_m, y_m, _ = cloud.points_m[index].T
            return np.asarray(np.exp(1j * np.arctan2(y_m, x_m)))

        spread = np.linspace(0, len(cloud) - 1, _RUNS * _RUN_POINTS).astype(int)
        means = facing(order[spread]).reshape(_RUNS, -1).mean(axis=1)
        steps_rad = wrap(np.diff(np.angle(means)))
        sign = np.sign(np.median(steps_rad))
        steady = np.mean(sign * steps_rad > 0) > 0.9 and np.median(np.abs(means)) > 0.9
        if not steady or np.abs(steps_rad).sum() > 2.4 * np.pi:
            return None
        first = facing(order[: max(8, len(cloud) // 1000)]).mean()
        return cls(bool(sign < 0), float(np.angle(first)))


@dataclass(frozen=True)
class CloudTiming:
    scan_timing: ScanTiming
    deskewed: bool
    covered: float = 1.0  # the middle share of the period in which the clouds have points

    @property
    def instantaneous(self) -> bool:
        return self.scan_timing.period_s <= INSTANT_S

    def with_scan(self, **changes: float) -> "CloudTiming":
        return replace(self, scan_timing=replace(self.scan_timing, **changes))  # type: ignore[arg-type]

    def offset_s(self, cloud: Cloud) -> Floats:
        timing = self.scan_timing
        if cloud.time is not None and len(cloud) and (span := np.ptp(cloud.time)):
            phase = 0.5 + self.covered * ((cloud.time - cloud.time.min()) / span - 0.5)
        elif self.covered == 1 and (order := FiringOrder.of(cloud)) and self._follows(order):
            # The order settles whether a point on the seam came first or last.
            phase = replace(timing, start_azimuth_rad=order.first_rad).share(cloud.azimuth_rad)
            phase = phase - np.rint(phase - np.linspace(0, 1, len(phase)))
        else:
            phase = timing.share(cloud.azimuth_rad)
            phase = unwrapped_at_seam(phase) if self.deskewed else phase
        return timing.offset_s(phase).astype(np.float32)

    def fired_m(self, cloud: Cloud, path: Trajectory, time_s: float) -> Floats:
        """(N, 3) float32, each point in the sensor's frame as it fired."""
        if not self.deskewed:
            return cloud.points_m.astype(np.float32)
        return as_fired(self.timed(cloud), path, time_s)

    def deskewed_m(self, cloud: Cloud, path: Trajectory, time_s: float) -> Floats:
        """(N, 3) float32, in the sensor's frame at `time_s`."""
        if self.deskewed:
            return cloud.points_m.astype(np.float32)
        return deskew(self.timed(cloud), path, time_s).points_m

    def timed(self, cloud: Cloud) -> Scan:
        """With nothing but the points as they are, and their times."""
        blank = np.zeros(len(cloud), np.float32)
        points_m = cloud.points_m.astype(np.float32)
        return Scan(points_m, blank, blank.astype(np.uint16), self.offset_s(cloud))

    def _follows(self, order: FiringOrder) -> bool:
        return order.clockwise == self.scan_timing.clockwise


def unwrapped_at_seam(phase: Floats) -> Floats:
    """Phases from deskewed azimuths, set right where the scan's start and end overlap.

    They do when the vehicle turns the way the LiDAR spins. A cloud that is stored ring by ring then
    steps back across the seam once in each ring. Any other cloud keeps its phases.
    """
    past = phase - np.rint(phase)
    steps = np.diff(past)
    way = 1 if np.count_nonzero(steps > 0) > len(steps) / 2 else -1
    past, steps = way * past, way * steps
    if np.count_nonzero(steps >= 0) < 0.9 * len(steps):
        return phase
    crossing = (past[:-1] > 0) & (past[1:] < 0)
    backs = np.flatnonzero(crossing & (-steps > _LEAST_OVERLAP) & (-steps < _MOST_OVERLAP))
    # Runs of points on one side of the seam. Those beside a step back belong to the other side.
    side = np.sign(past) * (np.abs(past) < _MOST_OVERLAP)
    run = np.r_[0, np.cumsum(np.diff(side) != 0)]
    crossed = np.isin(run, run[np.r_[backs, backs + 1]])
    return np.asarray(phase + way * side * crossed)


def span_s(cloud: Cloud, covered: float) -> float | None:
    """The period by the time field, in whichever unit makes it one."""
    span = 0.0 if cloud.time is None else float(np.ptp(cloud.time)) / covered
    return next((s for s in (span, span / 1e3, span / 1e6, span / 1e9) if 0.02 < s < 0.5), None)
