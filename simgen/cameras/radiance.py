"""A block's fitted colours, and the drawing of rays through them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from simgen.actors.actor import Actor
from simgen.arrays import Array, Floats, Ints
from simgen.cameras import volume
from simgen.cameras.snapshot import Snapshot, Standing
from simgen.cameras.volume import Grids
from simgen.jit import parallel_for
from simgen.world.protocol import NO_LABEL, Columns, Hits

STREET_M = np.array([3 * volume.DOME_M, 0, 0], np.float32)  # in the atlas: beside the sky
_BAYS_M = np.array([0, 0, 4 * volume.DOME_M])  # and above both, the actors
_BAY_M, _BAYS_IN_A_ROW = 40.0, 10
_SHADOW_M = np.array([0.5, 0.5, 0.1])  # what moves takes its shadow along, in a larger box
_SHARPNESS = 1.0  # the finest cells that count in full, in pixels


@dataclass(frozen=True, eq=False)
class CameraRays:
    """Rays from one eye, in the columns of `volume`."""

    rays: Floats  # (N, RAY_COLUMNS)
    eye: Floats  # (5,)
    boxes: Floats  # (B, BOX_COLUMNS)
    actors: Ints  # (B,) each box's number among the moment's actors
    hits: Hits  # the LiDAR's surfaces
    owner: Ints  # (N,) their actors, or -1


@dataclass(frozen=True, eq=False)
class Drawn(Columns):
    """N rays' colours, and what they mostly show."""

    colour: Floats  # (N, 3) sRGB at the mean exposure; about 0 to 1
    range_m: Floats  # (N,) infinite for the sky
    actor: Ints  # (N,) or -1
    label: Ints  # (N,) uint16; NO_LABEL for what only the images saw


@dataclass(frozen=True, eq=False)
class Radiance:
    grids: Grids
    corner_m: Floats  # (3,) where the street's part of the atlas starts, in the world
    tracks: Sequence[str]  # in the order of their bays

    def rays(
        self, moment: Snapshot, eye_m: Floats, directions: Floats, pixel_rad: float
    ) -> CameraRays:
        hits, owner = moment.cast(eye_m, directions)
        standing = moment.standing(eye_m, directions, float(np.linalg.norm(_SHADOW_M)))
        actors = np.array([there.number for there in standing], np.int32)
        row_of = np.full(len(moment.actors) + 1, -1)
        row_of[actors] = np.arange(len(actors))
        rays = np.zeros((len(hits), volume.RAY_COLUMNS), np.float32)
        rays[:, :3], rays[:, volume.RANGE] = directions, hits.range_m
        rays[:, volume.BOX], rays[:, volume.SPREAD] = row_of[owner], _SHARPNESS * pixel_rad
        rays[:, volume.SLANT] = hits.incidence.clip(0.05, 1) ** -0.25
        boxes = np.array([self._box(there) for there in standing], np.float32)
        eye = np.array([*(eye_m - self.corner_m + STREET_M), 0, len(boxes)], np.float32)
        return CameraRays(rays, eye, boxes.reshape(-1, volume.BOX_COLUMNS), actors, hits, owner)

    def draw(self, moment: Snapshot, eye_m: Floats, directions: Floats, pixel_rad: float) -> Drawn:
        """The moment's actors must be among those that were fitted, though they may have moved."""
        cast = self.rays(moment, eye_m, directions, pixel_rad)
        drawn = np.empty((len(directions), 5), np.float32)
        parallel_for(
            volume.draw, len(drawn), cast.rays, cast.eye[None], cast.boxes, self.grids, drawn
        )
        actor = np.append(cast.actors, -1)[drawn[:, 4].astype(np.intp)]
        # Haze that clings to a surface only softens its looks. The depth stays the scans'.
        clings = drawn[:, 3] > 0.9 * cast.hits.range_m - 0.5
        range_m = np.where(clings, cast.hits.range_m, drawn[:, 3])
        label = np.where(clings, cast.hits.label, np.uint16(NO_LABEL))
        return Drawn(drawn[:, :3], range_m, np.where(clings, cast.owner, actor), label)

    def _box(self, there: Standing) -> Floats:
        bay = np.unravel_index(
            self.tracks.index(there.actor.track.id), (999, *[_BAYS_IN_A_ROW] * 2)
        )
        half_m, place_m = _haze_half_m(there.actor), _BAYS_M + _BAY_M * (np.array(bay[::-1]) + 0.5)
        axis, cosine = there.cone(half_m)
        rotation = there.box_from_world[:3, :3].ravel()
        return np.concatenate([there.eye_m, rotation, half_m, place_m, axis, [cosine]])

    def arrays(self) -> dict[str, Array]:
        grids = self.grids
        return {
            "hazy": grids.hazy,
            "street_m": grids.street_m,
            "density": grids.density.astype(np.float16),
            "density_scales": grids.density_scales,
            "colour": grids.colour.astype(np.float16),
            "colour_scales": grids.colour_scales,
            "sheen": grids.sheen.astype(np.float16),
            "sheen_scales": grids.sheen_scales,
            "corner_m": self.corner_m,
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array], tracks: Sequence[str]) -> "Radiance":
        grids = Grids(
            hazy=arrays["hazy"],
            street_m=arrays["street_m"],
            density=arrays["density"].astype(np.float32),
            density_scales=arrays["density_scales"],
            colour=arrays["colour"].astype(np.float32),
            colour_scales=arrays["colour_scales"],
            sheen=arrays["sheen"].astype(np.float32),
            sheen_scales=arrays["sheen_scales"],
        )
        return cls(grids, arrays["corner_m"], tracks)


def _haze_half_m(actor: Actor) -> Floats:
    return np.asarray(actor.half_m + _SHADOW_M * actor.track.moves)
