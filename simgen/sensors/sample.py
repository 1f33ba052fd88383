"""The few clouds of a log that its sensor is measured from, however long the log is."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from simgen.arrays import Floats
from simgen.log.log import Frame, Log
from simgen.log.poses import Trajectory, invert
from simgen.sensors.cloud import Cloud
from simgen.sensors.firing import CloudTiming
from simgen.sensors.overlap import CloudPair

FEWEST_POINTS = 200
_CLOUDS = 5
_PAIRS = 3
_BASELINE_M = 6.0  # between a pair's scans: azimuths differ much, and most surfaces are shared
_LEAST_SPEED_M_S = 1.5  # below which deskewing moves no point by as much as 8 cm


@dataclass(frozen=True, eq=False)
class CloudSample:
    frames: list[Frame]  # all that may be read
    path: Trajectory  # of the clouds' frame
    read: Callable[[Frame], Cloud]
    picked: dict[Frame, Cloud]

    @classmethod
    def of(cls, log: Log, read: Callable[[Frame], Cloud]) -> "CloudSample":
        frames = [frame for frame in log.frames if frame.load]
        picks = np.linspace(0, len(frames) - 1, _CLOUDS if frames else 0).round().astype(int)
        if len(frames) > _CLOUDS:  # two in a row, as even steps may all meet one slice of a turn
            picks[1] = picks[2] - 1
        clouds = {frames[at]: read(frames[at]) for at in np.unique(picks)}
        picked = {frame: cloud for frame, cloud in clouds.items() if len(cloud) >= FEWEST_POINTS}
        return cls(frames, log.trajectory(), read, picked)

    @property
    def clouds(self) -> list[Cloud]:
        return list(self.picked.values())

    @cached_property
    def fastest(self) -> tuple[Cloud, float]:
        """The cloud that shows its timing best, and its time."""
        frame = max(self.picked, key=lambda frame: self._speed_m_s(frame.time_s))
        return self.picked[frame], frame.time_s

    def changed(self, change: Callable[[Cloud, float], Cloud]) -> "CloudSample":
        """`change` takes a cloud and its time."""
        return replace(
            self,
            read=lambda frame: change(self.read(frame), frame.time_s),
            picked={frame: change(cloud, frame.time_s) for frame, cloud in self.picked.items()},
        )

    def seen_from(self, cloud_from_lidar: Floats) -> "CloudSample":
        moved = self.changed(lambda cloud, _: cloud.moved(invert(cloud_from_lidar)))
        return replace(
            moved, path=Trajectory(self.path.times_s, self.path.poses @ cloud_from_lidar)
        )

    def fired_m(self, timing: CloudTiming) -> list[Floats]:
        return [timing.fired_m(c, self.path, frame.time_s) for frame, c in self.picked.items()]

    def pairs(self) -> list[CloudPair]:
        """From the fastest moment of each part of the drive, unless that is too slow to tell."""
        times_s = np.array([frame.time_s for frame in self.frames])
        places_m = np.array([frame.world_from_lidar[:3, 3] for frame in self.frames])
        speeds_m_s, chosen = self._speed_m_s(times_s), set()
        for part in np.array_split(np.arange(len(times_s)), min(_PAIRS, len(times_s))):
            first = part[speeds_m_s[part].argmax()]
            apart_m = np.linalg.norm(places_m - places_m[first], axis=1)
            near = (
                (np.abs(times_s - times_s[first]) < 5) & (apart_m > 0) & (apart_m < 3 * _BASELINE_M)
            )
            if speeds_m_s[first] > _LEAST_SPEED_M_S and near.any():
                second = np.where(near, np.abs(apart_m - _BASELINE_M), np.inf).argmin()
                chosen.add((int(first), int(second)))
        return [
            CloudPair.of(
                (self.read(self.frames[a]), self.read(self.frames[b])),
                (times_s[a], times_s[b]),
                self.path,
            )
            for a, b in sorted(chosen)
        ]

    def _speed_m_s(self, times_s: Floats | float) -> Floats:
        return np.asarray(np.linalg.norm(self.path.velocity_m_s(times_s), axis=-1))
