"""Synthetic LiDARs that drive down a street of boxes, so that all about their clouds is known."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from simgen.log.formats import ReaderOptions
from simgen.log.log import NUSCENES_TIMING, Frame, Log, Rig
from simgen.log.poses import invert, pose, rotate, transform
from simgen.log.taxonomy import SEMANTICKITTI
from simgen.sensors.cloud import Cloud
from simgen.sensors.measured import with_measured_sensor

TIMES_S = np.arange(6) / 10
_HOUSES = [
    ((x, y, 0), (x + 5, y + 6, 12))
    for n, x in enumerate(range(-32, 45, 9))
    for y in (6 + n % 3, -15 + n % 4)
]
BOXES_M = np.array([*_HOUSES, ((50, -40, 0), (51, 40, 20)), ((-37, -40, 0), (-36, 40, 20))], float)


def ranges_m(origins_m, directions):
    directions = directions + 1e-12
    range_m = np.where(directions[:, 2] < 0, -origins_m[:, 2] / directions[:, 2], np.inf)
    for box_m in BOXES_M:
        crossings_m = (box_m[:, None] - origins_m) / directions
        enter_m, leave_m = crossings_m.min(axis=0).max(axis=1), crossings_m.max(axis=0).min(axis=1)
        range_m = np.where((enter_m > 0) & (enter_m < leave_m), np.fmin(range_m, enter_m), range_m)
    return range_m


@dataclass(frozen=True, eq=False)
class Scanner:
    elevation_deg: np.ndarray = field(default_factory=lambda: np.linspace(-22, 8, 24))
    columns: int = 400
    clockwise: bool = True
    period_s: float = 0.1
    speed_m_s: float = 15.0
    mount: np.ndarray = field(default_factory=lambda: pose((0, 0, 1.8)))

    def pose_at(self, time_s):
        return pose(np.multiply.outer(self.speed_m_s * np.asarray(time_s), [1, 0, 0])) @ self.mount

    @property
    def poses(self):
        return self.pose_at(TIMES_S)

    def pattern(self, number):
        """Each ray's phase, azimuth, elevation and ring."""
        column, ring = np.indices((self.columns, len(self.elevation_deg))).reshape(2, -1)
        phase = (column + 0.5) / self.columns
        azimuth_rad = np.pi + 2 * np.pi * phase * (-1 if self.clockwise else 1)
        return phase, azimuth_rad, np.radians(self.elevation_deg)[ring], ring

    @cached_property
    def raw(self):
        """In firing order, with every field. A point's label is its place among the rays."""
        clouds = []
        for number, time_s in enumerate(TIMES_S):
            rng = np.random.default_rng(number)
            phase, azimuth_rad, elevation_rad, ring = self.pattern(number)
            rays = pose(yaw_rad=azimuth_rad, pitch_rad=-elevation_rad)[:, :3, 0]
            offset_s = self.period_s * (phase - 0.5)
            heads = self.pose_at(time_s + offset_s)
            range_m = ranges_m(heads[:, :3, 3], rotate(heads, rays))
            range_m = range_m.clip(0, 99) + rng.normal(0, 0.005, len(rays))
            intensity, label = rng.uniform(0.05, 0.9, len(rays)), np.arange(len(rays))
            cloud = Cloud(rays * range_m[:, None], intensity, ring.astype("u2"), offset_s, label)
            clouds.append(cloud.select(range_m < 70))
        return clouds

    @cached_property
    def deskewed(self):
        return [
            cloud.moved(invert(self.pose_at(time_s)) @ self.pose_at(time_s + cloud.time))
            for cloud, time_s in zip(self.raw, TIMES_S, strict=True)
        ]

    def assert_read_rightly(self, log, atol_m=0.03):
        """The points that it has lie where they were in the world, and on their own rings."""
        frame, truth = log.frames[3], self.deskewed[3]
        scan = frame.scan()
        truth = truth.select(np.searchsorted(truth.label, scan.label))
        world_m = transform(frame.world_from_lidar, scan.points_m)
        np.testing.assert_allclose(world_m, transform(self.poses[3], truth.points_m), atol=atol_m)
        np.testing.assert_array_equal(scan.ring, truth.ring)
        assert (log.rig.rings, log.rig.columns) == (len(self.elevation_deg), self.columns)


class Rosette(Scanner):
    """A solid-state LiDAR with two prisms, whose pattern never repeats."""

    def pattern(self, number):
        phase = np.arange(9000) / 9000
        turns = 2j * np.pi * (number + phase)
        aim_rad = 0.3 * (np.exp(121.6 * turns) + np.exp(-77.7 * turns))
        return phase, aim_rad.real, aim_rad.imag, np.arange(9000) % 6


def bare(clouds, *kept):
    """Without their ring and time fields, but for those named."""
    return [replace(c, **dict.fromkeys({"ring", "time"} - set(kept))) for c in clouds]


def shuffled(clouds):
    return [c.select(np.random.default_rng(0).permutation(len(c))) for c in clouds]


def measured(clouds, poses, **options):
    frames = (
        Frame(n, time_s, poses[n], lambda labels: None, labelled=True)
        for n, time_s in enumerate(TIMES_S)
    )
    log = Log("street", tuple(frames), Rig(pose(), NUSCENES_TIMING, 1, 1), SEMANTICKITTI)
    return with_measured_sensor(log, lambda f, _: clouds[f.number], ReaderOptions(**options))


def guess(log, subject):
    (found,) = (each for each in log.guesses if each.subject == subject)
    return found


def write_folder(folder, clouds, poses, name="{:06d}.bin"):
    for number, cloud in enumerate(clouds):
        (file := folder / name.format(number)).parent.mkdir(parents=True, exist_ok=True)
        np.c_[cloud.points_m, cloud.intensity].astype("<f4").tofile(file)
    if poses is not None:
        np.savetxt(folder / "poses.txt", poses[:, :3].reshape(-1, 12))
    return folder
