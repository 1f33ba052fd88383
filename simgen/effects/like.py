"""A world that one sensor saw, as another sensor would see it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from simgen.arrays import Floats, Ints
from simgen.effects.protocol import Effect, Returns
from simgen.log.taxonomy import CYCLES, KINDS, VEHICLES, Taxonomy
from simgen.render.scene import IdealScan
from simgen.sensors.kind_quantiles import KindMatching, KindQuantiles
from simgen.sensors.lidar import Lidar
from simgen.sensors.surface_kinds import SurfaceKind, surface_kinds
from simgen.sensors.target import TargetSensor

_OF_CLASS = dict.fromkeys((*VEHICLES, *CYCLES), SurfaceKind.BODY) | {
    "road": SurfaceKind.ROAD,
    "sidewalk": SurfaceKind.PAVEMENT,
    "other_ground": SurfaceKind.PAVEMENT,
    "terrain": SurfaceKind.ROUGH_GROUND,
    "vegetation": SurfaceKind.FOLIAGE,
}
_OF_KIND = np.array([_OF_CLASS.get(kind, SurfaceKind.WALL) for kind in KINDS])


class KindsOfHits:
    """By the world's classes, or by geometry if it has none."""

    def __init__(self, taxonomy: Taxonomy | None, lidar: Lidar, ego_from_lidar: Floats) -> None:
        self._taxonomy = taxonomy
        self._rays = lidar.rays_from(np.tile(ego_from_lidar, (lidar.columns, 1, 1)))

    def __call__(self, scan: IdealScan) -> Ints:
        hits = scan.hits
        if self._taxonomy is not None:
            kind = _OF_KIND[self._taxonomy.kinds(hits.label)]
            return np.where(kind == SurfaceKind.WALL, SurfaceKind.of_walls(hits.incidence), kind)
        origins_m, directions = self._rays
        range_m = np.nan_to_num(hits.range_m, posinf=np.nan).reshape(directions.shape[:2])
        points_m = origins_m + directions * range_m[..., None]
        return surface_kinds(points_m, directions, range_m)[0].ravel()


@dataclass(frozen=True, eq=False)
class TargetResponse:
    """Matches intensity, roughness and contrast to the target's, and then applies its effects."""

    kinds: KindsOfHits
    matchings: Sequence[KindMatching]  # for each of `_matched`
    effects: Sequence[Effect] = ()

    @classmethod
    def fit(cls, target: TargetSensor, kinds: KindsOfHits, scans: Sequence[IdealScan]) -> Self:
        """`scans` are a sample of the world."""
        range_m = np.concatenate([scan.hits.range_m for scan in scans])
        hit = np.isfinite(range_m)
        kind = np.concatenate([kinds(scan) for scan in scans])[hit]
        samples = np.concatenate([_matched(scan) for scan in scans], axis=1)[:, hit]
        ours = (KindQuantiles.fit(kind, range_m[hit], own) for own in samples)
        theirs = target.intensity, target.roughness, target.contrast
        return cls(kinds, [KindMatching(*pair) for pair in zip(ours, theirs, strict=True)])

    def __call__(self, returns: Returns, scan: IdealScan, rng: np.random.Generator) -> Returns:
        kind, range_m = self.kinds(scan), scan.hits.range_m
        intensity, roughness, contrast = (
            matching(kind, range_m, values)
            for matching, values in zip(self.matchings, _matched(scan), strict=True)
        )
        scan = replace(
            scan,
            hits=replace(scan.hits, intensity=intensity),
            surface=replace(scan.surface, roughness=roughness, contrast=contrast),
        )
        returns = replace(returns, intensity=intensity[returns.ray].clip(0, 1))
        for effect in self.effects:
            returns = effect(returns, scan, rng)
        return returns


def _matched(scan: IdealScan) -> list[Floats]:
    return [scan.hits.intensity, scan.surface.roughness, scan.surface.contrast]
