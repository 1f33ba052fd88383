"""A real scan laid out as a range image, dropped rays included."""

from dataclasses import dataclass, replace

import numpy as np

from simgen.arrays import Bools, Floats, Ints
from simgen.log.log import Scan
from simgen.log.poses import Trajectory, invert, rotate, transform
from simgen.sensors.lidar import Lidar
from simgen.sensors.pattern import time_steps

_EGO_REACH_M, _EGO_HALF_WIDTH_M = 2.5, 1.3
_EGO_CLEARANCE_M = 0.15  # a low or tilted LiDAR sees the road within that reach


@dataclass(frozen=True, eq=False)
class RangeImage:
    """R rings by C columns of rays, in the LiDAR's frame at the frame's time."""

    origins_m: Floats  # (R, C, 3) float32
    directions: Floats  # (R, C, 3) float32
    range_m: Floats  # (R, C) float32, NaN where nothing came back
    point: Ints  # (R, C) each pixel's place in the scan, or -1

    @property
    def returned(self) -> Bools:
        return self.point >= 0

    @property
    def points_m(self) -> Floats:
        return self.origins_m + self.directions * self.range_m[..., None]


def as_fired(scan: Scan, path: Trajectory, time_s: float) -> Floats:
    """(N, 3) points in the sensor's frame at each one's own time: deskewing undone."""
    lidar_from_head, step = _motion(scan, path, time_s)
    return transform(invert(lidar_from_head).astype(np.float32)[step], scan.points_m)


def deskew(scan: Scan, path: Trajectory, time_s: float) -> Scan:
    """A scan whose points are as fired, moved into the sensor's frame at `time_s`."""
    lidar_from_head, step = _motion(scan, path, time_s)
    return replace(
        scan, points_m=transform(lidar_from_head.astype(np.float32)[step], scan.points_m)
    )


def _motion(scan: Scan, path: Trajectory, time_s: float) -> tuple[Floats, Ints]:
    """The sensor's poses in small steps through the scan, and each point's step."""
    steps_s, step = time_steps(scan.offset_s)
    return path.motion(time_s, steps_s), step


def on_ego(fired_m: Floats, mount: Floats | None = None) -> Bools:
    """Returns from the vehicle itself. A lorry in the next lane may be nearer than its bonnet."""
    near = np.einsum("ij,ij->i", fired_m, fired_m) < _EGO_REACH_M**2
    if mount is None:  # as in `Lidar.mount`
        return np.asarray(near & (np.abs(fired_m[:, 1]) < _EGO_HALF_WIDTH_M))
    _, left_m, up_m = rotate(mount, fired_m).T
    off_road = up_m + mount[2, 3] > _EGO_CLEARANCE_M
    return np.asarray(near & off_road & (np.abs(left_m) < _EGO_HALF_WIDTH_M))


def organise(scan: Scan, lidar: Lidar, path: Trajectory, time_s: float) -> RangeImage:
    fired_m = as_fired(scan, path, time_s)
    azimuth_rad = np.arctan2(fired_m[:, 1], fired_m[:, 0])
    valid = np.flatnonzero(~on_ego(fired_m, lidar.mount))
    point: Ints = np.full(lidar.shape, -1, np.int32)
    point[scan.ring[valid], lidar.column_of(azimuth_rad[valid])] = valid
    point = _close_false_gaps(point, np.append(azimuth_rad, np.nan), lidar.pitch_rad[1])

    origins_m, directions = lidar.rays_from(path.motion(time_s, lidar.offset_s))
    returned = point >= 0
    # A real beam is a little off its pixel's centre, so it is aimed at its own point.
    beams_m = scan.points_m[point[returned]] - origins_m[returned]
    range_m = np.full(lidar.shape, np.nan, np.float32)
    range_m[returned] = np.linalg.norm(beams_m, axis=1)
    directions[returned] = beams_m / range_m[returned][:, None]
    return RangeImage(origins_m, directions, range_m, point)


def _close_false_gaps(point: Ints, azimuth_rad: Floats, pitch_rad: float) -> Ints:
    """Fill pixels that two successive firings merely straddle. They are not ray drop."""
    before, after = np.roll(point, 1, axis=1), np.roll(point, -1, axis=1)
    straddled = np.abs(azimuth_rad[before] - azimuth_rad[after]) < 1.5 * pitch_rad
    return np.where((point < 0) & straddled, before, point)
