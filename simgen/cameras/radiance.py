"""A block's radiance field, and rendering rays through it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from simgen.actors.actor import Actor
from simgen.arrays import Array, Floats, Ints
from simgen.cameras import volume
from simgen.cameras.snapshot import PosedActor, Snapshot
from simgen.cameras.volume import Grids
from simgen.jit import parallel_for
from simgen.world.protocol import NO_LABEL, Columns, Hits

BACKGROUND_M = np.array([3 * volume.DOME_M, 0, 0], np.float32)  # in the atlas: beside the sky
_SLOTS_M = np.array([0, 0, 4 * volume.DOME_M])  # and above both, the actors
_SLOT_M, _SLOTS_IN_A_ROW = 40.0, 10
_SHADOW_M = np.array([0.5, 0.5, 0.1])  # what moves takes its shadow along, in a larger box
_SHARPNESS = 1.0  # the finest cells that count in full, in pixels


@dataclass(frozen=True, eq=False)
class CameraRays:
    """Rays from one eye, in the columns of `volume`."""

    rays: Floats  # (N, RAY_COLUMNS)
    eye: Floats  # (5,)
    boxes: Floats  # (B, BOX_COLUMNS)
    actors: Ints  # (B,) each box's number among the snapshot's actors
    hits: Hits  # the LiDAR's surfaces
    owner: Ints  # (N,) their actors, or -1


@dataclass(frozen=True, eq=False)
class RenderedRays(Columns):
    """N rays' colours, and what they mostly show."""

    colour: Floats  # (N, 3) sRGB at the mean exposure; about 0 to 1
    range_m: Floats  # (N,) infinite for the sky
    actor: Ints  # (N,) or -1
    label: Ints  # (N,) uint16; NO_LABEL for what only the images saw


@dataclass(frozen=True, eq=False)
class Radiance:
    grids: Grids
    corner_m: Floats  # (3,) where the background's part of the atlas starts, in the world
    tracks: Sequence[str]  # in the order of their slots in the atlas

    def rays(
        self, snapshot: Snapshot, eye_m: Floats, directions: Floats, pixel_rad: float
    ) -> CameraRays:
        hits, owner = snapshot.cast(eye_m, directions)
        posed_actors = snapshot.posed_actors(eye_m, directions, float(np.linalg.norm(_SHADOW_M)))
        actors = np.array([posed.number for posed in posed_actors], np.int32)
        row_of = np.full(len(snapshot.actors) + 1, -1)
        row_of[actors] = np.arange(len(actors))
        rays = np.zeros((len(hits), volume.RAY_COLUMNS), np.float32)
        rays[:, :3], rays[:, volume.RANGE] = directions, hits.range_m
        rays[:, volume.BOX], rays[:, volume.PIXEL_ANGLE] = row_of[owner], _SHARPNESS * pixel_rad
        rays[:, volume.SLANT] = hits.incidence.clip(0.05, 1) ** -0.25
        boxes = np.array([self._box(posed) for posed in posed_actors], np.float32)
        eye = np.array([*(eye_m - self.corner_m + BACKGROUND_M), 0, len(boxes)], np.float32)
        return CameraRays(rays, eye, boxes.reshape(-1, volume.BOX_COLUMNS), actors, hits, owner)

    def render(
        self, snapshot: Snapshot, eye_m: Floats, directions: Floats, pixel_rad: float
    ) -> RenderedRays:
        """The snapshot's actors must be among the fitted ones, though they may have moved."""
        cast = self.rays(snapshot, eye_m, directions, pixel_rad)
        rendered = np.empty((len(directions), 5), np.float32)
        parallel_for(
            volume.render,
            len(rendered),
            cast.rays,
            cast.eye[None],
            cast.boxes,
            self.grids,
            rendered,
        )
        actor = np.append(cast.actors, -1)[rendered[:, 4].astype(np.intp)]
        # Density close to a surface only softens its colour. The depth stays the LiDAR's.
        on_surface = rendered[:, 3] > 0.9 * cast.hits.range_m - 0.5
        range_m = np.where(on_surface, cast.hits.range_m, rendered[:, 3])
        label = np.where(on_surface, cast.hits.label, np.uint16(NO_LABEL))
        return RenderedRays(
            rendered[:, :3], range_m, np.where(on_surface, cast.owner, actor), label
        )

    def _box(self, posed: PosedActor) -> Floats:
        slot = np.unravel_index(
            self.tracks.index(posed.actor.track.id), (999, *[_SLOTS_IN_A_ROW] * 2)
        )
        half_m, place_m = (
            _volume_half_m(posed.actor),
            _SLOTS_M + _SLOT_M * (np.array(slot[::-1]) + 0.5),
        )
        axis, cosine = posed.cone(half_m)
        rotation = posed.box_from_world[:3, :3].ravel()
        return np.concatenate([posed.eye_m, rotation, half_m, place_m, axis, [cosine]])

    def arrays(self) -> dict[str, Array]:
        grids = self.grids
        return {
            "hazy": grids.occupancy,
            "street_m": grids.background_m,
            "density": grids.density.astype(np.float16),
            "density_scales": grids.density_scales,
            "colour": grids.colour.astype(np.float16),
            "colour_scales": grids.colour_scales,
            "sheen": grids.view_colour.astype(np.float16),
            "sheen_scales": grids.view_colour_scales,
            "corner_m": self.corner_m,
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array], tracks: Sequence[str]) -> "Radiance":
        grids = Grids(
            occupancy=arrays["hazy"],
            background_m=arrays["street_m"],
            density=arrays["density"].astype(np.float32),
            density_scales=arrays["density_scales"],
            colour=arrays["colour"].astype(np.float32),
            colour_scales=arrays["colour_scales"],
            view_colour=arrays["sheen"].astype(np.float32),
            view_colour_scales=arrays["sheen_scales"],
        )
        return cls(grids, arrays["corner_m"], tracks)


def _volume_half_m(actor: Actor) -> Floats:
    return np.asarray(actor.half_m + _SHADOW_M * actor.track.moves)
