"""Fitting a mesh: ball pivoting over the sites, then space carving of its faces."""

from collections.abc import Mapping

import numpy as np

from simgen.arrays import Array
from simgen.world.mesh.mesh import Mesh
from simgen.world.mesh.pivoting import pivot
from simgen.world.protocol import FitSettings, Observations
from simgen.world.surface.carving import RAYS, carving_counts, survives_carving
from simgen.world.surface.sites import Sites
from simgen.world.surface.world import Surface

_BALLS = (1.0, 2.0, 4.0, 8.0)  # radii, in voxels


class MeshBackend:
    def fit(self, seen: Observations, settings: FitSettings) -> Surface:
        rng, rays = np.random.default_rng(settings.seed), RAYS[settings.quality]
        sites = Sites.downsample(seen, settings)
        faces = pivot(sites.points_m, sites.normals, [ball * sites.voxel_m for ball in _BALLS])
        ended, passed = carving_counts(Mesh(sites.points_m, faces).tracer(), seen, rays, rng)
        mesh = Mesh(sites.points_m, faces[survives_carving(ended, passed)])
        return Surface.with_attributes(mesh, sites, seen, rays, rng)

    def load(self, arrays: Mapping[str, Array]) -> Surface:
        return Surface.from_arrays(Mesh, arrays)
