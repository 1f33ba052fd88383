"""Fitting one block of a log: the ground plan, the street, its actors, and assets made of them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from simgen.actors.actor import Actor
from simgen.actors.asset import Asset
from simgen.actors.bank import make_asset
from simgen.actors.separate import aligned, in_boxes, separate
from simgen.actors.track import Track
from simgen.errors import SimgenError
from simgen.jit import beside, mapped
from simgen.log.footprint import Footprints
from simgen.log.log import Log
from simgen.log.poses import invert
from simgen.pipeline import stored
from simgen.pipeline.cache import Arrays, groups, under
from simgen.pipeline.survey import Survey
from simgen.raydrop.features import features
from simgen.render.scene import Scene
from simgen.world.classes import Hints, spread_labels
from simgen.world.ground import CELL_M, GroundPlan
from simgen.world.protocol import Backend, FitSettings, FittedWorld, Observations, Quality
from simgen.world.turn import Turn

_FEWEST_RETURNS = 3  # for an actor to get a world of its own
_ACTOR_DETAIL = 0.6  # objects are seen from near by, and people are thin
_STREET_BLUR = 0.4  # what is left of the poses' errors blurs markings and classes by this much
_REHEARSED_EVERY, _MOST_REHEARSED = 4, 12


@dataclass(frozen=True, eq=False)
class Street:
    """A fitted block."""

    background: FittedWorld
    actors: list[Actor]
    ground: GroundPlan

    def arrays(self) -> Arrays:
        return (
            under("background", self.background.arrays())
            | under("actors", stored.actors_arrays(self.actors))
            | under("ground", self.ground.arrays())
        )

    @classmethod
    def from_arrays(cls, arrays: Arrays, backend: Backend) -> "Street":
        parts = groups(arrays)
        actors = stored.actors_from(parts["actors"], backend)
        return cls(
            backend.load(parts["background"]), actors, GroundPlan.from_arrays(parts["ground"])
        )


@dataclass(frozen=True, eq=False)
class Reconstructor:
    log: Log
    survey: Survey
    backend: Backend
    quality: Quality
    hints: Hints | None = None

    def fit(self, turns: Sequence[Turn], with_assets: bool = True) -> tuple[Street, list[Asset]]:
        lidar, tracks = self.survey.lidar, self._tracks_near(turns)
        # 15 cm for 32 beams and half of that for KITTI's 64: the rays resolve no more.
        detail_m = float(np.clip(0.127 * np.degrees(lidar.pitch_rad[0]) ** 0.6, 0.06, 0.2))
        settings, rng = FitSettings(detail_m, self.quality, seed=0), np.random.default_rng(0)
        ground = self._ground(turns, tracks)
        rays = separate(turns, tracks, lidar, ground, self.log.taxonomy, 1.5 * detail_m)
        measured = rays.background.hit & rays.background.fired
        returns = rays.background[measured]
        if not len(returns):
            raise SimgenError(
                f"{self.log.name}: all its points lie in boxes, so there is no street to fit. "
                "Check that the boxes' sizes are in metres."
            )
        labels = spread_labels(returns, ground, self.hints)
        rays.background.label[measured] = returns.label[:] = labels
        seen = Observations.join([rays.background, ground.patches(returns, rng)])
        all_views, returns = rays.views, ground.in_the_way(returns)
        del rays  # a second copy of every ray would last through the fit
        coarse = replace(settings, blur=_STREET_BLUR)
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

        # Small fits hold Python's lock and the street's hardly does, so they share the cores well.
        with beside(fit_actor, range(len(tracks))) as actors:
            background, fitted = self.backend.fit(seen, coarse), list(actors)
        street = Street(
            background, [actor for actor, _ in fitted], ground.furnished(background, returns)
        )
        return street, [asset for _, asset in fitted if asset is not None]

    def rehearse(self, turns: Sequence[Turn]) -> Arrays:
        """Raydrop's training data, from a second fit that leaves out the turns it then renders.

        A world fits its own scans far better than any new pose, and remembers their lost rays.
        """
        from simgen.raydrop.feature_loss import view  # brings torch
        from simgen.raydrop.unet import Examples

        tested = turns[1:-1][:: max(_REHEARSED_EVERY, len(turns) // _MOST_REHEARSED)] or turns[:1]
        hasty = replace(self, quality="standard" if self.quality == "best" else "draft")
        street, _ = hasty.fit([t for t in turns if t not in tested] or turns, with_assets=False)
        lidar, times_s = self.survey.lidar, np.array([turn.time_s for turn in tested])
        scene = Scene(street.background, street.actors, lidar, times_s)
        sights = scene.looks(self.survey.path, range(len(tested)))
        rendered = [view(s.hits.range_m, s.hits.intensity) for s in sights]
        real = np.array([view(turn.image.range_m, turn.intensity) for turn in tested])
        return Examples(
            np.array([features(s.hits, lidar, self.log.taxonomy) for s in sights], np.float16),
            np.array([~turn.image.returned for turn in tested]),
            np.stack([np.reshape(rendered, real.shape), real], axis=3),
            np.array(lidar.pitch_rad),
        ).arrays()

    def _tracks_near(self, turns: Sequence[Turn]) -> list[Track]:
        times_s = np.array([turn.time_s for turn in turns])
        sensor_m = np.array([turn.world_from_lidar[:2, 3] for turn in turns])

        def in_range(track: Track) -> bool:
            during = track.span_s[0] <= times_s[-1] + 1 and track.span_s[1] >= times_s[0] - 1
            gaps_m = np.linalg.norm(track.path.poses[:, None, :2, 3] - sensor_m, axis=-1)
            return bool(during and gaps_m.min() < self.survey.lidar.max_range_m + 10)

        return list(filter(in_range, self.survey.tracks))

    def _ground(self, turns: Sequence[Turn], tracks: list[Track]) -> GroundPlan:
        boxed = in_boxes(turns, tracks, self.survey.lidar)
        pairs = zip(turns, boxed, strict=True)
        level_m = list(mapped(lambda p: p[0].rays().ends_m[p[0].level() & ~p[1]], pairs))
        times_s = np.linspace(turns[0].time_s, turns[-1].time_s, 8 * len(turns))
        ego_m = (self.survey.path.at(times_s) @ invert(self.log.rig.ego_from_lidar))[:, :3, 3]
        outlines = (Footprints.of(track.path.poses, track.size_m) for track in tracks)
        covered_m = [np.empty((0, 2)), *(o.points_m(CELL_M).reshape(-1, 2) for o in outlines)]
        return GroundPlan.estimate(np.concatenate(level_m), ego_m, np.concatenate(covered_m))
