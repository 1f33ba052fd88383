"""From what the rays met to the scans and boxes of a log."""

from collections.abc import Iterator

import numpy as np

from simgen.actors.track import Track
from simgen.arrays import Bools, Floats, Ints
from simgen.log.footprint import Footprints
from simgen.log.log import Box, Scan
from simgen.log.poses import invert, transform
from simgen.log.taxonomy import OBJECTS, Taxonomy
from simgen.render.scene import IdealScan
from simgen.sensors.lidar import Lidar
from simgen.world.protocol import NO_LABEL

_PASSING_M = 1.5  # how far the ego and an object can pass each other within one turn


def to_scan(
    ideal: IdealScan,
    returned: Bools,
    lidar: Lidar,
    world_from_lidar: Floats,
    taxonomy: Taxonomy | None,
    instances: Ints,
) -> Scan:
    """The returns, compensated to one pose, with labels if there is a taxonomy."""
    pixel = np.flatnonzero(returned)
    ring, column = np.divmod(pixel.astype(np.int32), lidar.columns)
    beams_m = ideal.directions.take(pixel, axis=0) * ideal.hits.range_m[pixel, None]
    points_m = ideal.origins_m.take(pixel, axis=0) + beams_m
    label = instance = None
    if taxonomy is not None:
        met = ideal.hits.label[pixel], ideal.actor[pixel]
        label, instance = labels_and_instances(*met, taxonomy, instances)
    return Scan(
        points_m=transform(invert(world_from_lidar).astype(np.float32), points_m),
        intensity=ideal.hits.intensity[pixel],
        ring=ring.astype(np.uint16),
        offset_s=lidar.offset_s.astype(np.float32)[lidar.firing(ring, column)],
        label=label,
        instance=instance,
    )


def labels_and_instances(
    label: Ints, actor: Ints, taxonomy: Taxonomy, instances: Ints
) -> tuple[Ints, Ints]:
    """As a log has them, from the labels and the actors that rays met."""
    label = np.where(label == NO_LABEL, np.uint16(0), label)
    instance = np.append(instances, 0).astype(np.uint16)[actor]
    on_actor = np.nonzero(instance)
    # Actors' boxes say what moves; and a bush that leans into a box stays a bush.
    label[on_actor] = taxonomy.at_rest(label[on_actor])
    instance[on_actor] *= taxonomy.is_kind(label[on_actor], *OBJECTS, "other")
    return label, instance


def boxes_seen(
    track: Track,
    instance: int,
    lidar: Lidar,
    times_s: Floats,
    world_from_lidar: Floats,
    output_from_world: Floats,
) -> Iterator[tuple[int, Box]]:
    """The frames that show a track, each with its box, posed as the sweep meets the object."""
    poses, sizes_m = track.path.at(times_s), np.tile(track.size_m, (len(times_s), 1))
    distance_m = np.linalg.norm(poses[:, :3, 3] - world_from_lidar[:, :3, 3], axis=1)
    shown = track.present(times_s) & (distance_m < lidar.max_range_m + track.size_m.max() / 2)
    moving = [False] * len(times_s)
    if not track.stands:
        outline = Footprints.of(invert(world_from_lidar) @ poses, track.size_m)
        x_m, y_m = outline.grown(_PASSING_M).points_m(3.0).T
        offsets_s = lidar.timing.offset_s(lidar.timing.share(np.arctan2(y_m, x_m)))
        first_s, last_s = offsets_s.min(axis=0), offsets_s.max(axis=0)
        poses, moving = (
            track.path.at(times_s + (first_s + last_s) / 2),
            track.moving(times_s).tolist(),
        )
        # It is smeared along its way: most where the turn starts and ends, and sees it twice.
        sizes_m[:, 0] += np.linalg.norm(track.path.velocity_m_s(times_s), axis=1) * (
            last_s - first_s
        )
    poses = output_from_world @ poses
    for n in np.flatnonzero(shown).tolist():
        attribute = None if moving[n] else track.resting_attribute
        yield n, Box(track.id, track.label, poses[n], sizes_m[n], moving[n], instance, attribute)
