"""A spinning LiDAR, as a `ScanPattern` with a range image."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from simgen.arrays import Bools, Floats, Ints
from simgen.log.log import ScanTiming
from simgen.log.poses import Trajectory, rotate
from simgen.sensors.pattern import Rays

BLOCKED = 0.9  # a pixel that the vehicle hides in more scans than this never returns

MIN_RANGE_M = 1.0  # unless a recipe says otherwise


@dataclass(frozen=True, eq=False)
class Lidar:
    """R beams that fire together C times in a revolution. Images are (R, C), ring 0 lowest."""

    elevation_rad: Floats  # (R,) positive upwards
    height_m: Floats  # (R,) where each beam leaves the axis, above the sensor's origin
    columns: int
    timing: ScanTiming
    min_range_m: float
    max_range_m: float
    ego_mask: Floats | None = None  # (R, C) the share of rays that the ego vehicle stops
    azimuth_offset_rad: Floats | None = None  # (R,) each beam's, to the left of the head
    # `ego_from_lidar` of a log's own sensor, unless it stands upright on a roof and faces forward.
    mount: Floats | None = None

    @property
    def up(self) -> Floats:
        """(3,) float32, the vehicle's z in the sensor's frame."""
        return np.asarray((0, 0, 1) if self.mount is None else self.mount[2, :3], np.float32)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.elevation_rad), self.columns

    @property
    def grid(self) -> "Lidar":
        return self

    @property
    def window_s(self) -> tuple[float, float]:
        first_s, last_s = self.timing.offset_s(np.array([0.0, 1.0]))
        return first_s, last_s

    @property
    def blocked(self) -> Bools:
        """(R, C) pixels that only ever see the ego vehicle."""
        return np.zeros(self.shape, bool) if self.ego_mask is None else self.ego_mask > BLOCKED

    @property
    def pitch_rad(self) -> tuple[float, float]:
        """The usual angle between neighbouring rings, and between columns."""
        gaps_rad = np.abs(np.diff(self.elevation_rad))
        return float(gaps_rad.mean()) if len(gaps_rad) else 1.0, 2 * np.pi / self.columns

    @property
    def azimuth_rad(self) -> Floats:
        """(C,) in firing order."""
        return (
            self.timing.start_azimuth_rad
            + self.timing.revolution_rad * np.arange(self.columns) / self.columns
        )

    @property
    def offset_s(self) -> Floats:
        """(C,) when each column fires, after the frame's time."""
        return self.timing.offset_s(np.arange(self.columns) / self.columns)

    def firing(self, ring: Ints, column: Ints) -> Ints:
        """The firing that fills a pixel. Images keep each azimuth in one column, offsets or not."""
        if self.azimuth_offset_rad is None:
            return column
        late = np.rint(-self.azimuth_offset_rad / self.timing.revolution_rad * self.columns).astype(
            int
        )
        return np.asarray((column + late[ring]) % self.columns)

    def column_of(self, azimuth_rad: Floats) -> Ints:
        column = np.rint(self.timing.share(azimuth_rad) * self.columns).astype(int)
        return np.asarray(column % self.columns)

    def offset_towards_s(self, points_m: Floats) -> Floats:
        azimuth_rad = np.arctan2(points_m[..., 1], points_m[..., 0])
        return self.timing.offset_s(self.timing.share(azimuth_rad))

    def fire(self, number: int, path: Trajectory, time_s: float) -> Rays:
        origins_m, directions = self.rays(path, time_s)
        return Rays(origins_m.reshape(-1, 3), directions.reshape(-1, 3), *self._of_each_pixel)

    @cached_property
    def _of_each_pixel(self) -> tuple[Floats, Ints, Bools]:
        ring, column = np.indices(self.shape).reshape(2, -1)
        return (
            self.offset_s[self.firing(ring, column)],
            ring.astype(np.uint16),
            self.blocked.ravel(),
        )

    def rays(self, path: Trajectory, time_s: float) -> tuple[Floats, Floats]:
        """(R, C, 3) float32 origins and directions, for a sensor that follows `path`."""
        return self.rays_from(path.at(time_s + self.offset_s))

    def rays_from(self, world_from_head: Floats) -> tuple[Floats, Floats]:
        """The same, from the sensor's (C, 4, 4) poses as each column fires."""
        flat = np.stack([np.cos(self.azimuth_rad), np.sin(self.azimuth_rad)], axis=1)
        outward = rotate(world_from_head, np.c_[flat, np.zeros(self.columns)]).astype(np.float32)
        up, centre_m = world_from_head[:, :3, 2:].transpose(2, 0, 1).astype(np.float32, "C")
        elevation_rad = self.elevation_rad.astype(np.float32)[:, None, None]
        if self.azimuth_offset_rad is not None:
            offset_rad = self.azimuth_offset_rad.astype(np.float32)[:, None, None]
            ring, column = np.indices(self.shape)
            fired = self.firing(ring, column)
            outward, up, centre_m = outward[fired], up[fired], centre_m[fired]
            outward = np.cos(offset_rad) * outward + np.sin(offset_rad) * np.cross(up, outward)
        directions = np.cos(elevation_rad) * outward + np.sin(elevation_rad) * up
        return centre_m + self.height_m.astype(np.float32)[:, None, None] * up, directions

    def with_ego_mask_of(self, other: "Lidar") -> "Lidar":
        """This sensor in the place of `other`, behind the same bodywork."""
        if other.ego_mask is None:
            return replace(self, ego_mask=None)
        rings = np.abs(self.elevation_rad[:, None] - other.elevation_rad).argmin(axis=1)
        return replace(self, ego_mask=other.ego_mask[rings][:, other.column_of(self.azimuth_rad)])

    def timed_like(self, timing: ScanTiming) -> "Lidar":
        """This sensor, spinning as it does, with another's start azimuth and reference phase."""
        own = replace(self.timing, start_azimuth_rad=timing.start_azimuth_rad, stamp=timing.stamp)
        return replace(self, timing=own).with_ego_mask_of(self)
