"""Compositing inserted objects into an image: relit, depth-tested, and with shadows."""

import zlib
from dataclasses import dataclass

import cv2
import numpy as np

from simgen.actors.actor import Actor
from simgen.arrays import Floats, Ints
from simgen.assets.paint import BODY_COLOURS, SurfaceSample
from simgen.cameras.light import LightProbe
from simgen.cameras.photo import View
from simgen.cameras.snapshot import PosedActor
from simgen.log.poses import invert, rotate

_SUBPIXELS = np.array([[-1, -3], [3, -1], [1, 3], [-3, 1]]) / 8  # a rotated grid
_LENS_BLUR_PX = 0.5
_MAX_RAYS = 20_000  # shaded at once
_SHADOW_CELLS, _FLOOR_M = 96, 0.35  # a shadow falls on what is this near the object's floor
_MAX_OCCLUSION = 0.85  # the share of the sky's light that is gone under a vehicle


@dataclass(frozen=True, eq=False)
class FrameBuffer:
    """An image's buffers, which compositing changes in place."""

    view: View
    directions: Floats  # (H, W, 3) in the world's frame
    colour: Floats  # (H, W, 3) linear
    range_m: Floats  # (H, W) infinite for the sky
    label: Ints  # (H, W) uint16, or NO_LABEL
    actor: Ints  # (H, W) or -1


def cast_shadow(buffer: FrameBuffer, posed: PosedActor, light: LightProbe) -> None:
    half_m, sun = posed.actor.half_m, light.sun
    to_sun = rotate(posed.box_from_world, sun.towards)
    reach_m = half_m[:2] + 1 + bool(sun.strength) * 2 * half_m[2] * np.abs(to_sun[:2] / to_sun[2])
    axis, cosine = posed.cone(np.r_[reach_m, half_m[2] + _FLOOR_M])
    near = (np.einsum("hwk,k", buffer.directions, axis) >= cosine) & np.isfinite(buffer.range_m)
    offsets_m = buffer.directions[near] * buffer.range_m[near, None]
    ends_m = posed.eye_m + rotate(posed.box_from_world, offsets_m)
    on_floor = (np.abs(ends_m[:, 2] + half_m[2]) < _FLOOR_M) & (abs(ends_m[:, :2]) < reach_m).all(1)
    if not on_floor.any():
        return
    near[near], floor_m = on_floor, ends_m[on_floor, :2]
    kept = 1 - _ambient_occlusion(floor_m, half_m)
    if sun.strength:
        cells = ((floor_m / reach_m + 1) * _SHADOW_CELLS / 2).astype(int).clip(0, _SHADOW_CELLS - 1)
        shade = _shadow_map(posed.actor, to_sun, reach_m)[cells[:, 0], cells[:, 1]]
        kept = (kept + sun.strength * (1 - np.maximum(shade, 1 - kept))) / (1 + sun.strength)
    buffer.colour[near] *= kept[:, None]


def _ambient_occlusion(floor_m: Floats, half_m: Floats) -> Floats:
    """(N,) ambient occlusion, fading outwards from under the object. Small ones cause little."""
    beyond_m = np.abs(floor_m) - half_m[:2]
    away_m = np.hypot(*beyond_m.clip(0).T) + beyond_m.max(axis=1).clip(max=0)
    narrow_m = min(half_m[:2].min(), 0.8)
    fading = 1 / (1 + np.exp(((away_m - 0.1 * narrow_m) / (0.2 * narrow_m)).clip(max=30)))
    return np.asarray(_MAX_OCCLUSION * np.sqrt(narrow_m / 0.8) * fading)


