"""Rendering labelled images of a scene whose appearance has been fitted."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from simgen.actors.actor import Actor
from simgen.arrays import Array, Floats, Ints
from simgen.assets.paint import GAMMA
from simgen.cameras import inserts
from simgen.cameras.inserts import FrameBuffer
from simgen.cameras.light import LightProbe, Sun, linear
from simgen.cameras.photo import View
from simgen.cameras.radiance import Radiance, RenderedRays
from simgen.cameras.snapshot import Snapshot
from simgen.jit import parallel_map
from simgen.log.camera import ImageBox, Picture
from simgen.log.taxonomy import Taxonomy
from simgen.render.annotations import labels_and_instances
from simgen.world.ground import GroundMap
from simgen.world.protocol import NO_LABEL, World

_STRIP_PIXELS = 48_000
_LONGEST_SHADOW_M = 12.0


@dataclass(frozen=True, eq=False)
class CameraRenderer:
    background: World
    ground: GroundMap
    own: Sequence[Actor]  # the log's, which may have been moved or removed
    inserted: Sequence[Actor]
    radiance: Radiance
    sun: Sun

    def picture(
        self, view: View, gain: Floats, taxonomy: Taxonomy | None, instances: Ints
    ) -> Picture:
        """`instances` numbers the own actors and then the inserted. Labels need a taxonomy."""
        snapshot = Snapshot(self.background, self.ground, self.own, view.time_s)
        buffer = self._render_scene(view, snapshot)
        self._insert(buffer, snapshot)
        colour = np.rint(255 * (gain * buffer.colour ** (1 / GAMMA)).clip(0, 1)).astype(np.uint8)
        ahead = np.einsum("hwk,k", buffer.directions, view.world_from_camera[:3, 0].astype("f4"))
        actor, label = buffer.actor, None
        if taxonomy is None:
            instance: Ints = np.append(instances, 0).astype(np.uint16)[actor]
        else:
            label, instance = labels_and_instances(buffer.label, actor, taxonomy, instances)
        boxes = _boxes(np.where(instance > 0, actor, -1), [*self.own, *self.inserted])
        return Picture(colour, buffer.range_m * ahead, label, instance, boxes)

    def _render_scene(self, view: View, snapshot: Snapshot) -> FrameBuffer:
        directions, shape = view.directions(), view.camera.size_px[::-1]

        def render(strip: Floats) -> RenderedRays:
            return self.radiance.render(snapshot, view.eye_m, strip, 1 / view.camera.focal_px[0])

        strips = np.array_split(directions, -(-len(directions) // _STRIP_PIXELS))
        rendered = RenderedRays.join(list(parallel_map(render, strips)))
        of_tracks = np.array([*(actor.track.label for actor in self.own), NO_LABEL], np.uint16)
        label = np.where(rendered.label == NO_LABEL, of_tracks[rendered.actor], rendered.label)
        flat: list[Array] = [
            directions,
            linear(rendered.colour),
            rendered.range_m,
            label,
            rendered.actor,
        ]
        return FrameBuffer(view, *(array.reshape(*shape, *array.shape[1:]) for array in flat))

    def _insert(self, buffer: FrameBuffer, snapshot: Snapshot) -> None:
        rays = buffer.view.eye_m, buffer.directions.reshape(-1, 3)
        near = replace(snapshot, actors=self.inserted).posed_actors(*rays, _LONGEST_SHADOW_M)
        lit = []
        for posed in sorted(near, key=lambda posed: -np.linalg.norm(posed.eye_m)):
            place_m = posed.actor.track.path.at(snapshot.time_s)[:3, 3].astype(np.float32)
            light = LightProbe.at(place_m, snapshot, self.radiance, self.sun)
            lit.append((replace(posed, number=len(self.own) + posed.number), light))
        for paint in (inserts.cast_shadow, inserts.composite):
            for posed, light in lit:
                paint(buffer, posed, light)


def _boxes(actor: Ints, actors: Sequence[Actor]) -> tuple[ImageBox, ...]:
    pixels, boxes = np.bincount(actor.ravel() + 1)[1:], []
    for number, window in enumerate(ndimage.find_objects(actor + 1)):
        if window is not None:
            (rows, columns), track = window, actors[number].track
            corners = columns.start, rows.start, columns.stop - 1, rows.stop - 1
            boxes.append(ImageBox(track.id, track.label, *corners, int(pixels[number])))
    return tuple(boxes)
