"""The driving policies. Each is made for one episode, and all share one controller."""

from collections.abc import Callable

import numpy as np
import torch

from simgen.arrays import Floats
from simgen.loop.env import ROUTE_AHEAD_M, Info, Observation
from simgen.scenario.ego import WAYPOINTS_M
from simgen.scenario.roads import LANE_M

from .cloud import front_half, sampled, thinned
from .control import Controller
from .pointnet import PointNet

Policy = Callable[[Observation, Info], Floats]
Planner = Callable[[Observation, Info], Floats]  # gives (4, 2) waypoints

_OBSTACLE_M, _MIN_RETURNS = (0.5, 2.0), 3
_HEADWAY_S, _STANDING_M = 1.5, 7.0  # the latter from the rear axle


def following(planner: Planner) -> Policy:
    controller = Controller()

    def act(observation: Observation, info: Info) -> Floats:
        speed_error_m_s = (observation["cruise_m_s"] - observation["speed_m_s"]).item()
        return controller(planner(observation, info), speed_error_m_s)

    return act


def straight(observation: Observation, info: Info) -> Floats:
    return np.outer(WAYPOINTS_M, [1.0, 0.0])


def oracle(observation: Observation, info: Info) -> Floats:
    """Reads the true route, which no sensor gives."""
    return np.asarray(info["route_m"][np.searchsorted(ROUTE_AHEAD_M, WAYPOINTS_M)])


def learnt(network: PointNet, lidar_m: Floats, rng: np.random.Generator) -> Planner:
    @torch.no_grad()
    def plan(observation: Observation, info: Info) -> Floats:
        cloud_m = sampled(thinned(front_half(_returns_m(observation), lidar_m), rng), rng)
        return np.asarray(network(torch.from_numpy(cloud_m)[None])[0])

    return plan


def braking() -> Policy:
    """Follows the true route, and brakes to a stop once the scan shows something in its lane."""
    cruise, alarmed = following(oracle), False

    def act(observation: Observation, info: Info) -> Floats:
        nonlocal alarmed
        alarmed = alarmed or _lane_is_blocked(observation, info["route_m"])
        steering, pedal = cruise(observation, info)
        return np.array([steering, -1.0 if alarmed else pedal])

    return act


def _lane_is_blocked(observation: Observation, route_m: Floats) -> bool:
    points_m = _returns_m(observation)
    points_m = points_m[(points_m[:, 2] > _OBSTACLE_M[0]) & (points_m[:, 2] < _OBSTACLE_M[1])]
    reach_m = _STANDING_M + _HEADWAY_S * observation["speed_m_s"].item()
    lane_m = route_m[np.clip(ROUTE_AHEAD_M, 4, reach_m) == ROUTE_AHEAD_M]
    gaps_m = np.linalg.norm(points_m[:, None, :2] - lane_m, axis=-1).min(axis=1)
    return bool(np.sum(gaps_m < LANE_M / 2) >= _MIN_RETURNS)


def _returns_m(observation: Observation) -> Floats:
    points_m = observation["points"].reshape(-1, 4)[:, :3]
    return points_m[points_m[:, 0] > 0]
