"""A fitted world of triangles whose corners belong to sites."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from simgen.arrays import Array, Floats, Ints
from simgen.world.protocol import Hits, Observations
from simgen.world.surface.attributes import DropSamples, SurfaceAttributes, fit_attributes
from simgen.world.surface.carving import sample
from simgen.world.surface.sites import Sites
from simgen.world.triangles import Traced, Tracer


class Shape(Protocol):
    """Arrays from which triangles follow."""

    def arrays(self) -> dict[str, Array]: ...

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> Self: ...

    def tracer(self) -> Tracer: ...

    def sites_met(self, face: Ints, weights: Floats) -> Ints:
        """The site whose attributes each hit takes."""


@dataclass(frozen=True, eq=False)
class Surface:
    shape: Shape
    tracer: Tracer
    attributes: SurfaceAttributes

    @classmethod
    def with_attributes(
        cls, shape: Shape, sites: Sites, seen: Observations, most: float, rng: np.random.Generator
    ) -> Self:
        """The shape with its attributes. About `most` rays are cast again to fit ray drop."""
        tracer = shape.tracer()

        def recast(rays: Ints) -> tuple[Array, ...]:
            met = tracer.trace(seen.origins_m[rays], seen.directions[rays], np.inf)
            found, *hits = _found(shape, met)
            return *hits, ~seen.hit[rays[found]]

        informative = np.flatnonzero(seen.fired & (seen.hit | np.isnan(seen.range_m)))
        columns = zip(*map(recast, sample(informative, most, rng)), strict=True)
        return cls(
            shape, tracer, fit_attributes(seen, sites, DropSamples(*map(np.concatenate, columns)))
        )

    @classmethod
    def from_arrays(cls, kind: type[Shape], arrays: Mapping[str, Array]) -> Self:
        shape = kind.from_arrays(arrays)
        return cls(shape, shape.tracer(), SurfaceAttributes.from_arrays(arrays))

    def arrays(self) -> dict[str, Array]:
        return self.shape.arrays() | self.attributes.arrays()

    def cast(self, origins_m: Floats, directions: Floats, max_range_m: float) -> Hits:
        met = self.tracer.trace(origins_m, directions, max_range_m)
        rays, site, range_m, incidence = _found(self.shape, met)
        hits = Hits.none(len(origins_m))
        hits.keep_nearer(rays, self.attributes.hits(site, range_m, incidence))
        return hits


def _found(shape: Shape, met: Traced) -> tuple[Ints, Ints, Floats, Floats]:
    """The rays that met something, with their sites, ranges and incidences."""
    rays = np.flatnonzero(np.isfinite(met.range_m))
    site = shape.sites_met(met.face[rays], met.weights[rays])
    return rays, site, met.range_m[rays], met.incidence[rays]
