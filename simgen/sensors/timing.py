"""A LiDAR's spin and period, and whether its clouds are raw, deskewed or instantaneous.

Points keep to the beams' cones once their deskewing is undone, which shows a deskewed cloud and
its timing. Raw and instantaneous clouds both keep to them as they are: their overlap tells.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from simgen.arrays import Floats
from simgen.log.formats import ReaderOptions
from simgen.log.log import ScanTiming
from simgen.log.poses import Trajectory, wrap
from simgen.sensors.beams import contrast, sharpness
from simgen.sensors.cloud import Cloud
from simgen.sensors.coverage import LEAST_GAP_RAD, FieldOfView
from simgen.sensors.firing import INSTANT_S, CloudTiming, FiringOrder, span_s
from simgen.sensors.overlap import CloudPair

_USUAL_PERIOD_S = 0.1
_QUARTERS_RAD = (np.pi, np.pi / 2, 0.0, -np.pi / 2)
_SCORED_POINTS = 8000
_MIN_SHARPNESS_GAIN = 1.05  # that a hypothesis needs to replace a likelier one
_CERTAIN_CONTRAST = 2.5  # next to all points on their cones, so that no search can do better
_CHANCE_GAIN = 1.2  # that the best of so many hypotheses may reach on a raw cloud
_MIN_OVERLAP_GAIN = 0.03  # in nats for each probe
_MIN_STANDARD_ERRORS = 4.0


@dataclass(frozen=True)
class TimingEstimate:
    timing: CloudTiming
    spin_shown: bool = False  # or else it is the usual one, as nothing speaks against it
    skew_shown: bool = False
    period_shown: bool = False
    start_shown: bool = False

    def with_start_as_fired(
        self, cloud: Cloud, path: Trajectory, time_s: float
    ) -> "TimingEstimate":
        """Deskewing has moved the first points, by 3 degrees in a turn of 60 degrees a second."""
        timing, stored = self.timing, FiringOrder.of(cloud)
        from_order = stored is not None and stored.first_rad == timing.scan_timing.start_azimuth_rad
        if not (from_order and timing.deskewed):
            return self
        fired = FiringOrder.of(replace(cloud, points_m=timing.fired_m(cloud, path, time_s)))
        if fired is None:
            return self
        return replace(self, timing=timing.with_scan(start_azimuth_rad=fired.first_rad))


@dataclass(frozen=True)
class TimingHypotheses:
    """The timings that a cloud and the options leave open."""

    known: TimingEstimate  # the likeliest, with what the cloud's order and times show
    scan_timings: tuple[ScanTiming, ...]  # the likeliest first
    options: ReaderOptions

    @classmethod
    def of(
        cls, cloud: Cloud, path: Trajectory, view: FieldOfView, options: ReaderOptions
    ) -> "TimingHypotheses":
        order = FiringOrder.of(cloud)
        spins = [True, False] if order is None else [order.clockwise, not order.clockwise]
        if options.spin is not None:
            spins = [options.spin == "clockwise"]
        elif cloud.time is not None:  # a mere order may come from sorting
            spins = spins[:1]
        cropped = not view.whole and (order is None or _starts_at_the_edge(order, view))
        covered = view.width_rad / (2 * np.pi) if cropped else 1.0
        if cloud.time is not None and order is None:  # it does not spin
            covered = 1.0

        def starts_rad(clockwise: bool) -> Sequence[float]:
            if options.start_azimuth_deg is not None:
                return [float(np.radians(options.start_azimuth_deg))]
            if cropped:
                return [float(wrap(view.middle_rad + np.pi))]
            if order is not None and order.clockwise == clockwise:
                return [order.first_rad]
            return _QUARTERS_RAD[: 4 if cloud.time is None else 1]

        step_s = float(np.median(np.diff(path.times_s))) if len(path.times_s) > 1 else 0.0
        usual_s = step_s if 0.04 < step_s < 0.13 else _USUAL_PERIOD_S
        period_s = options.scan_period_s or span_s(cloud, covered)
        # A folder may keep only every second or tenth scan, with no times to say so.
        periods_s = [period_s] if period_s else [usual_s, usual_s / 2, usual_s / 10]
        timings = tuple(
            ScanTiming(each_s, start_rad, 0.5, clockwise)
            for each_s, clockwise in product(periods_s, spins)
            for start_rad in starts_rad(clockwise)
        )
        known = TimingEstimate(
            CloudTiming(timings[0], True, covered),
            spin_shown=order is not None,
            period_shown=period_s is not None,
            start_shown=order is not None and not cropped,
        )
        return cls(known, timings, options)

    @property
    def deskewed(self) -> list[CloudTiming]:
        return [replace(self.known.timing, scan_timing=timing) for timing in self.scan_timings]

    def by_cones(self, cloud: Cloud, path: Trajectory, time_s: float) -> TimingEstimate:
        """A grid search, in which an instantaneous cloud passes for a raw one."""
        usual, options = self.known.timing, self.options
        if options.instantaneous:
            return self._with(usual.with_scan(period_s=INSTANT_S))
        if options.deskewed is False:
            return self._with(replace(usual, deskewed=False))
        few = cloud.thinned(_SCORED_POINTS)

        def score(timing: CloudTiming) -> float:
            return sharpness(timing.fired_m(few, path, time_s))

        as_stored, scores = sharpness(few.points_m), {usual: score(usual)}
        needed = _MIN_SHARPNESS_GAIN * scores[usual]
        if as_stored < needed or contrast(few.points_m) < _CERTAIN_CONTRAST:
            stamped = (t.with_scan(stamp=s) for t in self.deskewed for s in (0.5, 1.0, 0.0))
            scores = {timing: score(timing) for timing in stamped}
        best = max(scores, key=scores.__getitem__)
        if as_stored > needed and _CHANCE_GAIN * as_stored > scores[best]:
            if not options.deskewed:
                return self._with(replace(usual, deskewed=False))
            if options.instantaneous is None:
                return self._with(usual.with_scan(period_s=INSTANT_S), skew_shown=True)
        # One that differs in less is likelier, so each change has to earn its gain.
        best = max(scores, key=lambda t: scores[t] / _MIN_SHARPNESS_GAIN ** _changes(t, usual))
        if scores[best] < _MIN_SHARPNESS_GAIN * as_stored:
            return self.known
        return TimingEstimate(best, True, True, True, True)

    def by_overlap(self, pairs: Callable[[], Sequence[CloudPair]]) -> TimingEstimate:
        """For clouds that are not deskewed."""
        usual = replace(self.known.timing, deskewed=False)
        period_s = usual.scan_timing.period_s
        raw = [replace(usual, scan_timing=t) for t in self.scan_timings if t.period_s == period_s]
        rivals = raw[1:]
        if self.options.instantaneous is None and self.options.deskewed is None:
            rivals.append(replace(usual.with_scan(period_s=INSTANT_S), deskewed=True))
        if not rivals or not (found := pairs()):
            return self._with(usual, skew_shown=not rivals)
        overlaps = {t: np.concatenate([p.overlap(t) for p in found]) for t in [usual, *rivals]}
        better = [rival for rival in rivals if _beats(overlaps[rival], overlaps[usual])]
        top = max(better, key=lambda timing: overlaps[timing].sum(), default=usual)
        best = next(  # the likeliest start azimuth that does as well
            timing
            for timing in (*better, usual)
            if _same_but_for_start(timing, top) and not _beats(overlaps[top], overlaps[timing])
        )
        beaten = [t for t in overlaps if _beats(overlaps[best], overlaps[t])]
        others = [t for t in raw if t.scan_timing.clockwise != best.scan_timing.clockwise]
        return self._with(
            best,
            skew_shown=best.instantaneous or any(t.instantaneous for t in beaten),
            spin_shown=self.known.spin_shown or set(others) <= set(beaten),
        )

    def _with(self, timing: CloudTiming, **shown: bool) -> TimingEstimate:
        return replace(self.known, timing=timing, **shown)


def _starts_at_the_edge(order: FiringOrder, view: FieldOfView) -> bool:
    edge_rad = view.first_rad + view.width_rad * order.clockwise
    return bool(abs(wrap(order.first_rad - edge_rad)) < LEAST_GAP_RAD)


def _changes(timing: CloudTiming, usual: CloudTiming) -> int:
    """Any change counts once, and another spin once more."""
    return (timing != usual) + (timing.scan_timing.clockwise != usual.scan_timing.clockwise)


def _same_but_for_start(timing: CloudTiming, other: CloudTiming) -> bool:
    return timing.with_scan(start_azimuth_rad=0) == other.with_scan(start_azimuth_rad=0)


def _beats(overlap: Floats, other: Floats) -> bool:
    """By a paired test, and by more than the poses' errors would give."""
    gain = overlap - other
    significant = gain.sum() > _MIN_STANDARD_ERRORS * np.sqrt(np.square(gain).sum())
    return bool(significant and gain.mean() > _MIN_OVERLAP_GAIN)
