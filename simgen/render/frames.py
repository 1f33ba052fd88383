"""From what the rays met to the scans and boxes of a log."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from simgen.actors.track import Track
from simgen.arrays import Bools, Floats, Ints
from simgen.log.footprint import Footprints
from simgen.log.log import Box, Scan
from simgen.log.poses import invert, transform
from simgen.log.taxonomy import OBJECTS, Taxonomy
from simgen.render.scene import Sight
from simgen.sensors.lidar import Lidar
from simgen.world.protocol import NO_LABEL


def with_range_noise(
    sight: Sight, lidar: Lidar, deviation_m: float, rng: np.random.Generator
) -> Sight:
    if not deviation_m:
        return sight
    range_m = sight.hits.range_m
    noisy_m = range_m + deviation_m * rng.standard_normal(len(range_m), np.float32)
    noisy_m = np.where(
        np.isfinite(range_m), noisy_m.clip(lidar.min_range_m, lidar.max_range_m), range_m
    )
    return replace(sight, hits=replace(sight.hits, range_m=noisy_m))


def to_scan(
    sight: Sight,
    returned: Bools,
    lidar: Lidar,
    world_from_lidar: Floats,
    taxonomy: Taxonomy | None,
    instances: Ints,
) -> Scan:
    """The returns, compensated to one pose. `instances` numbers the actors; no taxonomy, no labels."""
    pixel = np.flatnonzero(returned)
    ring, column = np.divmod(pixel.astype(np.int32), lidar.columns)
    beams_m = sight.directions.take(pixel, axis=0) * sight.hits.range_m[pixel, None]
    points_m = sight.origins_m.take(pixel, axis=0) + beams_m
    label = instance = None
    if taxonomy is not None:
        label = sight.hits.label[pixel]
        label[label == NO_LABEL] = 0
        instance = np.append(instances, 0).astype(np.uint16)[sight.actor[pixel]]
        on_actor = np.flatnonzero(instance)
        # Actors' boxes say what moves; and a bush that leans into a box stays a bush.
        label[on_actor] = taxonomy.at_rest(label[on_actor])
        instance[on_actor] *= taxonomy.is_kind(label[on_actor], *OBJECTS, "other")
    return Scan(
        points_m=transform(invert(world_from_lidar).astype(np.float32), points_m),
        intensity=sight.hits.intensity[pixel],
        ring=ring.astype(np.uint16),
        offset_s=lidar.offset_s.astype(np.float32)[lidar.firing(ring, column)],
        label=label,
        instance=instance,
    )


def boxes_seen(
    track: Track,
    instance: int,
    lidar: Lidar,
    times_s: Floats,
    world_from_lidar: Floats,
    output_from_world: Floats,
) -> Iterator[tuple[int, Box]]:
    """The frames that show a track, each with its box, posed as the sweep meets the object."""
    lidar_from_box = invert(world_from_lidar) @ track.path.at(times_s)
    speed_m_s = np.linalg.norm(track.path.velocity_m_s(times_s), axis=1)
    # The slack covers what the ego and the object can pass each other by within one turn.
    outline_m = Footprints.of(lidar_from_box, track.size_m).grown(1.5).points_m(3.0)
    offsets_s = lidar.sweep.offset_s(
        lidar.sweep.share(np.arctan2(outline_m[..., 1], outline_m[..., 0]))
    )
    first_s, last_s = offsets_s.min(axis=1), offsets_s.max(axis=1)
    poses = output_from_world @ track.path.at(times_s + (first_s + last_s) / 2)
    smear_m = np.outer(speed_m_s * (last_s - first_s), [1, 0, 0])
    distance_m = np.linalg.norm(lidar_from_box[:, :3, 3], axis=1) - track.size_m.max() / 2
    shown = track.present(times_s) & (distance_m < lidar.max_range_m)
    sizes_m, moving = track.size_m + smear_m, track.moving(times_s).tolist()
    for n in np.flatnonzero(shown).tolist():
        attribute = None if moving[n] else track.resting_attribute
        yield n, Box(track.id, track.label, poses[n], sizes_m[n], moving[n], instance, attribute)
