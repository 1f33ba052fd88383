"""A spinning LiDAR, and the rays of one turn on a moving vehicle."""

from dataclasses import dataclass, replace

import numpy as np

from simgen.arrays import Bools, Floats, Ints
from simgen.log.log import ScanTiming
from simgen.log.poses import Trajectory, rotate

BLOCKED = 0.9  # a pixel that the vehicle hides in more scans than this never returns

MIN_RANGE_M = 1.0  # unless a recipe says otherwise


@dataclass(frozen=True, eq=False)
class Lidar:
    """R beams that fire together C times in a turn. Images are (R, C), ring 0 lowest."""

    elevation_rad: Floats  # (R,) positive upwards
    height_m: Floats  # (R,) where each beam leaves the axis, above the sensor's origin
    columns: int
    timing: ScanTiming
    min_range_m: float
    max_range_m: float
    ego_mask: Floats | None = None  # (R, C) the share of rays that the ego vehicle stops
    azimuth_offset_rad: Floats | None = None  # (R,) each beam's, to the left of the head

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.elevation_rad), self.columns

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
        return self.timing.start_azimuth_rad - 2 * np.pi * np.arange(self.columns) / self.columns

    @property
    def offset_s(self) -> Floats:
        """(C,) when each column fires, after the frame's time."""
        return self.timing.offset_s(np.arange(self.columns) / self.columns)

    def firing(self, ring: Ints, column: Ints) -> Ints:
        """The firing that fills a pixel. Images keep each azimuth in one column, offsets or not."""
        if self.azimuth_offset_rad is None:
            return column
        late = np.rint(self.azimuth_offset_rad / self.pitch_rad[1]).astype(int)
        return np.asarray((column + late[ring]) % self.columns)

    def column_of(self, azimuth_rad: Floats) -> Ints:
        column = np.rint(self.timing.share(azimuth_rad) * self.columns).astype(int)
        return np.asarray(column % self.columns)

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
        """This sensor at its own speed, with the start and the stamp of another sweep."""
        return replace(
            self, timing=replace(timing, period_s=self.timing.period_s)
        ).with_ego_mask_of(self)
