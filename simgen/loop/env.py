"""The Gymnasium environment."""

from collections.abc import Mapping
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces

from simgen.arrays import Floats
from simgen.errors import SimgenError, suggestion
from simgen.log.footprint import Footprints
from simgen.log.poses import Trajectory
from simgen.loop.bicycle import TOP_SPEED_M_S, Bicycle
from simgen.loop.course import Course
from simgen.loop.traffic import Traffic

STEP_S = 0.1
LEEWAY_M = 0.75  # to each side of a vehicle 2 m wide, in a lane of 3.5 m
ROUTE_AHEAD_M = np.arange(41.0)
_OPTIONS = {"speed_m_s": (0.5, TOP_SPEED_M_S), "trigger_m": (0.0, np.inf), "left_m": (-20.0, 20.0)}
_TIME_LIMIT, _GRACE_S = 1.5, 5.0  # an episode may last so many times what it should, and this more
_CRAWL_M_S = 2.0  # once the recorded drive is over, in case that it ended standing

Observation = dict[str, Floats]
Info = dict[str, Any]


class DriveEnv(gymnasium.Env[Observation, Floats]):
    """Follow the recorded drive's lane. `docs/driving.md` lists what goes in and out."""

    def __init__(self, course: Course) -> None:
        self.course, self._over = course, True
        reach_m, speeds = 2 * course.lidar.max_range_m + 50, spaces.Box(0, TOP_SPEED_M_S, (1,))
        points = spaces.Box(-reach_m, reach_m, (*course.lidar.shape, 4))
        parts: spaces.Space[Any] = spaces.Dict(points=points, speed_m_s=speeds, cruise_m_s=speeds)
        self.observation_space = parts
        self.action_space = spaces.Box(-1, 1, (2,))

    def reset(
        self, *, seed: int | None = None, options: Mapping[str, float] | None = None
    ) -> tuple[Observation, Info]:
        super().reset(seed=seed)
        options, route = _checked(options or {}), self.course.route
        self._steady_m_s = options.get("speed_m_s")
        due_s = route.length_m / self._steady_m_s if self._steady_m_s else np.ptp(route.times_s)
        self._times_s = route.times_s[0] + np.arange(0, _TIME_LIMIT * due_s + _GRACE_S, STEP_S)
        self._traffic = Traffic(
            self.course, self._times_s, self.np_random, options.get("trigger_m")
        )
        self._step, self._along_m, self._farthest_m, self._over = 0, 0.0, 0.0, False
        place_m, yaw_rad = route.at(np.array(0.0), options.get("left_m", 0.0))
        car = Bicycle(place_m, float(yaw_rad), self._cruise_m_s())
        came_from = car.driven(0.0, 0.0, -STEP_S)
        self._world_from_ego = self.course.seated(came_from, 0.0)
        return self._moved_to(car)

    def step(self, action: Floats) -> tuple[Observation, float, bool, bool, Info]:
        if self._over:
            raise gymnasium.error.ResetNeeded("No episode is under way. Call `reset`.")
        if np.shape(action) != (2,) or not np.isfinite(action).all():
            raise SimgenError(
                f"The action is {action}. Give two finite numbers: steering and pedal."
            )
        steering, pedal = np.clip(action, -1, 1).tolist()
        self._step, before_m = self._step + 1, self._farthest_m
        observation, info = self._moved_to(self._car.driven(steering, pedal, STEP_S))
        self._over, late = info["end"] is not None, info["end"] == "timeout"
        reward = (self._farthest_m - before_m) * info["on_lane"]
        return observation, reward, self._over and not late, late, info

    def gaps_m(self) -> dict[str, float]:
        """From the ego's outline to that of each object that has a trigger."""
        return self._traffic.gaps_m(Footprints.of_ego(self._world_from_ego, self.course.rig))

    def _moved_to(self, car: Bicycle) -> tuple[Observation, Info]:
        course, route, time_s = self.course, self.course.route, self._times_s[self._step]
        self._along_m, left_m = route.locate(car.place_m, self._along_m)
        self._farthest_m = min(max(self._farthest_m, self._along_m), route.length_m)
        poses = np.array([self._world_from_ego, course.seated(car, self._along_m)])
        self._car, self._world_from_ego = car, poses[1]
        self._traffic.advance(self._step, self._along_m)
        ideal = self._traffic.cast(
            Trajectory([time_s - STEP_S, time_s], poses @ course.ego_from_lidar)
        )
        returns = course.measure(ideal, self._along_m, self.np_random)
        points = course.points(returns, ideal.rays, poses[1])
        outline = Footprints.of_ego(poses[1], course.rig)
        hit = self._traffic.hit_by(outline)
        ahead_m = route.at(self._along_m + ROUTE_AHEAD_M, 0.0)[0] - car.place_m
        ahead_m = ahead_m @ [1, 1j] * np.exp(-1j * car.yaw_rad)
        observation: Observation = {
            "points": points,
            "speed_m_s": np.array([car.speed_m_s], np.float32),
            "cruise_m_s": np.array([self._cruise_m_s()], np.float32),
        }
        return observation, {
            "time_s": float(time_s - self._times_s[0]),
            "world_from_ego": course.source_from_world @ poses[1],
            "along_m": self._along_m,
            "left_m": left_m,
            "on_lane": abs(left_m) <= LEEWAY_M,
            "completion": self._farthest_m / route.length_m,
            "route_m": np.c_[ahead_m.real, ahead_m.imag],
            "seen": self._traffic.ids(returns.actor),
            "triggered": self._traffic.triggered,
            "hit": hit,
            "end": self._end(outline, hit),
        }

    def _end(self, outline: Footprints, hit: str | None) -> str | None:
        ground = self.course.block(self._along_m).roads.ground
        ends = {
            "collision": hit is not None,
            "left_reconstructed_area": not ground.known[ground.cells(outline.centre_m)],
            "arrived": self._farthest_m == self.course.route.length_m,
            "timeout": self._step == len(self._times_s) - 1,
        }
        return next((end for end, reached in ends.items() if reached), None)

    def _cruise_m_s(self) -> float:
        """The log's traffic does not react, so it leaves room only for the recorded pace."""
        recorded, time_s = self.course.recorded, self._times_s[self._step]
        speed_m_s = float(np.hypot(*recorded.velocity_m_s(time_s)[:2]))
        least_m_s = _CRAWL_M_S * (time_s > recorded.times_s[-1])
        return self._steady_m_s or float(np.clip(speed_m_s, least_m_s, TOP_SPEED_M_S))


def _checked(options: Mapping[str, float]) -> Mapping[str, float]:
    for name, value in options.items():
        if name not in _OPTIONS:
            raise SimgenError(f"reset: unknown option '{name}'. {suggestion(name, _OPTIONS)}")
        low, high = _OPTIONS[name]
        if not low <= value <= high:
            raise SimgenError(f"reset: `{name}` is {value}. Give a number from {low} to {high}.")
    return options
