"""Whether a log's points are in metres, and in the LiDAR's frame."""

from collections.abc import Sequence

import numpy as np

from simgen.arrays import Floats
from simgen.log.conventions import METRES_PER
from simgen.log.log import Frame
from simgen.log.poses import transform
from simgen.sensors.agreement import Structure
from simgen.sensors.beams import sharpness
from simgen.sources.scan_pairs import REGISTERED, PointsOf

_USUAL_RANGE_M, _RANGES_M = 9.0, (0.2, 200.0)  # the median of a scan; and what it can be at all
_OFF_CENTRE_M = 50.0  # a narrow field of view puts a scan's median far ahead, but not this far
_COARSEST_M = 0.05
_BASELINE_M, _BASELINE_S = 15.0, 3.0
_DRIFT_M, _SURE_DRIFT_M = 1.5, 5.0  # of a scan's median, which traffic alongside moves too


def likely_unit(points_m: Floats) -> str:
    """By the size of one scan."""
    size = (
        np.median(np.linalg.norm(points_m - np.median(points_m, axis=0), axis=1))
        if len(points_m)
        else 0
    )
    if not size or _RANGES_M[0] < size < _RANGES_M[1]:
        return "m"
    return min(
        ("cm", "mm", "km"), key=lambda unit: abs(np.log(size * METRES_PER[unit] / _USUAL_RANGE_M))
    )


def frame_in_the_world(frames: Sequence[Frame], points_of: PointsOf) -> Frame | None:
    """A frame whose points are in world coordinates. Its pose would move them a second time."""
    for frame in dict.fromkeys([frames[-1], frames[len(frames) // 2], frames[0]]):
        if (
            len(points_m := points_of(frame))
            and np.linalg.norm(np.median(points_m, axis=0)) > _OFF_CENTRE_M
        ):
            return frame
    for start in dict.fromkeys([0, len(frames) // 2]):
        first = last = frames[start]
        for last in frames[start:]:
            drive_m = (last.world_from_lidar - first.world_from_lidar)[:3, 3]
            if np.linalg.norm(drive_m) > _BASELINE_M or last.time_s - first.time_s > _BASELINE_S:
                break
        if _are_registered(points_of(first), points_of(last), drive_m):
            return last
    return None


def float32_step_m(frame: Frame, points_of: PointsOf) -> float:
    """The spacing of world coordinates, such as UTM's, that were too large for float32, or 0."""
    world_m = transform(frame.world_from_lidar, points_of(frame).astype(float))
    step_m = float(np.spacing(np.float32(np.abs(world_m).max(initial=0.0))))
    kept = np.allclose(world_m.astype(np.float32), world_m, rtol=0, atol=step_m / 10)
    return step_m if kept and step_m > _COARSEST_M else 0.0


def _are_registered(first_m: Floats, last_m: Floats, drive_m: Floats) -> bool:
    """Whether the sensor moves between two scans, while the scene stays where it is."""
    if not (len(first_m) and len(last_m)):
        return False
    centre_m = np.median(first_m, axis=0)
    drift_m = np.median(last_m, axis=0) - centre_m
    if (length_m := np.linalg.norm(drift_m)) < _DRIFT_M:
        return False
    first = Structure.of(first_m - centre_m)
    last = Structure.of(last_m - centre_m, first.level_from_lidar)
    if (
        not (first.suffices and last.suffices)
        or (still := first.agreement(last, np.eye(4))) < REGISTERED
    ):
        return False
    if still < 0.9 * first.agreement(last, first.registered(last, np.eye(4))):
        return False  # long walls agree with themselves, but the rest has moved
    if length_m > _SURE_DRIFT_M or np.linalg.norm(drift_m - drive_m) < 0.5 * np.linalg.norm(
        drive_m
    ):
        return True
    # A scan's beams are cones about the origin only where the sensor is there.
    less, more = sorted([sharpness(first_m), sharpness(last_m)])
    return more > 2 * less
