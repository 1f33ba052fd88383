"""Small exact scenes, whose answers can be worked out."""

from dataclasses import replace

import numpy as np

from simgen.actors.track import Track
from simgen.log.log import Rig, Scan
from simgen.log.poses import Trajectory, invert, pose, transform
from simgen.log.taxonomy import NUSCENES
from simgen.sensors.presets import PRESETS
from simgen.world.ground import CELL_M, GroundMap
from simgen.world.protocol import NO_LABEL, Hits, Observations

LIDAR = replace(PRESETS["hdl32e"], columns=360)
RIG = Rig(pose((1.0, 0.0, 1.8)), LIDAR.timing, *LIDAR.shape)
ROAD, SIDEWALK, WALL, CAR = map(NUSCENES.id_of, ("road", "sidewalk", "manmade", "car"))
CAR_M = np.array([4.4, 1.8, 1.5])


class Room:
    """The inside of a box: the floor is road, and the rest is wall."""

    def __init__(self, low_m=(-25, -12, 0), high_m=(35, 9, 30)):
        self.low_m, self.high_m = np.array(low_m), np.array(high_m)

    def cast(self, origins_m, directions, max_range_m):
        with np.errstate(divide="ignore", invalid="ignore"):
            faces_m = np.where(directions > 0, self.high_m, self.low_m)
            ranges_m = np.abs((faces_m - origins_m) / directions)
        axis, range_m = ranges_m.argmin(axis=1), ranges_m.min(axis=1)
        return Hits(
            np.where(range_m < max_range_m, range_m, np.inf).astype(np.float32),
            np.abs(directions[np.arange(len(axis)), axis]).astype(np.float32),
            np.where(axis == 2, 0.1, 0.5).astype(np.float32),
            np.zeros(len(axis), np.float32),
            np.where(axis == 2, ROAD, WALL).astype(np.uint16),
        )


def drive(speed_m_s=5.0, turn_rad_s=0.0, start_m=(0.0, 0.0, 1.8), yaw_rad=0.0, seconds=4.0):
    times_s = np.arange(-0.5, seconds + 0.5, 0.05)
    yaws_rad = yaw_rad + turn_rad_s * times_s
    steps_m = 0.05 * speed_m_s * np.c_[np.cos(yaws_rad), np.sin(yaws_rad), 0 * times_s]
    places_m = np.cumsum(steps_m, axis=0)
    return Trajectory(times_s, pose(start_m + places_m - places_m[10], yaws_rad))


def scan(world, lidar, path, time_s):
    origins_m, directions = (part.reshape(-1, 3) for part in lidar.rays(path, time_s))
    hits = world.cast(origins_m, directions, lidar.max_range_m)
    pixel = np.flatnonzero(np.isfinite(hits.range_m) & ~lidar.blocked.ravel())
    ends_m = origins_m[pixel] + directions[pixel] * hits.range_m[pixel, None]
    ring, column = np.divmod(pixel, lidar.columns)
    points_m = transform(invert(path.at(time_s)), ends_m).astype(np.float32)
    offset_s = lidar.offset_s[column].astype(np.float32)
    return Scan(
        points_m, hits.intensity[pixel], ring.astype(np.uint16), offset_s, hits.label[pixel]
    )


def observe(world, path, times_s, lidar=LIDAR):
    parts = []
    for time_s in times_s:
        origins_m, directions = (part.reshape(-1, 3) for part in lidar.rays(path, time_s))
        hits, yes = world.cast(origins_m, directions, 1e3), np.ones(len(origins_m), bool)
        measured = hits.range_m, yes, hits.incidence, yes, hits.intensity, hits.label
        parts.append(Observations(origins_m, directions, *measured))
    return Observations.join(parts)


def track(path, name="car", size_m=CAR_M, label=CAR):
    return Track(name, label, np.asarray(size_m, float), path, (-np.inf, np.inf))


def parked(x_m, y_m, **keys):
    return track(Trajectory([0.0], pose((x_m, y_m, CAR_M[2] / 2))[None]), **keys)


def avenue(slope=0.0, labelled=True):
    """A road along x from y = -2 to 6, then 12 cm kerbs, 3 m of pavement and walls."""
    x_m, y_m = np.meshgrid(np.arange(-60, 120, CELL_M), np.arange(-40, 40, CELL_M), indexing="ij")
    aside_m = np.abs(y_m + CELL_M / 2 - 2)
    known = (aside_m < 7.5) & (np.abs(x_m - 30) < 85)
    label = np.where(aside_m < 4, ROAD, SIDEWALK) if labelled else np.full(x_m.shape, NO_LABEL)
    height_m = (slope * x_m + 0.12 * (aside_m > 4)).astype(np.float32)
    corner_m, wall = np.array([-60.0, -40.0]), known & (aside_m > 7)
    return GroundMap(corner_m, height_m, known, known, label.astype(np.uint16), wall)
