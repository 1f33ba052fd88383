"""Separating a block's rays into those of the background and of each track."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from simgen.actors.actor import MARGIN_M
from simgen.actors.align import align_views, corrected
from simgen.actors.crossing import Boxes, inside
from simgen.actors.track import Track
from simgen.arrays import Bools, Floats, Ints
from simgen.jit import parallel_map
from simgen.log.taxonomy import OBJECTS, Taxonomy
from simgen.sensors.lidar import Lidar
from simgen.world.ground import GroundMap
from simgen.world.organised import OrganisedScan
from simgen.world.protocol import NO_LABEL, Observations
from simgen.world.structure import between_rings

_SURELY_GROUND_M, _SURELY_ABOVE_M = 0.025, 0.1
_BOX_FLOOR_ERROR_M = 0.25  # where the ground map differs more from a box's floor, it is guessing

BoxView = tuple[float, Observations]  # the rays of one scan that cross a box, in the box's frame


@dataclass(frozen=True, eq=False)
class Separated:
    background: Observations
    views: dict[int, list[BoxView]]  # by the track's number


def in_boxes(
    scans: Sequence[OrganisedScan], tracks: Sequence[Track], lidar: Lidar
) -> Iterator[Bools]:
    """For each scan, which of its rays end in one of these tracks' boxes."""
    boxes = _boxes(scans, tracks, lidar)
    for number, scan in enumerate(scans):
        seen = scan.rays()
        boxed = np.zeros(len(seen), bool)
        for track, rays, local in _crossings(boxes, number, seen, lidar):
            boxed[rays] |= inside(local.ends_m, tracks[track].size_m / 2 + MARGIN_M)
        yield boxed


def separate(
    scans: Sequence[OrganisedScan],
    tracks: Sequence[Track],
    lidar: Lidar,
    ground: GroundMap,
    taxonomy: Taxonomy,
    spacing_m: float,
) -> Separated:
    """Each return goes to one world. For the others, its ray was free as far as it got."""
    boxes = _boxes(scans, tracks, lidar)

    def separate_scan(number: int) -> tuple[list[Observations], dict[int, Observations]]:
        scan, rng, own = scans[number], np.random.default_rng(number), {}
        seen = scan.rays()
        crossings = list(_crossings(boxes, number, seen, lidar))
        owner, on_ground = _owners(seen, scan.level(), crossings, tracks, ground)
        fired = seen.hit | ~lidar.blocked.ravel()
        for_background = fired.copy()
        for track, rays, local in crossings:
            own[track] = replace(local, hit=owner[rays] == track)[fired[rays]]
            for_background[rays] &= seen.hit[rays]  # dropped rays count for the object
        # The ground keeps the lowest centimetres of a tyre, but must not learn their class.
        label = np.where(on_ground & taxonomy.is_kind(seen.label, *OBJECTS), NO_LABEL, seen.label)
        seen = replace(seen, hit=seen.hit & (owner < 0), label=label.astype(np.uint16))
        points_m = np.where(seen.hit.reshape(*lidar.shape, 1), scan.image.points_m, np.nan)
        implied = between_rings(points_m, scan.normals, spacing_m, rng)
        return [seen[for_background], implied.moved(scan.world_from_lidar)], own

    background, views = [], defaultdict(list)
    for scan, (parts, own) in zip(
        scans, parallel_map(separate_scan, range(len(scans))), strict=True
    ):
        background += parts
        for track, view in own.items():
            views[track].append((scan.time_s, view))
    return Separated(Observations.join(background), dict(views))


def aligned(track: Track, views: list[BoxView]) -> tuple[Track, Observations]:
    """The refined track, and all its views in the frame of its box."""
    if track.stands:
        return track, Observations.join([view for _, view in views])
    aligned_from_box = align_views([view.ends_m[view.hit] for _, view in views])
    track = corrected(track, np.array([time_s for time_s, _ in views]), aligned_from_box)
    moved = [view.moved(pose) for (_, view), pose in zip(views, aligned_from_box, strict=True)]
    return track, Observations.join(moved)


def _boxes(scans: Sequence[OrganisedScan], tracks: Sequence[Track], lidar: Lidar) -> Boxes:
    half_m = np.array([track.size_m / 2 + MARGIN_M for track in tracks])
    return Boxes(tracks, half_m, np.array([scan.time_s for scan in scans]), lidar.window_s)


def _crossings(
    boxes: Boxes, number: int, seen: Observations, lidar: Lidar
) -> Iterator[tuple[int, Ints, Observations]]:
    far_m = np.nan_to_num(seen.range_m, nan=lidar.max_range_m).reshape(1, *lidar.shape)
    image = seen.origins_m.reshape(*far_m.shape, 3), seen.directions.reshape(*far_m.shape, 3)
    offset_s = np.tile(lidar.offset_s, (1, lidar.shape[0], 1))
    for track, crossing in boxes.crossed(number, *image, offset_s, far_m):
        local = replace(
            seen[crossing.rays], origins_m=crossing.origins_m, directions=crossing.directions
        )
        yield track, crossing.rays, local


def _owners(
    seen: Observations,
    level: Bools,
    crossings: list[tuple[int, Ints, Observations]],
    tracks: Sequence[Track],
    ground: GroundMap,
) -> tuple[Ints, Bools]:
    """Each return's track or -1, and which returns lie on the ground within a box."""
    owner, on_ground = np.full(len(seen), -1), np.zeros(len(seen), bool)
    outside_m: Floats = np.full(len(seen), np.inf)
    for track, rays, local in crossings:
        half_m = tracks[track].size_m / 2
        within = inside(local.ends_m, half_m + MARGIN_M)
        rays, ends_m = rays[within], local.ends_m[within]
        over_floor_m = ends_m[:, 2] + half_m[2]
        above_m = ground.above_m(seen[rays].ends_m).clip(
            over_floor_m - _BOX_FLOOR_ERROR_M, over_floor_m + _BOX_FLOOR_ERROR_M
        )
        raised = above_m > np.where(level[rays], _SURELY_ABOVE_M, _SURELY_GROUND_M)
        on_ground[rays[~raised]] = True
        beyond_m = (np.abs(ends_m) - half_m).max(axis=1)
        wins = raised & (beyond_m < outside_m[rays])
        owner[rays[wins]], outside_m[rays[wins]] = track, beyond_m[wins]
    return owner, on_ground
