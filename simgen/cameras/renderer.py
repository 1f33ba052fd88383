"""Taking pictures of a street that has its colours."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from simgen.actors.actor import Actor
from simgen.arrays import Array, Floats, Ints
from simgen.assets.paint import GAMMA
from simgen.cameras import inserts
from simgen.cameras.inserts import Canvas
from simgen.cameras.light import Light, Sun, linear
from simgen.cameras.photo import View
from simgen.cameras.radiance import Drawn, Radiance
from simgen.cameras.snapshot import Snapshot
from simgen.jit import parallel_map
from simgen.log.camera import ImageBox, Picture
from simgen.log.taxonomy import Taxonomy
from simgen.render.frames import labels_and_instances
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
        street = Snapshot(self.background, self.ground, self.own, view.time_s)
        canvas = self._drawn(view, street)
        self._insert(canvas, street)
        colour = np.rint(255 * (gain * canvas.colour ** (1 / GAMMA)).clip(0, 1)).astype(np.uint8)
        ahead = np.einsum("hwk,k", canvas.directions, view.world_from_camera[:3, 0].astype("f4"))
        actor, label = canvas.actor, None
        if taxonomy is None:
            instance: Ints = np.append(instances, 0).astype(np.uint16)[actor]
        else:
            label, instance = labels_and_instances(canvas.label, actor, taxonomy, instances)
        boxes = _boxes(np.where(instance > 0, actor, -1), [*self.own, *self.inserted])
        return Picture(colour, canvas.range_m * ahead, label, instance, boxes)

    def _drawn(self, view: View, street: Snapshot) -> Canvas:
        directions, shape = view.directions(), view.camera.size_px[::-1]

        def draw(strip: Floats) -> Drawn:
            return self.radiance.draw(street, view.eye_m, strip, 1 / view.camera.focal_px[0])

        strips = np.array_split(directions, -(-len(directions) // _STRIP_PIXELS))
        drawn = Drawn.join(list(parallel_map(draw, strips)))
        of_tracks = np.array([*(actor.track.label for actor in self.own), NO_LABEL], np.uint16)
        label = np.where(drawn.label == NO_LABEL, of_tracks[drawn.actor], drawn.label)
        flat: list[Array] = [directions, linear(drawn.colour), drawn.range_m, label, drawn.actor]
        return Canvas(view, *(array.reshape(*shape, *array.shape[1:]) for array in flat))

    def _insert(self, canvas: Canvas, street: Snapshot) -> None:
        rays = canvas.view.eye_m, canvas.directions.reshape(-1, 3)
        near = replace(street, actors=self.inserted).standing(*rays, _LONGEST_SHADOW_M)
        lit = []
        for there in sorted(near, key=lambda there: -np.linalg.norm(there.eye_m)):
            place_m = there.actor.track.path.at(street.time_s)[:3, 3].astype(np.float32)
            light = Light.at(place_m, street, self.radiance, self.sun)
            lit.append((replace(there, number=len(self.own) + there.number), light))
        for paint in (inserts.cast_shadow, inserts.put):
            for there, light in lit:
                paint(canvas, there, light)


def _boxes(actor: Ints, actors: Sequence[Actor]) -> tuple[ImageBox, ...]:
    pixels, boxes = np.bincount(actor.ravel() + 1)[1:], []
    for number, window in enumerate(ndimage.find_objects(actor + 1)):
        if window is not None:
            (rows, columns), track = window, actors[number].track
            corners = columns.start, rows.start, columns.stop - 1, rows.stop - 1
            boxes.append(ImageBox(track.id, track.label, *corners, int(pixels[number])))
    return tuple(boxes)
