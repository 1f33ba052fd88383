"""A planned clip's shots. Each is rendered when a writer loads it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from simgen.arrays import Floats
from simgen.cameras.photo import View
from simgen.cameras.renderer import CameraRenderer
from simgen.log.camera import Picture, Shot
from simgen.log.images import ImageRef
from simgen.reconstruction.appearance import Exposures
from simgen.reconstruction.scene import FittedScene
from simgen.simulation.edits import BlockCache
from simgen.simulation.plan import ClipPlan


@dataclass(frozen=True, eq=False)
class ClipCameras:
    scene: FittedScene
    block_cache: BlockCache
    plan: ClipPlan
    instances: Mapping[str, int]  # by track
    as_recorded: bool  # whether the log's own cameras fire when and where they really did

    def shots(self) -> list[tuple[Shot, ...]]:
        """For each frame."""
        plan, scene = self.plan, self.scene
        if not scene.cameras:
            return [()] * len(plan.times_s)
        exposures = {b: Exposures.from_arrays(scene.colours(b, "exposures")) for b in plan.tracks}
        back, shots = scene.preprocessed.source_from_world, []
        for time_s, block in zip(plan.times_s.tolist(), plan.blocks.tolist(), strict=True):
            real, own = self._real(time_s), []
            for camera in scene.cameras:
                view = View(camera, plan.ego.at(time_s) @ camera.ego_from_camera, time_s)
                if taken := real.get(camera.name):
                    error = exposures[block].correction(camera.name, taken.shot.time_s)
                    true = taken.world_from_camera(scene.preprocessed.path) @ error
                    view = View(camera, true, taken.shot.time_s)
                gain = exposures[block].gain(camera.name, view.time_s)
                load, clock_s = (
                    partial(self._picture, block, view, gain),
                    view.time_s - plan.times_s[0],
                )
                own.append(Shot(camera.name, float(clock_s), back @ view.world_from_camera, load))
            shots.append(tuple(own))
        return shots

    def _real(self, time_s: float) -> dict[str, ImageRef]:
        cameras = {c.name: c for c in self.scene.cameras if c.is_among(self.scene.log.rig.cameras)}
        frames = self.scene.log.keyframes if self.as_recorded else ()
        shots = ((f, shot) for f in frames if f.time_s == time_s for shot in f.shots)
        return {
            s.camera: ImageRef(f, s, cameras[s.camera]) for f, s in shots if s.camera in cameras
        }

    def _picture(self, block: int, view: View, gain: Floats) -> Picture:
        edited, scene, inserted = (
            self.block_cache.get(self.scene, block),
            self.scene,
            self.plan.inserted,
        )
        renderer = CameraRenderer(
            edited.background, edited.roads.ground, edited.actors, inserted, *edited.colours()
        )
        numbers = np.array([self.instances[a.track.id] for a in edited.actors + inserted], int)
        taxonomy = scene.log.taxonomy if scene.selection.labelled else None
        return renderer.picture(view, gain, taxonomy, numbers)
