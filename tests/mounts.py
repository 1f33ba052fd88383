"""Drives of a LiDAR that is mounted anyhow, through places of which the road is known."""

from dataclasses import replace
from functools import partial

import numpy as np
from streets import LIDAR, RIG, Room, drive, scan

from simgen.log.log import Frame, Log
from simgen.log.poses import Trajectory, pose
from simgen.log.taxonomy import NUSCENES

Y_DOWN = np.array([[0, -1, 0, 0], [0, 0, -1, 0], [1, 0, 0, 0], [0, 0, 0, 1.0]])
Y_UP, Z_DOWN = pose(roll_rad=-np.pi / 2), pose(roll_rad=np.pi)


class Street(Room):
    """Walls on four sides under an open sky, and solid blocks: pairs of opposite corners."""

    def __init__(self, right_m=-12, left_m=9, blocks=()):
        super().__init__((-45, right_m, 0), (55, left_m, 500))
        self.blocks = np.array(blocks, float)

    def cast(self, origins_m, directions, max_range_m):
        hits = super().cast(origins_m, directions, max_range_m)
        range_m = hits.range_m
        with np.errstate(divide="ignore", invalid="ignore"):
            range_m[origins_m[:, 2] + range_m * directions[:, 2] > 9] = np.inf
            for corners_m in self.blocks:
                ends_m = (corners_m[:, None] - origins_m) / directions
                enter_m, leave_m = ends_m.min(axis=0).max(axis=1), ends_m.max(axis=0).min(axis=1)
                met = (enter_m > 0) & (enter_m < np.minimum(leave_m, range_m))
                range_m[met] = enter_m[met]
        return hits


POSTS = [((x, y, 0), (x + 0.5, y + 0.5, 4)) for x, y in [(-7, 5), (2, -6), (9, 6), (17, -5)]]
FRONTS_M = [(-30, 6), (-19, -10), (-12, 7), (-6, -9), (1, 5), (8, -11), (14, 6.5), (21, -8)]
HOUSES = [((x, y, 0), (x + 4 + n % 5, y + 3, 6)) for n, (x, y) in enumerate(FRONTS_M)]
PLACES = {
    "street": Street(blocks=POSTS + HOUSES),
    "alley": Street(-2.2, 2.5),
    "lorries": Street(blocks=[((-9, 1.7, 0), (15, 4.2, 4)), ((-6, -4.4, 0), (12, -1.9, 4))]),
    "garage": Room((-25, -12, 0), (35, 9, 2.6)),
    "tunnel": Room((-900, -4, 0), (900, 6, 5)),
}


def mount(height_m=1.8, yaw_deg=0.0, pitch_deg=0.0, roll_deg=0.0):
    return pose((0, 0, height_m), *np.radians([yaw_deg, pitch_deg, roll_deg]))


def driven(ego_from_lidar, place="street", world=None, stated=None, lidar=LIDAR, **motion):
    """`world` is a rotation of the true one, or "first" for the LiDAR's first frame."""
    ego = drive(start_m=(0, 0, 0), **motion)
    path = Trajectory(ego.times_s, ego.poses @ ego_from_lidar)
    if isinstance(world, str):
        world = np.linalg.inv(path.at(0.0))

    def load(time_s, labels):
        exact = scan(PLACES[place], lidar, path, time_s)
        directions = exact.points_m / np.linalg.norm(exact.points_m, axis=1, keepdims=True)
        noise_m = directions * np.random.default_rng(0).normal(0, 0.01, (len(exact), 1))
        return replace(exact, points_m=(exact.points_m + noise_m).astype(np.float32))

    times_s = np.arange(6) * 0.3
    poses = (np.eye(4) if world is None else world) @ path.at(times_s)
    frames = (Frame(n, t, poses[n], partial(load, t)) for n, t in enumerate(times_s))
    rig = replace(RIG, ego_from_lidar=ego_from_lidar, mount_stated=False)
    if stated is not None:
        rig = replace(RIG, ego_from_lidar=stated)
    return Log(place, tuple(frames), rig, NUSCENES)
