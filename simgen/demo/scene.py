"""A synthetic street, of which everything is known exactly."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from simgen.arrays import Floats
from simgen.demo.layout import Layout
from simgen.demo.traffic import EGO_LEFT_M, EGO_SPEED_M_S, SyntheticActor, populate
from simgen.log.camera import Camera, Picture
from simgen.log.log import NUSCENES_TIMING, Box, Scan
from simgen.log.poses import Trajectory, invert, pose, transform
from simgen.log.taxonomy import NUSCENES
from simgen.sensors.lidar import Lidar

if TYPE_CHECKING:
    from simgen.demo.camera import SyntheticCamera
    from simgen.demo.scanner import SyntheticLidar
    from simgen.demo.solids import Solids

EGO_FROM_LIDAR = pose((0.94, 0.0, 1.84))
_MARGIN_M = 0.06  # between an object and its box, for the noise in range
_CENTRE_AND_CORNERS = np.array([[0, 0, 0], [1, 1, 0], [1, -1, 0], [-1, 1, 0], [-1, -1, 0]]) / 2


class SyntheticScene:
    """One drive from time 0 to `duration_s`, in which nothing collides.

    The street's heading swings by `bend_rad` to either side, once in `bends_m`. Up to 0.4 in 150 m,
    it keeps its shape.
    """

    def __init__(
        self, seed: int, duration_s: float = 15.0, bend_rad: float = 0.15, bends_m: float = 220.0
    ) -> None:
        self.seed = seed
        rng = np.random.default_rng([seed, 0])
        self.layout = Layout(rng, EGO_SPEED_M_S * duration_s, bend_rad, bends_m)
        self.actors = populate(self.layout, rng)  # instances count from 1
        times_s = np.linspace(0.0, duration_s, int(4 * duration_s) + 2)
        world_from_ego = self.layout.pose(EGO_SPEED_M_S * times_s, EGO_LEFT_M)
        self.ego = Trajectory(times_s, world_from_ego)
        self.lidar_path = Trajectory(times_s, world_from_ego @ EGO_FROM_LIDAR)

    def boxes(self, time_s: float) -> tuple[Box, ...]:
        """Every actor, as a nuScenes sweep on `lidar_path` meets it, however far off it is."""
        lidar_from_world = invert(self.lidar_path.at(time_s))
        sizes_m = np.array([actor.size_m for actor in self.actors])
        along_m, left_m, up_m, yaw_offset_rad, speed_m_s = np.array(
            [
                (a.along_m, a.left_m, a.centre_up_m, a.yaw_offset_rad, a.speed_m_s)
                for a in self.actors
            ]
        ).T
        along_m = along_m + speed_m_s * time_s
        lidar_from_box = lidar_from_world @ self.layout.pose(along_m, left_m, up_m, yaw_offset_rad)
        # The corners are set out by as much as actor and ego can pass each other in one scan.
        passing_m = np.outer(
            np.abs(speed_m_s) + EGO_SPEED_M_S, [2 * NUSCENES_TIMING.period_s, 0, 0]
        )
        marks_m = _CENTRE_AND_CORNERS * (sizes_m + passing_m)[:, None]
        marks_m = transform(lidar_from_box[:, None], marks_m)
        azimuth_rad = np.arctan2(marks_m[..., 1], marks_m[..., 0])
        travel_m = speed_m_s[:, None] * NUSCENES_TIMING.offset_s(NUSCENES_TIMING.share(azimuth_rad))
        # A box keeps to the ground, so it has a margin above but none below.
        poses = self.layout.pose(
            along_m + travel_m[:, 0], left_m, up_m + _MARGIN_M / 2, yaw_offset_rad
        )
        sizes_m += _MARGIN_M * np.array([2, 2, 1])
        # What moves is smeared along its way: a little as the head passes it, and by a whole scan's
        # travel if it lies where the scan starts and ends. Only then does the box's size change.
        scan_travel_m = np.abs(speed_m_s) * NUSCENES_TIMING.period_s
        sizes_m[:, 0] += scan_travel_m * np.where(
            np.ptp(travel_m, axis=1) > scan_travel_m / 2, 2.0, 0.4
        )
        return tuple(map(_box, range(1, len(poses) + 1), self.actors, poses, sizes_m))

    def scan(
        self, lidar: Lidar, path: Trajectory, time_s: float, rng: np.random.Generator | None
    ) -> Scan:
        """One scan of a sensor whose `world_from_lidar` is `path`. Without `rng` it is exact."""
        return self._lidar.scan(lidar, path, time_s, rng)

    def picture(self, camera: Camera, world_from_camera: Floats, time_s: float) -> Picture:
        """An image with its exact depth, classes and instances."""
        return self._camera.picture(camera, world_from_camera, time_s)

    def scenery_rng(self) -> np.random.Generator:
        return np.random.default_rng([self.seed, 1])

    # These three bring Numba, which a dry run has no time for.
    @cached_property
    def _solids(self) -> "Solids":
        from simgen.demo.solids import Solids

        return Solids(self.layout, self.actors, self.scenery_rng())

    @cached_property
    def _lidar(self) -> "SyntheticLidar":
        from simgen.demo.scanner import SyntheticLidar

        return SyntheticLidar(self.layout, self._solids)

    @cached_property
    def _camera(self) -> "SyntheticCamera":
        from simgen.demo.camera import SyntheticCamera

        return SyntheticCamera(self.layout, self._solids)


def _box(instance: int, actor: SyntheticActor, world_from_box: Floats, size_m: Floats) -> Box:
    moving = bool(actor.speed_m_s)
    group, resting = (
        ("pedestrian", "standing") if actor.kind == "pedestrian" else ("vehicle", "parked")
    )
    attribute = f"{group}.{'moving' if moving else resting}"
    label = NUSCENES.id_of(actor.kind)
    return Box(
        f"{actor.kind}-{instance}", label, world_from_box, size_m, moving, instance, attribute
    )
