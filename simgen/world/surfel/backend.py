"""Fitting surfels: one for each site, then space carving."""

from collections.abc import Mapping

import numpy as np

from simgen.arrays import Array
from simgen.world.protocol import FitSettings, Observations
from simgen.world.surface.carving import RAYS, carving_counts, survives_carving
from simgen.world.surface.sites import Sites
from simgen.world.surface.world import Surface
from simgen.world.surfel.surfels import Surfels

_RADIUS = 0.6  # times the spacing
_RADIUS_VOXELS = (0.6, 2.0)  # least and most: a lone return must not grow into a wall


class SurfelBackend:
    def fit(self, seen: Observations, settings: FitSettings) -> Surface:
        rng, rays = np.random.default_rng(settings.seed), RAYS[settings.quality]
        sites = Sites.downsample(seen, settings)
        ended, passed = (
            count.reshape(-1, 2).sum(axis=1)
            for count in carving_counts(_surfels(sites).tracer(), seen, rays, rng)
        )
        sites = sites.only(survives_carving(ended, passed))
        return Surface.with_attributes(_surfels(sites), sites, seen, rays, rng)

    def load(self, arrays: Mapping[str, Array]) -> Surface:
        return Surface.from_arrays(Surfels, arrays)


def _surfels(sites: Sites) -> Surfels:
    least_m, most_m = (voxels * sites.voxel_m for voxels in _RADIUS_VOXELS)
    return Surfels(sites.points_m, sites.normals, (_RADIUS * sites.spacing_m).clip(least_m, most_m))
