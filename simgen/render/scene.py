"""A static background with its actors, and the ideal hits of a LiDAR's rays in it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from simgen.actors.actor import Actor
from simgen.actors.crossing import Boxes
from simgen.arrays import Floats, Ints
from simgen.log.poses import Trajectory
from simgen.sensors.pattern import Rays, ScanPattern, image_shape
from simgen.world.detail import SurfaceDetail, SurfaceSamples
from simgen.world.protocol import Hits, World

_SECTORS = 64


@dataclass(frozen=True, eq=False)
class IdealScan:
    """The first surface on each of a scan's N rays, before any sensor effect."""

    pattern: ScanPattern
    rays: Rays  # in the world's frame
    hits: Hits
    actor: Ints  # (N,) the number of the actor that was hit, or -1
    surface: SurfaceSamples


class Scene:
    """Casts the scans at `times_s`, with every actor where it is as each ray is fired."""

    def __init__(
        self,
        background: World,
        actors: Sequence[Actor],
        pattern: ScanPattern,
        times_s: Floats,
        first_number: int = 0,
        detail: SurfaceDetail | None = None,
    ) -> None:
        """`first_number` is the first scan's in its drive, for patterns that do not repeat."""
        self._background, self._actors, self._pattern = background, actors, pattern
        self._times_s, self._first_number, self._detail = times_s, first_number, detail
        half_m = np.array([actor.half_m for actor in actors])
        self._boxes = Boxes([actor.track for actor in actors], half_m, times_s, pattern.window_s)

    def cast(self, path: Trajectory, scans: range) -> list[IdealScan]:
        """Most actors get a few dozen rays of a scan, so several scans at once cost less."""
        pattern, max_range_m = self._pattern, self._pattern.max_range_m
        each = [pattern.fire(self._first_number + n, path, self._times_s[n]) for n in scans]
        origins_m = np.concatenate([rays.origins_m for rays in each])
        directions = np.concatenate([rays.directions for rays in each])
        offset_s = np.concatenate([rays.offset_s for rays in each])
        masked = np.concatenate([rays.masked for rays in each])
        shape = len(each), *image_shape(pattern, each[0])

        hits, actor = Hits.none(len(masked)), np.full(len(masked), -1, np.int32)
        fired = _by_sector(*shape)
        fired = fired[~masked.take(fired)]
        rays = origins_m.take(fired, axis=0), directions.take(fired, axis=0)
        hits.keep_nearer(fired, self._background.cast(*rays, max_range_m))
        detail = self._detail
        surface = (
            detail.apply(origins_m, directions, hits)
            if detail
            else SurfaceSamples.unknown(len(hits))
        )

        far_m = np.minimum(hits.range_m, max_range_m) * ~masked
        images = (a.reshape(shape + a.shape[1:]) for a in (origins_m, directions, offset_s, far_m))
        for number, crossing in self._boxes.crossed(scans.start, *images):
            found = self._actors[number].cast(crossing.origins_m, crossing.directions, max_range_m)
            actor[hits.keep_nearer(crossing.rays, found)] = number
        hits.range_m[(hits.range_m < pattern.min_range_m) | (hits.range_m > max_range_m)] = np.inf
        surface.forget(np.flatnonzero(actor >= 0))

        parts = (slice(n * len(rays), (n + 1) * len(rays)) for n, rays in enumerate(each))
        return [
            IdealScan(pattern, rays, hits[own], actor[own], surface[own])
            for rays, own in zip(each, parts, strict=True)
        ]


@lru_cache(maxsize=4)
def _by_sector(scans: int, rings: int, columns: int) -> Ints:
    """All rays, so that the scans pass one sector after another while it is in the CPU's cache."""
    rays = np.arange(scans * rings * columns).reshape(scans, rings, columns)
    return np.concatenate([sector.ravel() for sector in np.array_split(rays, _SECTORS, axis=2)])
