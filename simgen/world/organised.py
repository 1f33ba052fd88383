"""One real scan as a range image with normals, ready for fitting."""

from dataclasses import dataclass

import numpy as np

from simgen.arrays import Bools, Floats, Ints
from simgen.log.log import Frame
from simgen.log.poses import Trajectory, rotate
from simgen.sensors.image import RangeImage, organise
from simgen.sensors.lidar import Lidar
from simgen.sensors.normals import flat_normals
from simgen.world.protocol import NO_LABEL, Observations

_LEVEL = 0.93  # the least upward part of the normal of a surface that could be ground


@dataclass(frozen=True, eq=False)
class OrganisedScan:
    time_s: float
    world_from_lidar: Floats  # (4, 4)
    image: RangeImage
    normals: Floats  # (R, C, 3) in the LiDAR's frame, zero where the surface is not flat
    intensity: Floats  # (R, C) NaN where nothing came back
    label: Ints  # (R, C)
    invalid: int  # points of the file that were NaN, infinite or zero

    @classmethod
    def read(
        cls, frame: Frame, lidar: Lidar, path: Trajectory, labels: bool = True
    ) -> "OrganisedScan":
        scan = frame.scan(labels)
        image = organise(scan, lidar, path, frame.time_s)
        label = np.full(len(scan), NO_LABEL) if scan.label is None else scan.label
        return cls(
            frame.time_s,
            path.at(frame.time_s),
            image,
            flat_normals(image, lidar),
            np.append(scan.intensity, np.nan).astype(np.float32)[image.point],
            np.append(label, NO_LABEL).astype(np.uint16)[image.point],
            scan.invalid,
        )

    def rays(self) -> Observations:
        """Every pixel's ray in the world's frame, ring by ring."""
        incidence = np.abs(np.einsum("...i,...i", self.normals, self.image.directions)).ravel()
        return Observations(
            origins_m=self.image.origins_m.reshape(-1, 3),
            directions=self.image.directions.reshape(-1, 3),
            range_m=self.image.range_m.ravel(),
            hit=self.image.returned.ravel(),
            incidence=np.where(incidence > 0, incidence, np.float32(np.nan)),
            fired=np.ones(len(incidence), bool),
            intensity=self.intensity.ravel(),
            label=self.label.ravel(),
        ).moved(self.world_from_lidar)

    def level(self) -> Bools:
        """For each of `rays`, whether it met a flat surface that faces up."""
        return (
            rotate(self.world_from_lidar.astype(np.float32), self.normals)[..., 2].ravel() > _LEVEL
        )
