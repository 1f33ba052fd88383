"""The ground map: height, class and free space in bird's-eye view. It needs no labels."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import ndimage

from simgen.arrays import Array, Bools, Floats, Ints
from simgen.log.footprint import Footprints
from simgen.log.poses import pose
from simgen.world.protocol import NO_LABEL, Observations, World
from simgen.world.structure import head_on

CELL_M = 0.25
_REACH_M = 50.0  # from the recorded path
_BRIDGED_M = 1.5  # the widest reach of the ground into what was never seen
_OBSTACLE_M = (0.3, 2.2)  # the heights at which something is in a car's way


@dataclass(frozen=True, eq=False)
class GroundMap:
    """Maps of (X, Y) cells."""

    corner_m: Floats  # (2,)
    height_m: Floats  # float32, everywhere: interpolated where `known` is false
    seen: Bools  # a ray met the ground here
    known: Bools  # seen, or near that, or under the ego or an object
    label: Ints  # uint16, or NO_LABEL
    obstacle: Bools  # something that is no tracked object stands here

    @classmethod
    def estimate(cls, level_m: Floats, ego_m: Floats, covered_m: Floats) -> "GroundMap":
        """From points on level surfaces, points under the ego, and points under tracked objects."""
        corner_m = ego_m[:, :2].min(axis=0) - _REACH_M
        shape = ((ego_m[:, :2].max(axis=0) + _REACH_M - corner_m) / CELL_M).astype(int) + 1
        nothing = np.zeros(shape, bool)
        ground_map = cls(
            corner_m, np.zeros(shape), nothing, nothing, np.full(shape, NO_LABEL), nothing
        )
        driven, under_ego_m = ground_map._mean_height(ego_m)
        away, nearest = ndimage.distance_transform_edt(~driven, return_indices=True)
        # Roofs and bridges are level too. The ground is what continues the ego's own road.
        height_m, slack_m = under_ego_m[tuple(nearest)], 0.4 + 0.08 * CELL_M * away
        for _ in range(3):
            cells = ground_map.cells(level_m)
            fits = np.abs(level_m[:, 2] - height_m[cells]) < slack_m[cells]
            seen, measured_m = ground_map._mean_height(level_m[fits])
            measured_m = np.where(seen, measured_m, under_ego_m)
            height_m, slack_m = _filled(measured_m, seen | driven, (2.0, 8.0)), np.full(shape, 0.25)
        # The ego's wheels only stand in where nothing near was measured: they are a little off.
        near = ndimage.distance_transform_edt(~seen) * CELL_M
        height_m = _filled(measured_m, seen | (driven & (near > 4)), (0.2, 0.6, 2.0, 8.0))
        covered = ground_map.marked(covered_m) & (near < 8)
        known = (near <= _BRIDGED_M) | ndimage.binary_dilation(covered, iterations=3)
        known |= away * CELL_M < 4  # the blind zone around a standing sensor
        known[[0, -1]] = known[:, [0, -1]] = False
        return replace(ground_map, height_m=height_m.astype(np.float32), seen=seen, known=known)

    def cells(self, points_m: Floats) -> tuple[Ints, Ints]:
        """Indices for (..., 2 or 3) points. What lies off the map gets its unknown border."""
        (x, y), (rows, columns) = np.moveaxis(points_m[..., :2], -1, 0), self.known.shape
        i, j = (x - self.corner_m[0]) / CELL_M, (y - self.corner_m[1]) / CELL_M
        return np.clip(i, 0, rows - 1).astype(np.int32), np.clip(j, 0, columns - 1).astype(np.int32)

    def centres_m(self, mask: Bools) -> Floats:
        """(N, 3) on the ground, in the middle of these cells."""
        return np.asarray(
            np.c_[self.corner_m + CELL_M * (np.argwhere(mask) + 0.5), self.height_m[mask]]
        )

    def marked(self, points_m: Floats) -> Bools:
        mask = np.zeros_like(self.known)
        mask[self.cells(points_m)] = True
        return mask

    def above_m(self, points_m: Floats) -> Floats:
        return points_m[..., 2] - self.height_m[self.cells(points_m)]

    @cached_property
    def free(self) -> Bools:
        return self.known & ~self.obstacle

    def place_boxes(self, outline: Footprints, height_m: float) -> tuple[Floats, Floats]:
        """(T, 4, 4) poses of boxes that stand on the ground, and (T,) how uneven it is there."""
        points_m = outline.points_m(max(CELL_M, float(outline.half_m.max()) / 3))
        ground_m = self.height_m[self.cells(points_m)]
        level_m = ground_m.mean(axis=1)
        offsets_m, rise_m = points_m - outline.centre_m[:, None], ground_m - level_m[:, None]
        slopes = []
        for turn_rad in (outline.yaw_rad, outline.yaw_rad + np.pi / 2):
            along_m = np.einsum("tki,it->tk", offsets_m, [np.cos(turn_rad), np.sin(turn_rad)])
            # The added term keeps small things, such as people, upright.
            slopes.append((along_m * rise_m).mean(axis=1) / ((along_m**2).mean(axis=1) + 0.1))
            rise_m = rise_m - slopes[-1][:, None] * along_m
        base = pose(np.c_[outline.centre_m, level_m], outline.yaw_rad, -slopes[0], slopes[1])
        return base @ pose((0.0, 0.0, height_m / 2)), np.abs(rise_m).max(axis=1)

    def infill_rays(self, seen: Observations, rng: np.random.Generator) -> Observations:
        """Rays that fill holes in the ground, with the nearest return's intensity and label."""
        ends_m = seen.ends_m
        on_ground = np.abs(self.above_m(ends_m)) < 0.06
        nearest_return = np.full(self.known.shape, -1)
        nearest_return[self.cells(ends_m[on_ground])] = np.flatnonzero(on_ground)
        if nearest_return.max() < 0:
            return seen[:0]
        nearest = ndimage.distance_transform_edt(
            nearest_return < 0, return_distances=False, return_indices=True
        )
        holes = self.known & ~self.seen
        sources = np.repeat(nearest_return[tuple(nearest)][holes], 2)
        points_m = np.repeat(self.centres_m(holes), 2, axis=0)
        points_m[:, :2] += CELL_M * (rng.random((len(points_m), 2)) - 0.5)
        up = np.broadcast_to([0.0, 0.0, 1.0], points_m.shape)
        return head_on(points_m, up, seen.intensity[sources], seen.label[sources])

    def at_obstacle_height(self, seen: Observations) -> Observations:
        """The returns at the heights of obstacles."""
        above_m = self.above_m(seen.ends_m)
        return seen[(above_m > _OBSTACLE_M[0]) & (above_m < _OBSTACLE_M[1])]

    def with_labels_and_obstacles(self, world: World, seen: Observations) -> "GroundMap":
        """Labels from the world; obstacles from the returns `at_obstacle_height` that it kept."""
        ends_m = seen.ends_m
        stays = world.cast(ends_m - np.float32(0.3) * seen.directions, seen.directions, 0.6)
        origins_m = (self.centres_m(self.known) + np.array([0, 0, 0.3])).astype(np.float32)
        below = world.cast(
            origins_m, np.tile(np.array([0, 0, -1], np.float32), (len(origins_m), 1)), 0.6
        )
        label = np.full(self.known.shape, NO_LABEL, np.uint16)
        label[self.known] = np.where(np.isfinite(below.range_m), below.label, NO_LABEL)
        return replace(self, label=label, obstacle=self.marked(ends_m[np.isfinite(stays.range_m)]))

    def arrays(self) -> dict[str, Array]:
        return {
            "corner_m": self.corner_m,
            "height_m": self.height_m,
            "seen": self.seen,
            "known": self.known,
            "label": self.label,
            "obstacle": self.obstacle,
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> Self:
        return cls(
            arrays["corner_m"],
            arrays["height_m"],
            arrays["seen"],
            arrays["known"],
            arrays["label"],
            arrays["obstacle"],
        )

    def _mean_height(self, points_m: Floats) -> tuple[Bools, Floats]:
        cell, size = np.ravel_multi_index(self.cells(points_m), self.known.shape), self.known.size
        count = np.bincount(cell, minlength=size).reshape(self.known.shape)
        total_m = np.bincount(cell, points_m[:, 2], size).reshape(self.known.shape)
        count[[0, -1]] = count[:, [0, -1]] = 0
        return count > 0, total_m / count.clip(min=1)


def _filled(height_m: Floats, valid: Bools, widths_m: tuple[float, ...]) -> Floats:
    """Local means of the valid heights, each from the narrowest blur that reaches some."""
    nearest = ndimage.distance_transform_edt(~valid, return_distances=False, return_indices=True)
    filled_m = height_m[tuple(nearest)]
    for width_m in reversed(widths_m):
        layers = np.stack([valid, valid * height_m]).astype(float)
        for _ in range(2):
            size = 2 * round(width_m / CELL_M) + 1
            layers = ndimage.uniform_filter(layers, size, mode="constant", axes=(1, 2))
        filled_m = (layers[1] + 0.01 * filled_m) / (layers[0] + 0.01)
    return np.asarray(filled_m)
