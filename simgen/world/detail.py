"""What a static background holds below its back end's resolution: planes, and their roughness."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simgen.arrays import Floats, Ints
from simgen.world.planes import Planes
from simgen.world.protocol import Columns, Hits
from simgen.world.spread import SpreadMap


@dataclass(frozen=True, eq=False)
class SurfaceSamples(Columns):
    """The detail at N hits."""

    slope: Floats  # (N,) as in `PlaneHits`, and 0 where the surface is not flat
    roughness: Floats  # (N,) the log of the spread of range, over the scene's; NaN where unknown
    contrast: Floats  # (N,) likewise, of intensity

    @classmethod
    def unknown(cls, count: int) -> "SurfaceSamples":
        return cls(np.zeros(count, np.float32), *np.full((2, count), np.nan, np.float32))

    def forget(self, rays: Ints) -> None:
        self.slope[rays], self.roughness[rays], self.contrast[rays] = 0, np.nan, np.nan


@dataclass(frozen=True, eq=False)
class SurfaceDetail:
    planes: Sequence[Planes]  # from coarse to fine: each takes what the last one left
    spread: SpreadMap
    moves_hits: bool = True

    def apply(self, origins_m: Floats, directions: Floats, hits: Hits) -> SurfaceSamples:
        """Moves the hits onto the planes, in place."""
        samples, rays = SurfaceSamples.unknown(len(hits)), np.flatnonzero(np.isfinite(hits.range_m))
        directions = directions.take(rays, axis=0)
        points_m = origins_m.take(rays, axis=0) + directions * hits.range_m[rays, None]
        samples.roughness[rays], samples.contrast[rays] = self.spread.at(points_m).T
        left = np.ones(len(rays), np.float32)
        for planes in self.planes:
            met = planes.project(points_m, directions)
            share = left * met.weight
            samples.slope[rays] += share * met.slope
            hits.range_m[rays] += share * met.shift_m * self.moves_hits
            rest = np.flatnonzero(share < left)
            rays, left = rays[rest], (left - share)[rest]
            points_m, directions = points_m.take(rest, axis=0), directions.take(rest, axis=0)
        return samples