def _shadow_map(actor: Actor, to_sun: Floats, reach_m: Floats) -> Floats:
    """A shadow map of the object's floor, from `-reach_m` to `reach_m`."""
    cells = np.indices((_SHADOW_CELLS,) * 2).reshape(2, -1).T
    floor_m = np.c_[((cells + 0.5) * 2 / _SHADOW_CELLS - 1) * reach_m, np.zeros(len(cells))]
    way_m = (2 * actor.half_m[2] + 0.5) / max(to_sun[2], 0.1)
    starts_m = (floor_m - (0, 0, actor.half_m[2]) + way_m * to_sun).astype(np.float32)
    hits = actor.cast(starts_m, np.tile(-to_sun.astype(np.float32), (len(cells), 1)), way_m)
    shade = np.isfinite(hits.range_m).reshape((_SHADOW_CELLS,) * 2).astype(np.float32)
    # A LiDAR hardly sees roofs, so a fitted object has holes there.
    shade = cv2.morphologyEx(shade, cv2.MORPH_CLOSE, np.ones((7, 7)))
    return np.asarray(cv2.GaussianBlur(shade, (0, 0), 1.0))


def composite(buffer: FrameBuffer, posed: PosedActor, light: LightProbe) -> None:
    """Depth and labels are those of each pixel's centre. Colour is supersampled."""
    axis, cosine = posed.cone(posed.actor.half_m)
    cone = np.einsum("hwk,k", buffer.directions, axis) >= cosine
    range_m = np.full(cone.shape, np.inf, np.float32)
    range_m[cone] = posed.cast(buffer.directions[cone]).range_m
    if not (shown := range_m < buffer.range_m).any():
        return
    rows, columns = np.nonzero(cv2.dilate(shown.astype(np.uint8), np.ones((3, 3))))
    top, left = max(rows.min() - 2, 0), max(columns.min() - 2, 0)
    window = np.s_[top : rows.max() + 3, left : columns.max() + 3]
    layer = np.zeros((*shown[window].shape, 4), np.float32)  # premultiplied RGBA
    for start in range(0, len(rows), _MAX_RAYS):
        row, column = rows[start : start + _MAX_RAYS], columns[start : start + _MAX_RAYS]
        for across, down in _SUBPIXELS:
            directions = buffer.view.through(column + across, row + down)
            hits = posed.cast(directions)
            if len(met := np.flatnonzero(hits.range_m < buffer.range_m[row, column])):
                colour = _shaded(posed, directions[met], hits.range_m[met], light)
                layer[row[met] - top, column[met] - left] += np.c_[colour, np.ones(len(met))]
    layer = cv2.GaussianBlur(layer / len(_SUBPIXELS), (0, 0), _LENS_BLUR_PX)
    buffer.colour[window] = buffer.colour[window] * (1 - layer[..., 3:]) + layer[..., :3]
    buffer.range_m[shown], buffer.actor[shown] = range_m[shown], posed.number
    buffer.label[shown] = posed.actor.track.label


def _shaded(posed: PosedActor, directions: Floats, range_m: Floats, light: LightProbe) -> Floats:
    actor, own = posed.actor, rotate(posed.box_from_world, directions)
    variant = zlib.crc32(actor.track.path.poses[0].round(2).tobytes())
    origins_m = np.tile(posed.eye_m, (len(own), 1))
    if actor.paint is not None:
        surface = actor.paint.surface(origins_m, own, range_m, variant)
    else:  # no camera saw it: a plain colour, on the normals of the ellipsoid in its box
        normal = (origins_m + own * range_m[:, None]) / actor.half_m**2
        normal /= np.linalg.norm(normal, axis=1, keepdims=True) + 1e-9
        surface = SurfaceSample(np.array(BODY_COLOURS[variant % len(BODY_COLOURS)]), normal)
    if surface.normal is None:
        return np.asarray((surface.albedo * light.level).clip(max=1))
    normal = rotate(invert(posed.box_from_world), surface.normal)
    facing = -np.einsum("nk,nk->n", normal, directions)[:, None]
    diffuse = surface.albedo * light.diffuse(normal)
    fresnel = 0.1 + 0.9 * (1 - facing.clip(0, 1)) ** 5  # Schlick's approximation
    share = np.reshape(surface.gloss, (-1, 1)) * fresnel
    specular = light.specular(directions + 2 * facing * normal)
    return np.asarray((diffuse + share * (specular - diffuse)).clip(max=1))
