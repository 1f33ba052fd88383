"""Boxes for a log that labels the points of each object but has no boxes, as SemanticKITTI does."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from simgen.arrays import Floats
from simgen.log.level import level_from_source, unusual_mount
from simgen.log.log import Box, Frame, Log
from simgen.log.poses import invert, pose, transform, yaw_of
from simgen.log.taxonomy import OBJECTS, VEHICLES

_MARGIN_M = 0.02  # between the outermost point and the box
_SAMPLE = 32  # points kept of each view, to find the directions of the object's sides
_MOST_SAMPLES = 2000
_WINDOW_S = 0.6  # motion is taken to be steady for this long, before and after
_SLOW_M_S = 0.5  # below this, the direction of motion is noise
_WIDEST_M = 2.2  # a vehicle whose longest side is shorter was seen from one end
_SMALLEST_VEHICLE_M = (3.6, 1.5, 0.0)  # one that the ego follows may never show its length


@dataclass(frozen=True, eq=False, slots=True)
class _Sighting:
    """What one scan saw of one object, in a world with z up: a few points in place of all."""

    frame: Frame
    sensor_m: Floats  # (3,)
    ego_yaw_rad: float
    moving: bool
    outline_m: Floats  # (K, 2) the convex hull from above
    heights_m: Floats  # (2,) lowest and highest
    sample_m: Floats  # (S, 2)

    def bounds_m(self, yaw_rad: float) -> Floats:
        """(2, 3) lowest and highest coordinates, along axes that are turned by this yaw."""
        turned_m = _turn(self.outline_m, -yaw_rad)
        return np.column_stack([[turned_m.min(axis=0), turned_m.max(axis=0)], self.heights_m])


def boxes_from_instances(log: Log) -> Log:
    """The log with an upright box for each object, in each labelled frame that saw it."""
    if any(frame.boxes for frame in log.frames):
        return log
    tracks, rotation = defaultdict(list), level_from_source(log)
    for frame in log.frames:
        if frame.labelled and frame.load is not None:
            for label, instance, view in _views(frame, log, rotation):
                tracks[label, instance].append(view)
    if not tracks:
        return log
    boxes = defaultdict(list)
    for (label, instance), views in sorted(tracks.items()):
        category = log.taxonomy.by_id[label]
        travels = any(view.moving for view in views) or _drifts(views)
        poses, size_m = (_follow if travels else _enclose)(views, category.kind)
        if rotation is not None:
            poses = invert(rotation) @ poses
        for view, world_from_box in zip(views, poses, strict=True):
            moving = travels if category.moving_id is None else view.moving
            track = f"{category.name}-{instance}"
            boxes[view.frame].append(Box(track, label, world_from_box, size_m, moving, instance))
    return replace(log, frames=tuple(replace(f, boxes=tuple(boxes[f])) for f in log.frames))


def _views(frame: Frame, log: Log, rotation: Floats | None) -> Iterator[tuple[int, int, _Sighting]]:
    scan, taxonomy = frame.scan(), log.taxonomy
    if scan.label is None or scan.instance is None:
        return
    at = np.flatnonzero(scan.instance)
    at = at[taxonomy.is_kind(scan.label[at], *OBJECTS)]
    at_rest = taxonomy.at_rest(scan.label[at])
    moving = at_rest != scan.label[at]
    world_from_lidar = frame.world_from_lidar
    if rotation is not None:
        world_from_lidar = rotation @ world_from_lidar
    mount = unusual_mount(log.rig)
    ego_yaw_rad = float(
        yaw_of(world_from_lidar if mount is None else world_from_lidar @ invert(mount))
    )
    points_m = transform(world_from_lidar, scan.points_m[at].astype(float))
    keys = at_rest.astype(int) << 16 | scan.instance[at]
    for key in np.unique(keys).tolist():
        own = keys == key
        flat_m, up_m = points_m[own, :2], points_m[own, 2]
        view = _Sighting(
            frame,
            world_from_lidar[:3, 3],
            ego_yaw_rad,
            bool(moving[own].mean() > 0.5),
            _outline(flat_m),
            np.array([up_m.min(), up_m.max()]),
            _thin(flat_m, _SAMPLE),
        )
        yield key >> 16, key & 0xFFFF, view


def _outline(points_m: Floats) -> Floats:
    try:
        corners = ConvexHull(points_m - points_m[0]).vertices
    except QhullError:  # they lie on a line
        corners = np.r_[points_m.argmin(axis=0), points_m.argmax(axis=0)]
    return np.asarray(points_m[corners])


def _thin(points_m: Floats, most: int) -> Floats:
    kept = np.linspace(0, len(points_m) - 1, min(most, len(points_m))).astype(int)
    return np.asarray(points_m[kept])


def _turn(points_m: Floats, yaw_rad: Floats | float) -> Floats:
    """Turn (..., 2) or (..., 3) points about z."""
    cos, sin = np.cos(yaw_rad), np.sin(yaw_rad)
    x_m, y_m, *rest_m = np.moveaxis(points_m, -1, 0)
    return np.stack([cos * x_m - sin * y_m, sin * x_m + cos * y_m, *rest_m], axis=-1)


def _span_m(*views: _Sighting) -> float:
    return float(np.hypot(*np.ptp(np.vstack([view.outline_m for view in views]), axis=0)))


def _drifts(views: list[_Sighting]) -> bool:
    """Whether the views lie too far apart for a standing object, whatever its class says."""
    return _span_m(*views) > 2 * max(map(_span_m, views)) + 3.0


def _yaw_of_shape(views: list[_Sighting], kind: str) -> float:
    """Along the longer side of the rectangle whose edges most points lie close to."""
    # The smallest rectangle would not do: round two seen sides, it may as well lie diagonally.
    points_m = _thin(np.vstack([view.sample_m for view in views]), _MOST_SAMPLES)
    yaws_rad = np.radians(np.arange(90.0))
    turned_m = _turn(points_m, -yaws_rad[:, None])
    low_m, high_m = turned_m.min(axis=1, keepdims=True), turned_m.max(axis=1, keepdims=True)
    to_edge_m = np.minimum(turned_m - low_m, high_m - turned_m).min(axis=-1)
    best = np.argmax((1 / (to_edge_m + 0.05)).sum(axis=1))
    sides_m = (high_m - low_m)[best, 0]
    choices_rad = yaws_rad[best] + np.pi / 2 * np.arange(4)
    if kind not in VEHICLES or sides_m.max() > _WIDEST_M:
        choices_rad = choices_rad[sides_m.argmax() :: 2]
    # What the shape leaves open is settled by the direction of the ego's own travel.
    ego_yaw_rad = views[len(views) // 2].ego_yaw_rad
    return float(choices_rad[np.cos(choices_rad - ego_yaw_rad).argmax()])


def _enclose(views: list[_Sighting], kind: str) -> tuple[Floats, Floats]:
    """One pose for every view, and the size that holds them all."""
    yaw_rad = _yaw_of_shape(views, kind)
    bounds_m = np.vstack([view.bounds_m(yaw_rad) for view in views])
    low_m, high_m = bounds_m.min(axis=0), bounds_m.max(axis=0)
    world_from_box = pose(_turn((low_m + high_m) / 2, yaw_rad), yaw_rad)
    return np.tile(world_from_box, (len(views), 1, 1)), high_m - low_m + 2 * _MARGIN_M


def _follow(views: list[_Sighting], kind: str) -> tuple[Floats, Floats]:
    """A pose for each view along a smooth path, and the size that holds any one of them."""
    yaw_of_shape_rad = _yaw_of_shape([max(views, key=_span_m)], kind)
    least_m = _SMALLEST_VEHICLE_M if kind in VEHICLES else 0.0
    times_s = np.array([view.frame.time_s for view in views])
    sensor_m = np.array([view.sensor_m for view in views])
    centres_m = np.array([view.bounds_m(0.0).mean(axis=0) for view in views])
    weights = np.array([_span_m(view) + 0.1 for view in views]) ** 2  # fuller views count more
    for _ in range(3):  # better centres give better headings, and those better centres
        yaw_rad = _headings(times_s, _smooth(times_s, centres_m, weights)[1], yaw_of_shape_rad)
        bounds_m = np.array([view.bounds_m(yaw) for view, yaw in zip(views, yaw_rad, strict=True)])
        low_m, high_m = bounds_m[:, 0], bounds_m[:, 1]
        half_m = np.maximum((high_m - low_m).max(axis=0), least_m) / 2
        # The faces towards the sensor are the object's own. What was not seen lies behind them.
        eye_m = _turn(sensor_m, -yaw_rad)
        anchored_m = np.select(
            [eye_m < low_m, eye_m > high_m], [low_m + half_m, high_m - half_m], (low_m + high_m) / 2
        )
        centres_m = _turn(anchored_m, yaw_rad)
    smooth_m = _turn(_smooth(times_s, centres_m, weights)[0], -yaw_rad)
    centres_m = _turn(smooth_m.clip(high_m - half_m, low_m + half_m), yaw_rad)
    return pose(centres_m, yaw_rad), 2 * (half_m + _MARGIN_M)


def _smooth(times_s: Floats, centres_m: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Position and velocity at each time, from a line through the centres around it."""
    positions_m, velocities_m_s = centres_m.copy(), np.zeros_like(centres_m)
    starts, ends = np.searchsorted(times_s, [times_s - _WINDOW_S, times_s + _WINDOW_S])
    for at, time_s in enumerate(times_s):
        near = slice(min(starts[at], max(at - 1, 0)), max(ends[at], at + 2))
        share = weights[near] / weights[near].sum()
        mean_s, mean_m = share @ times_s[near], share @ centres_m[near]
        if spread_s2 := share @ (times_s[near] - mean_s) ** 2:
            moment = (share * (times_s[near] - mean_s)) @ (centres_m[near] - mean_m)
            velocities_m_s[at] = moment / spread_s2
        positions_m[at] = mean_m + velocities_m_s[at] * (time_s - mean_s)
    return positions_m, velocities_m_s


def _headings(times_s: Floats, velocities_m_s: Floats, default_rad: float) -> Floats:
    """The direction of motion, carried across the times when the object all but stands."""
    fast = np.hypot(velocities_m_s[:, 0], velocities_m_s[:, 1]) > _SLOW_M_S
    if not fast.any():
        return np.full(len(times_s), default_rad)
    yaw_rad = np.unwrap(np.arctan2(velocities_m_s[fast, 1], velocities_m_s[fast, 0]))
    return np.asarray(np.interp(times_s, times_s[fast], yaw_rad))
