"""Whether a log's clouds come from the sensor that its format was made for."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from simgen.arrays import Floats, Ints
from simgen.log.log import Rig
from simgen.sensors.beams import Beams, count_columns, is_clear
from simgen.sensors.cloud import Cloud
from simgen.sensors.coverage import FieldOfView
from simgen.sensors.estimate import MOST_DUPLICATES, SensorEstimate
from simgen.sensors.firing import CloudTiming
from simgen.sensors.intensity import full_intensity
from simgen.sensors.sample import CloudSample

_SLACK_RAD = np.radians(0.8)  # how far a unit's usual beam lies from the model's table
_COLUMN_SLACK = 0.15  # the spin rate drifts
_MOST_MISS = 1.5  # of nine points in ten


@dataclass(frozen=True, eq=False)
class NominalSensor:
    """What a format's reader takes for granted."""

    elevation_rad: Floats
    deskewed: bool
    full_intensity: float
    ring_of: Callable[[Cloud], Ints]
    states_mount: bool = True  # or else its rig's mounting is that of the format's own vehicle

    def intensity_scale(self, sample: CloudSample) -> float:
        """Dark scans on the format's own scale to 255 look like percentages."""
        found = full_intensity(np.concatenate([cloud.intensity for cloud in sample.clouds]))
        return self.full_intensity if (found, self.full_intensity) == (100, 255) else found

    def judge(self, sample: CloudSample, rig: Rig) -> bool | None:
        """None if it has the right beams, but blurred: by poor poses, or by a fault."""
        cloud, time_s = sample.fastest
        ring = self.ring_of(cloud)
        if not (
            len(np.unique(ring)) > 0.75 * rig.rings
            and ring.max() < rig.rings
            and self.intensity_scale(sample) == self.full_intensity
            and FieldOfView.of(cloud.points_m).whole
            and len(cloud.without_duplicates()) >= (1 - MOST_DUPLICATES) * len(cloud)
        ):
            return False
        fired_m = CloudTiming(rig.sweep, self.deskewed).fired_m(cloud, sample.path, time_s)
        beams, ring_of_group = Beams.of_groups(fired_m, ring)
        off_rad = beams.elevation_rad[ring_of_group[: rig.rings]] - self.elevation_rad
        columns = count_columns(fired_m, ring)
        if (
            np.median(np.abs(off_rad)) > _SLACK_RAD
            or abs(columns / rig.columns - 1) > _COLUMN_SLACK
        ):
            return False
        return _are_sharp(beams, fired_m, ring_of_group[ring]) or None

    def agrees_with(self, estimate: SensorEstimate, sample: CloudSample, rig: Rig) -> bool:
        """Whether the full measurement has found no fault that would explain the blur."""
        if estimate.origin_is_elsewhere or estimate.main is not None:
            return False
        if estimate.cloud_from_lidar is not None:
            return True
        (cloud, time_s), timing = sample.fastest, estimate.timing.timing
        alike = (
            timing.deskewed == self.deskewed
            and not timing.instantaneous
            and timing.scan_timing.clockwise == rig.sweep.clockwise
        )
        fired_m = timing.fired_m(cloud, sample.path, time_s)
        return alike or not _are_sharp(
            estimate.rings.beams, fired_m, estimate.rings.of(cloud, fired_m)
        )


def _are_sharp(beams: Beams, fired_m: Floats, ring: Ints) -> bool:
    miss = beams.miss(fired_m, ring)[is_clear(fired_m)]
    return bool(len(miss) and np.quantile(miss, 0.9) < _MOST_MISS)
