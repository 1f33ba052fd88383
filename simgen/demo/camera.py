"""Images of the synthetic scene, traced exactly with one ray through the centre of each pixel."""

from collections.abc import Callable

import numpy as np

from simgen.arrays import Floats, Ints
from simgen.demo.appearance import TO_SUN, SyntheticAppearance
from simgen.demo.layout import Layout
from simgen.demo.solids import Solids
from simgen.log.camera import Camera, Picture
from simgen.log.poses import invert, rotate, transform
from simgen.world.protocol import Hits

_REACH_M = 500.0
_SUN_M = 40.0  # shadow rays start this far from their point, which is above every roof
_LIT_M = 0.005  # a point is lit if its shadow ray stops this near

# Takes a sphere's centre and radius, and gives the rays that may meet it.
_Near = Callable[[Floats, float], Ints]


class SyntheticCamera:
    def __init__(self, layout: Layout, solids: Solids) -> None:
        self._layout, self._solids, self._appearance = layout, solids, SyntheticAppearance(solids)

    def picture(self, camera: Camera, world_from_camera: Floats, time_s: float) -> Picture:
        own = camera.directions()
        eye_m = world_from_camera[:3, 3].astype(np.float32)
        directions = rotate(world_from_camera.astype(np.float32), own.reshape(-1, 3))
        hits = self._primary_hits(eye_m, directions, time_s)
        met = np.flatnonzero(np.isfinite(hits.range_m))
        seen = hits[met]
        points_m = eye_m + directions[met] * seen.range_m[:, None]
        colour = self._appearance.sky(directions)
        colour[met] = self._appearance.surface(seen, points_m, self._sunlight(points_m, time_s))
        label, instance = np.zeros((2, len(hits)), np.uint16)
        label[met] = self._solids.classes[seen.label]
        instance[met] = self._solids.instances[seen.label]
        shape = own.shape[:2]
        return Picture(
            np.rint(255 * colour.clip(0, 1) ** (1 / 2.2)).astype(np.uint8).reshape(*shape, 3),
            hits.range_m.reshape(shape) * own[..., 0],
            label.reshape(shape),
            instance.reshape(shape),
        )

    def _primary_hits(self, eye_m: Floats, directions: Floats, time_s: float) -> Hits:
        x, y, z = directions.T.copy()

        def near(centre_m: Floats, radius_m: float) -> Ints:
            way_m = centre_m - eye_m
            tangent_m2 = float(way_m @ way_m) - radius_m**2  # negative inside the sphere
            along_m = x * way_m[0] + y * way_m[1] + z * way_m[2]
            return np.flatnonzero(along_m > (tangent_m2**0.5 if tangent_m2 > 0 else -np.inf))

        origins_m = np.broadcast_to(eye_m, directions.shape)
        return self._cast(origins_m, directions, _REACH_M, time_s, near)

    def _sunlight(self, points_m: Floats, time_s: float) -> Floats:
        """The cosine at which the sun meets each point, and 0 in the shade."""
        sideways = np.linalg.svd(TO_SUN[None])[2][1:]  # two axes square to the light
        across_m, along_m = np.einsum("ak,nk->an", sideways, points_m)

        def near(centre_m: Floats, radius_m: float) -> Ints:
            middle_m = sideways @ centre_m
            strip = np.flatnonzero(np.abs(across_m - middle_m[0]) < radius_m)
            return np.asarray(strip[np.abs(along_m[strip] - middle_m[1]) < radius_m])

        directions = np.broadcast_to(-TO_SUN, points_m.shape)
        hits = self._cast(points_m + _SUN_M * TO_SUN, directions, _SUN_M + _LIT_M, time_s, near)
        return np.where(hits.range_m > _SUN_M - _LIT_M, hits.incidence, 0)

    def _cast(
        self, origins_m: Floats, directions: Floats, reach_m: float, time_s: float, near: _Near
    ) -> Hits:
        hits = self._solids.still.cast(origins_m, directions, reach_m)
        for actor, shapes in self._solids.moving:
            world_from_box = actor.pose(self._layout, time_s)
            radius_m = float(np.linalg.norm(actor.size_m)) / 2
            if len(rays := near(world_from_box[:3, 3].astype(np.float32), radius_m)):
                box_from_world = invert(world_from_box)
                starts_m = transform(box_from_world, origins_m[rays])
                ways = rotate(box_from_world, directions[rays])
                hits.keep_nearer(rays, shapes.cast(starts_m, ways, reach_m))
        return hits
