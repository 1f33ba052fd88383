"""Fitting one block of a log: its ground map, static background, actors and assets."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from simgen.actors.actor import Actor
from simgen.actors.separate import aligned, in_boxes, separate
from simgen.actors.track import Track
from simgen.assets.asset import Asset
from simgen.assets.bank import make_asset
from simgen.errors import SimgenError
from simgen.jit import background_map, parallel_map
from simgen.log.footprint import Footprints
from simgen.log.log import Log
from simgen.log.poses import invert
from simgen.reconstruction import serialise
from simgen.reconstruction.preprocess import PreprocessedLog
from simgen.storage.cache import Arrays, groups, under
from simgen.world.classes import PseudoLabels, propagate_labels
from simgen.world.ground import CELL_M, GroundMap
from simgen.world.organised import OrganisedScan
from simgen.world.protocol import Backend, FitSettings, FittedWorld, Observations, Quality

_FEWEST_RETURNS = 3  # for an actor to get a world of its own
_ACTOR_DETAIL = 0.6  # objects are seen from near by, and people are thin
_BACKGROUND_BLUR = 0.4  # what is left of the poses' errors blurs markings and classes by this much


@dataclass(frozen=True, eq=False)
class FittedBlock:
    background: FittedWorld
    actors: list[Actor]
    ground: GroundMap

    def arrays(self) -> Arrays:
        return (
            under("background", self.background.arrays())
            | under("actors", serialise.actors_arrays(self.actors))
            | under("ground", self.ground.arrays())
        )

    @classmethod
    def from_arrays(cls, arrays: Arrays, backend: Backend) -> "FittedBlock":
        parts = groups(arrays)
        actors = serialise.actors_from(parts["actors"], backend)
        return cls(
            backend.load(parts["background"]), actors, GroundMap.from_arrays(parts["ground"])
        )


@dataclass(frozen=True, eq=False)
class Reconstructor:
    log: Log
    preprocessed: PreprocessedLog
    backend: Backend
    quality: Quality
    pseudo_labels: PseudoLabels | None = None

    def fit(
        self, scans: Sequence[OrganisedScan], with_assets: bool = True
    ) -> tuple[FittedBlock, list[Asset]]:
        lidar, tracks = self.preprocessed.lidar, self._tracks_near(scans)
        # 15 cm for 32 beams and half of that for KITTI's 64: the rays resolve no more.
        detail_m = float(np.clip(0.127 * np.degrees(lidar.pitch_rad[0]) ** 0.6, 0.06, 0.2))
        settings, rng = FitSettings(detail_m, self.quality, seed=0), np.random.default_rng(0)
        ground = self._ground(scans, tracks)
        rays = separate(scans, tracks, lidar, ground, self.log.taxonomy, 1.5 * detail_m)
        measured = rays.background.hit & rays.background.fired
        returns = rays.background[measured]
        if not len(returns):
            raise SimgenError(
                f"{self.log.name}: all its points lie in boxes, so there is no background to fit. "
                "Check that the boxes' sizes are in metres."
            )
        labels = propagate_labels(returns, ground, self.pseudo_labels)
        rays.background.label[measured] = returns.label[:] = labels
        seen = Observations.join([rays.background, ground.infill_rays(returns, rng)])
        all_views, returns = rays.views, ground.at_obstacle_height(returns)
        del rays  # a second copy of every ray would last through the fit
        coarse = replace(settings, blur=_BACKGROUND_BLUR)
        settings = replace(settings, detail_m=max(0.06, _ACTOR_DETAIL * detail_m))

        def fit_actor(number: int) -> tuple[Actor, Asset | None]:
            views = all_views.get(number, [])
            if sum(view.hit.sum() for _, view in views) < _FEWEST_RETURNS:
                return Actor(tracks[number], None), None
            track, own = aligned(tracks[number], views)
            kind, name = self.log.taxonomy.kind_of(track.label), f"{self.log.name}/{track.id}"
            asset = (
                make_asset(name, kind, track.size_m, own, self.backend, settings)
                if with_assets
                else None
            )
            return Actor(track, self.backend.fit(own, settings)), asset

        # Small fits hold the GIL and the background's hardly does, so they share the cores well.
        with background_map(fit_actor, range(len(tracks))) as actors:
            background, fitted = self.backend.fit(seen, coarse), list(actors)
        block = FittedBlock(
            background,
            [actor for actor, _ in fitted],
            ground.with_labels_and_obstacles(background, returns),
        )
        return block, [asset for _, asset in fitted if asset is not None]

    def _tracks_near(self, scans: Sequence[OrganisedScan]) -> list[Track]:
        times_s = np.array([scan.time_s for scan in scans])
        sensor_m = np.array([scan.world_from_lidar[:2, 3] for scan in scans])

        def in_range(track: Track) -> bool:
            during = track.span_s[0] <= times_s[-1] + 1 and track.span_s[1] >= times_s[0] - 1
            gaps_m = np.linalg.norm(track.path.poses[:, None, :2, 3] - sensor_m, axis=-1)
            return bool(during and gaps_m.min() < self.preprocessed.lidar.max_range_m + 10)

        return list(filter(in_range, self.preprocessed.tracks))

    def _ground(self, scans: Sequence[OrganisedScan], tracks: list[Track]) -> GroundMap:
        boxed = in_boxes(scans, tracks, self.preprocessed.lidar)
        pairs = zip(scans, boxed, strict=True)
        level_m = list(parallel_map(lambda p: p[0].rays().ends_m[p[0].level() & ~p[1]], pairs))
        times_s = np.linspace(scans[0].time_s, scans[-1].time_s, 8 * len(scans))
        ego_m = (self.preprocessed.path.at(times_s) @ invert(self.log.rig.ego_from_lidar))[:, :3, 3]
        outlines = (Footprints.of(track.path.poses, track.size_m) for track in tracks)
        covered_m = [np.empty((0, 2)), *(o.points_m(CELL_M).reshape(-1, 2) for o in outlines)]
        return GroundMap.estimate(np.concatenate(level_m), ego_m, np.concatenate(covered_m))
