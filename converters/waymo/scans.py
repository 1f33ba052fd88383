"""From the top LiDAR's range images to scans."""

from dataclasses import dataclass

import numpy as np

from simgen.arrays import Floats
from simgen.log.log import Rig, Scan
from simgen.log.poses import Trajectory, invert, pose, transform
from simgen.sensors.image import deskew

from ..decoding import table_digest
from .tables import RangeImages, translating_errors

# SemanticKITTI's id for each of Waymo's 23 classes. Its "other ground" is markings on the road.
_LABELS = np.array(
    [0, 10, 18, 13, 20, 32, 31, 30, 81, 81, 80, 99, 11, 15, 50, 70, 71, 48, 40, 60, 40, 72, 48],
    np.uint16,
)


@dataclass(frozen=True, eq=False)
class RangeImageDecoder:
    rig: Rig  # its LiDAR frame faces forward, whichever way the unit is mounted
    elevation_rad: Floats  # (R,) the lowest first
    path: Trajectory
    ranges: RangeImages
    pixel_poses: RangeImages | None
    labels: RangeImages | None

    def decoding(self, timestamp_us: int) -> str:
        """The beams' elevations in nanoradians, and which poses the scan is deskewed with."""
        beams = table_digest("elevations", np.rint(self.elevation_rad * 1e9).astype(np.int64))
        return f"{beams} pixel_poses={self._has_pixel_poses(timestamp_us)}"

    def _has_pixel_poses(self, timestamp_us: int) -> bool:
        return self.pixel_poses is not None and timestamp_us in self.pixel_poses.shapes

    def load(self, timestamp_us: int, time_s: float, labels: bool) -> Scan:
        image = self.ranges.at(timestamp_us)
        with translating_errors(self.ranges.file):
            row, column = np.nonzero((image[..., 0] > 0) & np.isfinite(image[..., 0]))
            range_m, intensity = image[row, column, :2].T
            ring, phase = self.rig.rings - 1 - row, (column + 0.5) / image.shape[1]
            elevation_rad, azimuth_rad = self.elevation_rad[ring], np.pi * (1 - 2 * phase)
        flat_m, up_m = range_m * np.cos(elevation_rad), range_m * np.sin(elevation_rad)
        points_m = np.c_[flat_m * np.cos(azimuth_rad), flat_m * np.sin(azimuth_rad), up_m]
        posed = self._has_pixel_poses(timestamp_us)
        if self.pixel_poses is not None and posed:
            with translating_errors(self.pixel_poses.file):
                values = self.pixel_poses.at(timestamp_us)[row, column].astype(float)
                world_from_ego = pose(values[:, 3:], *values[:, 2::-1].T)
            world_m = transform(world_from_ego, transform(self.rig.ego_from_lidar, points_m))
            points_m = transform(invert(self.path.at(time_s)), world_m)
        label = instance = None
        if labels and self.labels is not None:
            with translating_errors(self.labels.file):
                number, kind = self.labels.at(timestamp_us)[row, column].T
                label, instance = _LABELS[kind], number.clip(0).astype(np.uint16)
        scan = Scan(
            points_m.astype(np.float32),
            np.tanh(np.nan_to_num(intensity).clip(0)).astype(np.float32),  # it has no upper limit
            ring.astype(np.uint16),
            self.rig.sweep.offset_s(phase).astype(np.float32),
            label,
            instance,
        )
        return scan if posed else deskew(scan, self.path, time_s)
