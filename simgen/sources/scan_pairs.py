"""A few pairs of overlapping scans, each with its agreement under the poses and under odometry."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from simgen.arrays import Floats
from simgen.jit import parallel_map
from simgen.log.log import Frame
from simgen.log.poses import invert, transform
from simgen.sensors.agreement import Structure

PointsOf = Callable[[Frame], Floats]

# Sound logs reach 0.48 or more, at up to 11 m between scans. Unrelated scans stay below 0.15.
REGISTERED = 0.3
WORSE = 0.9  # of odometry's agreement
# Real poses drift. nuScenes' put points up to 0.28 m off in half a second, and 0.56 m in two.
_ALLOWED_M, _ALLOWED_M_S = 0.25, 0.25
_EVENLY_SPREAD = 3
_BASELINE_M, _BASELINE_S = 4.0, 0.45  # a pair ends at whichever comes first
_STANDING_M, _STANDING_S = 1.0, 2.0  # slow motion shows only over a longer time


@dataclass(frozen=True, eq=False)
class ScanPair:
    frames: tuple[Frame, Frame]
    scans: tuple[Structure, Structure]
    given: Floats  # (4, 4) `first_from_second`, like the next
    odometry: Floats
    given_agreement: float
    odometry_agreement: float  # never less than the given

    @property
    def registered(self) -> bool:
        return self.odometry_agreement >= REGISTERED

    @property
    def ratio(self) -> float:
        """From 0 to 1, whatever the sensor and the distance between the scans."""
        return self.given_agreement / max(self.odometry_agreement, REGISTERED)

    @property
    def allowed_m(self) -> float:
        apart_s = self.frames[1].time_s - self.frames[0].time_s
        return _ALLOWED_M + _ALLOWED_M_S * min(apart_s, _STANDING_S)

    def contradicts(self, first_from_second: Floats) -> bool:
        """Whether the scans agree worse under this pose, and by more than drift explains."""
        if self.error_m(first_from_second) <= self.allowed_m:
            return False
        return self.agreement(first_from_second) < WORSE * self.odometry_agreement

    def agreement(self, first_from_second: Floats) -> float:
        return self.scans[0].agreement(self.scans[1], first_from_second)

    def error_m(self, first_from_second: Floats) -> float:
        """How far a pose puts the second scan's points from where odometry does."""
        first, second = self.scans
        points_m = transform(invert(second.level_from_lidar), second.probes_m)
        apart_m = transform(first_from_second, points_m) - transform(self.odometry, points_m)
        return float(np.median(np.linalg.norm(first.weighted(apart_m), axis=1)))


def measure_pairs(frames: Sequence[Frame], points_of: PointsOf) -> list[ScanPair]:
    """Of frames that all have scans. Those with too little structure are left out."""

    def measure(pair: tuple[int, int]) -> ScanPair | None:
        own = frames[pair[0]], frames[pair[1]]
        first = Structure.of(points_of(own[0]))
        second = Structure.of(points_of(own[1]), first.level_from_lidar)
        if not (first.suffices and second.suffices):
            return None
        given = invert(own[0].world_from_lidar) @ own[1].world_from_lidar
        odometry = first.registered(second, given)
        scores = first.agreement(second, given), first.agreement(second, odometry)
        return ScanPair(own, (first, second), given, odometry, *scores)

    return [pair for pair in parallel_map(measure, _chosen(frames)) if pair]


def _chosen(frames: Sequence[Frame]) -> list[tuple[int, int]]:
    """Spread over the drive, and where faults show best: at speed, in a bend and at a jump."""
    if len(frames) < 2:
        return []
    times_s = np.array([frame.time_s for frame in frames])
    poses = np.array([frame.world_from_lidar for frame in frames])
    steps, steps_s = invert(poses[:-1]) @ poses[1:], np.diff(times_s).clip(1e-6)
    velocity_m_s = np.diff(poses[:, :3, 3], axis=0) / steps_s[:, None]
    change_m_s = np.linalg.norm(np.diff(velocity_m_s, axis=0), axis=1)
    starts = [
        *np.linspace(0, len(steps) - 1, 2 * _EVENLY_SPREAD + 1)[1::2].astype(int),
        np.linalg.norm(velocity_m_s, axis=1).argmax(),
        np.trace(steps[:, :3, :3], axis1=1, axis2=2).argmin(),
        # A jump changes the velocity both before and after its step.
        np.convolve(np.r_[0, change_m_s, 0], [1, 1], "valid").argmax(),
    ]

    def pair(first: int, may_be_long: bool) -> tuple[int, int]:
        second = first + 1
        while True:
            gap_m = np.linalg.norm(poses[second, :3, 3] - poses[first, :3, 3])
            slow = gap_m < _STANDING_M and may_be_long
            longest_s = _STANDING_S if slow else _BASELINE_S
            if gap_m >= _BASELINE_M or times_s[second] - times_s[first] >= longest_s:
                return first, second
            if second + 1 < len(frames):
                second += 1
            elif first > 0:
                first -= 1
            else:
                return first, second

    # Every other pair stays short, in case the vehicle only seems to stand.
    return sorted({pair(int(start), n % 2 == 1) for n, start in enumerate(starts)})
