"""Measuring a log's own LiDAR from its scans."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.ndimage import grey_opening, uniform_filter1d

from simgen.arrays import Array, Bools, Floats
from simgen.errors import SimgenError
from simgen.log.level import unusual_mount
from simgen.log.log import Frame, Log
from simgen.sensors.coverage import LEAST_GAP_RAD
from simgen.sensors.image import as_fired, on_ego, organise
from simgen.sensors.lidar import MIN_RANGE_M, Lidar

_MOST_SCANS = 24
_EGO_MASK_REACH_M = 10.0  # rays that would meet the ground farther out clear the bodywork
_STRAY_SHARE = 0.02  # of the fullest column's returns
_HEIGHT_PRIOR = 1e-6  # holds a ring at height 0 if all its points lie at one distance


def fit_lidar(log: Log, frames: Sequence[Frame]) -> Lidar:
    """Each ring's elevation and height, the columns, the range and the ego mask."""
    frames = frames[:: -(-len(frames) // _MOST_SCANS)]
    path = log.trajectory()
    scans = [frame.scan(labels=False) for frame in frames]
    fired_m = [as_fired(s, path, f.time_s) for s, f in zip(scans, frames, strict=True)]
    points_m, ring = np.concatenate(fired_m), np.concatenate([scan.ring for scan in scans])
    mount = unusual_mount(log.rig)
    off_ego = ~on_ego(points_m, mount)
    points_m, ring = points_m[off_ego], ring[off_ego]
    rings_m = [points_m[ring == index] for index in range(log.rig.rings)]

    seen = [index for index, ring_m in enumerate(rings_m) if len(ring_m) >= 10]
    if len(seen) < 2:
        raise SimgenError(
            f"{frames[0].scan_file or log.name}: the scans of {log.name} hold almost no points "
            "off the ego vehicle. Check that they are whole LiDAR scans, in metres."
        )
    elevation_rad, height_m = np.array([fit_cone(rings_m[index]) for index in seen]).T
    every = np.arange(log.rig.rings)
    trend_rad: Array = np.polyval(
        np.polyfit(seen, elevation_rad, 1), every
    )  # for rings that saw nothing
    lidar = Lidar(
        elevation_rad=np.add(trend_rad, np.interp(every, seen, elevation_rad - trend_rad[seen])),
        height_m=np.interp(every, seen, height_m),
        columns=_count_columns([rings_m[index] for index in seen]) or log.rig.columns,
        timing=log.rig.sweep,
        min_range_m=MIN_RANGE_M,
        max_range_m=float(np.ceil(np.quantile(np.linalg.norm(points_m, axis=1), 0.9999))),
        mount=mount,
    )
    dropped = [
        ~organise(s, lidar, path, f.time_s).returned for s, f in zip(scans, frames, strict=True)
    ]
    return replace(
        lidar, ego_mask=_ego_mask(lidar, np.mean(dropped, axis=0), log.rig.ego_from_lidar[2, 3])
    )


def fit_cone(points_m: Floats) -> tuple[float, float]:
    """Elevation and height with z = height + tan(elevation) * distance, robust to stray points."""
    points_m = points_m[:: max(1, len(points_m) // 4000)].astype(float)
    inverse_distance = 1 / np.hypot(points_m[:, 0], points_m[:, 1]).clip(0.1)
    slope = points_m[:, 2] * inverse_distance
    error = slope - np.median(slope)
    for _ in range(5):
        weight = 1 / (1 + (error / (3 * np.median(np.abs(error)) + 1e-6)) ** 2)
        weight /= weight.sum()
        spread = inverse_distance - (weight * inverse_distance).sum()
        height_m = (weight * spread * slope).sum() / ((weight * spread**2).sum() + _HEIGHT_PRIOR)
        tangent = (weight * (slope - height_m * inverse_distance)).sum()
        error = slope - tangent - height_m * inverse_distance
    return float(np.arctan(tangent)), float(height_m)


def _count_columns(rings_m: list[Floats]) -> int | None:
    """From the angle between successive returns, or None if the scans are in no firing order."""
    steps_rad = np.abs(np.concatenate([np.diff(np.arctan2(p[:, 1], p[:, 0])) for p in rings_m]))
    usual_rad = np.median(steps_rad)
    if not np.radians(0.02) < usual_rad < np.radians(3):
        return None
    return round(2 * np.pi / float(steps_rad[steps_rad < 1.5 * usual_rad].mean(dtype=float)))


def _ego_mask(lidar: Lidar, dropped_share: Floats, mount_height_m: float) -> Floats:
    _, directions = lidar.rays_from(np.tile(np.eye(4), (lidar.columns, 1, 1)))
    steep = directions @ lidar.up < -np.sin(np.arctan(mount_height_m / _EGO_MASK_REACH_M))
    smooth = uniform_filter1d(dropped_share, 3, axis=1, mode="wrap")
    return np.asarray(np.maximum(smooth * steep, _out_of_view(dropped_share)), np.float32)


def _out_of_view(dropped_share: Floats) -> Bools:
    """(C,) wide runs of columns in which next to no ray of any ring or scan returned."""
    returns = 1 - dropped_share.mean(axis=0)
    empty = returns < _STRAY_SHARE * returns.max()
    width = round(LEAST_GAP_RAD / (2 * np.pi) * len(empty)) | 1
    return np.asarray(grey_opening(empty, size=width, mode="wrap"))
