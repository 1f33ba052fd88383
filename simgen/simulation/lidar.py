"""A planned clip as a `Log`, whose scans are rendered when they are loaded."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import groupby
from threading import Lock

import numpy as np

from simgen.arrays import Floats, Ints
from simgen.effects.chain import SensorEffects
from simgen.effects.raydrop.models import Model
from simgen.effects.returns import to_scan
from simgen.jit import parallel_map
from simgen.log.log import GENERATED, Box, Frame, Log, Rig, Scan
from simgen.log.poses import Trajectory
from simgen.reconstruction.scene import FittedScene
from simgen.render.annotations import boxes_seen
from simgen.render.scene import Scene
from simgen.scenario.schedule import Clip
from simgen.simulation.cameras import ClipCameras
from simgen.simulation.edits import BlockCache
from simgen.simulation.effects import sensor_effects
from simgen.simulation.plan import ClipPlan
from simgen.simulation.rig import installed, lidar_mount
from simgen.simulation.settings import SimulationSettings
from simgen.storage.cache import key_of

_RAYS_AT_ONCE = 150_000


class ClipRenderer:
    def __init__(
        self,
        settings: SimulationSettings,
        clip: Clip,
        plan: ClipPlan,
        scene: FittedScene,
        blocks: BlockCache,
        raydrop: Model,
    ) -> None:
        self._settings, self._clip, self._plan = settings, clip, plan
        self._scene, self._blocks = scene, blocks
        self._raydrop = raydrop
        own = scene.preprocessed.lidar
        lidar = installed(settings.lidar, own, settings.sensor, settings.like)
        self._lidar = lidar.timed_like(settings.timing or own.timing)
        self._ego_from_lidar = lidar_mount(
            settings.lidar, scene.log.rig, settings.sensor, settings.like
        )
        self._path = Trajectory(plan.ego.times_s, plan.ego.poses @ self._ego_from_lidar)
        tracks = [
            *(a.track for a in plan.inserted),
            *(t for ts in plan.tracks.values() for t in ts),
        ]
        names = dict.fromkeys(track.id for track in tracks)
        self._instances = {name: number for number, name in enumerate(names, start=1)}

    def log(self) -> Log:
        plan, scene, source = self._plan, self._scene, self._scene.log
        scans = _Prefetcher(self._scans_from)
        scans.load(0, True)  # the next ones are rendered while the boxes are made
        poses, source_from_world = self._path.at(plan.times_s), scene.preprocessed.source_from_world
        boxes = self._boxes(poses, source_from_world)
        as_recorded = self._settings.poses.mode == "holdout"
        shots = ClipCameras(scene, self._blocks, plan, self._instances, as_recorded).shots()
        frames = tuple(
            Frame(
                number=n,
                time_s=time_s,
                world_from_lidar=source_from_world @ poses[n],
                load=partial(scans.load, n),
                labelled=scene.selection.labelled,
                boxes=tuple(boxes[n]),
                shots=shots[n],
            )
            for n, time_s in enumerate((plan.times_s - plan.times_s[0]).tolist())
        )
        description = f"{GENERATED} from {'the synthetic ' * source.synthetic}{source.name}"
        rig = Rig(self._ego_from_lidar, self._lidar.timing, *self._lidar.shape, scene.cameras)
        extra = source.extra | {"simgen_id": self._id()}
        return Log(source.name, frames, rig, source.taxonomy, description, source.synthetic, extra)

    def _id(self) -> str:
        """Tells clips apart whose poses and boxes are the same. Writers make their tokens of it."""
        settings, clip = self._settings, self._clip
        sensor = settings.sensor.model_dump(mode="json", exclude={"cameras", "image_scale", "like"})
        if settings.like:  # by its content, wherever it lies
            sensor["like"] = settings.like.key
        sections = sensor, settings.raydrop.model_dump(mode="json")
        return key_of(self._scene.block_key(0), settings.seed, clip.scene, clip.repeat, *sections)

    def _boxes(self, poses: Floats, source_from_world: Floats) -> list[list[Box]]:
        plan = self._plan
        boxes: list[list[Box]] = [[] for _ in poses]
        for block, own in plan.tracks.items():
            at = np.flatnonzero(plan.blocks == block)
            sensor = self._lidar, plan.times_s[at], self._path, poses[at]
            for track in [*own, *(actor.track for actor in plan.inserted)]:
                instance = self._instances[track.id]
                for number, box in boxes_seen(track, instance, *sensor, source_from_world):
                    boxes[at[number]].append(box)
        return boxes

    def _scans_from(self, first: int) -> Iterator[Scan]:
        """In order. They are rendered ahead, on all cores."""
        plan, step = self._plan, max(1, _RAYS_AT_ONCE // self._lidar.blocked.size)
        for block, run in groupby(range(first, len(plan.times_s)), key=plan.blocks.item):
            edited, frames = self._blocks.get(self._scene, block), list(run)
            actors = edited.actors + plan.inserted
            scene = Scene(
                edited.background,
                actors,
                self._lidar,
                plan.times_s[frames],
                frames[0],
                edited.detail,
            )
            effects = sensor_effects(self._settings, self._scene, self._raydrop, edited)
            instances = np.array([self._instances[actor.track.id] for actor in actors], int)
            batches = (range(len(frames))[at : at + step] for at in range(0, len(frames), step))
            for scans in parallel_map(
                partial(self._render, scene, effects, instances, frames[0]), batches
            ):
                yield from scans

    def _render(
        self, scene: Scene, effects: SensorEffects, instances: Ints, first: int, batch: range
    ) -> list[Scan]:
        taxonomy = self._scene.log.taxonomy if self._scene.selection.labelled else None
        seed, scans = [self._settings.seed, self._clip.scene, self._clip.repeat], []
        for frame, ideal in enumerate(scene.cast(self._path, batch), first + batch.start):
            returns = effects.measure(ideal, np.random.default_rng([*seed, frame, 1]))
            world_from_lidar = self._path.at(self._plan.times_s[frame])
            scans.append(to_scan(returns, ideal.rays, world_from_lidar, taxonomy, instances))
        return scans


class _Prefetcher:
    """Gives any frame's scan, any number of times. It is quickest when asked in order."""

    def __init__(self, scans_from: Callable[[int], Iterator[Scan]]) -> None:
        self._scans_from, self._lock = scans_from, Lock()
        self._last: tuple[int, Scan, Iterator[Scan]] | None = None  # with the scans after it

    def load(self, number: int, labels: bool) -> Scan:
        with self._lock:
            last, self._last = self._last, None  # an error spends the iterator
            if last is None or last[0] != number:
                scans = last[2] if last and last[0] == number - 1 else self._scans_from(number)
                last = number, next(scans), scans
            self._last = last
        return last[1] if labels else replace(last[1], label=None, instance=None)
