"""LiDAR scans of the synthetic scene, traced exactly."""

import numpy as np

from simgen.arrays import Floats
from simgen.demo.layout import Layout
from simgen.demo.solids import Solids
from simgen.log.log import Scan
from simgen.log.poses import Trajectory, invert, pose, rotate, transform
from simgen.sensors.lidar import Lidar
from simgen.world.protocol import Hits

_RANGE_NOISE_M = 0.015
_INTENSITY_NOISE = 0.1  # as a share of the intensity


class SyntheticLidar:
    def __init__(self, layout: Layout, solids: Solids) -> None:
        self._layout, self._solids = layout, solids

    def scan(
        self, lidar: Lidar, path: Trajectory, time_s: float, rng: np.random.Generator | None
    ) -> Scan:
        # Column by column, so that points come in the order they were fired.
        origins_m, directions = (rays.transpose(1, 0, 2) for rays in lidar.rays(path, time_s))
        hits = self._cast(lidar, path, time_s, origins_m, directions)
        range_m, intensity = hits.range_m, hits.intensity
        returned = ~lidar.blocked.T.ravel()
        if rng is not None:
            ego_mask = 0.0 if lidar.ego_mask is None else lidar.ego_mask.T.ravel()
            returned &= rng.random(len(hits)) < (1 - hits.drop) * (1 - ego_mask)
            range_m = range_m + rng.normal(0, _RANGE_NOISE_M, len(hits))
            intensity = np.clip(intensity * rng.normal(1, _INTENSITY_NOISE, len(hits)), 0, 1)
        kept = np.flatnonzero(returned & np.isfinite(range_m) & (range_m >= lidar.min_range_m))
        column, ring = np.divmod(kept, lidar.shape[0])
        ends_m = origins_m[column, ring] + directions[column, ring] * range_m[kept, None]
        return Scan(
            points_m=transform(invert(path.at(time_s)), ends_m).astype(np.float32),
            intensity=intensity[kept].astype(np.float32),
            ring=ring.astype(np.uint16),
            offset_s=lidar.offset_s[column].astype(np.float32),
            label=self._solids.classes[hits.label[kept]],
            instance=self._solids.instances[hits.label[kept]],
        )

    def _cast(
        self, lidar: Lidar, path: Trajectory, time_s: float, origins_m: Floats, directions: Floats
    ) -> Hits:
        """The hits of (C, R, 3) rays, with each mover where it is when each column fires."""
        reach_m, rings = lidar.max_range_m, lidar.shape[0]
        hits = self._solids.still.cast(origins_m.reshape(-1, 3), directions.reshape(-1, 3), reach_m)
        times_s = time_s + lidar.offset_s
        # A column's rays lie in the half of this frame's xz plane where x is positive.
        fan_from_world = invert(path.at(times_s) @ pose(yaw_rad=lidar.azimuth_rad))
        for actor, shapes in self._solids.moving:
            centre_m = actor.pose(self._layout, time_s)[:3, 3]
            ahead_m, aside_m, _ = transform(fan_from_world, centre_m).T
            travel_m = 2 * abs(actor.speed_m_s) * lidar.timing.period_s
            radius_m = np.linalg.norm(actor.size_m) / 2 + travel_m
            beyond_m = ahead_m - np.clip(ahead_m, 0, reach_m)
            columns = np.flatnonzero(np.hypot(beyond_m, aside_m) < radius_m)
            if len(columns):
                box_from_world = invert(actor.pose(self._layout, times_s[columns, None]))
                met = shapes.cast(
                    transform(box_from_world, origins_m[columns]).reshape(-1, 3),
                    rotate(box_from_world, directions[columns]).reshape(-1, 3),
                    reach_m,
                )
                hits.keep_nearer(np.add.outer(columns * rings, np.arange(rings)).ravel(), met)
        return hits
