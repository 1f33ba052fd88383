"""Scan patterns: which rays a LiDAR fires, and when. Rendering knows a sensor only by this."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from simgen.arrays import Bools, Floats, Ints
from simgen.log.poses import Trajectory, rotate, transform

MOTION_STEPS = 1024  # poses in a scan: a step of 0.1 ms is 3 mm at motorway speed


@dataclass(frozen=True, eq=False)
class Rays:
    """The N rays of one scan."""

    origins_m: Floats  # (N, 3) float32
    directions: Floats  # (N, 3) float32 unit vectors
    offset_s: Floats  # (N,) when each is fired, after the frame's time
    channel: Ints  # (N,) uint16, the laser that fires it: the ring, where there are rings
    masked: Bools  # (N,) the ego mask: these end on the vehicle, and are not cast

    def __len__(self) -> int:
        return len(self.directions)

    def along(self, path: Trajectory, time_s: float) -> "Rays":
        """From the sensor's frame into the world's, each with the pose at its own time."""
        steps_s, step = time_steps(self.offset_s)
        world_from_lidar = path.at(time_s + steps_s).astype(np.float32)[step]
        return replace(
            self,
            origins_m=transform(world_from_lidar, self.origins_m),
            directions=rotate(world_from_lidar, self.directions),
        )


class RangeGrid(Protocol):
    """Rays that form a range image of R rings by C columns. They are listed ring by ring."""

    @property
    def shape(self) -> tuple[int, int]: ...

    @property
    def pitch_rad(self) -> tuple[float, float]:
        """The usual angle between neighbouring rings, and between columns."""

    @property
    def ego_mask(self) -> Floats | None:
        """(R, C) the share of rays that the ego vehicle stops."""


class ScanPattern(Protocol):
    """A LiDAR's rays. Every scan has equally many, but they need not repeat or spin."""

    @property
    def min_range_m(self) -> float: ...

    @property
    def max_range_m(self) -> float: ...

    @property
    def window_s(self) -> tuple[float, float]:
        """When a scan starts and ends, after the frame's time."""

    @property
    def grid(self) -> RangeGrid | None:
        """Without one, the rays are listed so that successive ones are neighbours."""

    def fire(self, number: int, path: Trajectory, time_s: float) -> Rays:
        """Scan `number` of a drive, in the world's frame, from a sensor that follows `path`."""

    def offset_towards_s(self, points_m: Floats) -> Floats:
        """When a scan meets these (..., 3) points of the sensor's frame, or its mean time."""


def image_shape(pattern: ScanPattern, rays: Rays) -> tuple[int, int]:
    """The grid's shape, or a single row of all rays."""
    return pattern.grid.shape if pattern.grid else (1, len(rays))


def time_steps(offset_s: Floats) -> tuple[Floats, Ints]:
    """Even steps through a scan, so that few poses are needed, and the step nearest each offset."""
    first_s, last_s = offset_s.min(initial=0.0), offset_s.max(initial=1e-6)
    step = np.rint((offset_s - first_s) / (last_s - first_s) * (MOTION_STEPS - 1))
    return np.linspace(first_s, last_s, MOTION_STEPS), step.astype(int)
