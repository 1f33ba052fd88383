"""The ground truth of a rendered frame: classes, instances and boxes."""

from collections.abc import Iterator

import numpy as np

from simgen.actors.track import Track
from simgen.arrays import Floats, Ints
from simgen.log.log import Box
from simgen.log.poses import Trajectory, invert
from simgen.log.taxonomy import OBJECTS, Taxonomy
from simgen.sensors.pattern import ScanPattern
from simgen.world.protocol import NO_LABEL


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
    pattern: ScanPattern,
    times_s: Floats,
    path: Trajectory,
    world_from_lidar: Floats,
    output_from_world: Floats,
) -> Iterator[tuple[int, Box]]:
    """The frames that show a track, each with its box at the moment when the scan met its centre.

    `world_from_lidar` is `path` at `times_s`. A box has its object's size, so the rolling shutter
    can leave some points of a fast object outside it, as it does in real data.
    """
    poses = track.path.at(times_s)
    distance_m = np.linalg.norm(poses[:, :3, 3] - world_from_lidar[:, :3, 3], axis=1)
    shown = track.present(times_s) & (distance_m < pattern.max_range_m + track.size_m.max() / 2)
    moving = [False] * len(times_s)
    if not track.stands and shown.any():
        met_s = np.full(len(times_s), np.mean(pattern.window_s))
        for _ in range(2):  # both move meanwhile, but far slower than the beam
            lidar_from_box = invert(path.at(times_s + met_s)) @ track.path.at(times_s + met_s)
            met_s = pattern.offset_towards_s(lidar_from_box[:, :3, 3])
        poses, moving = track.path.at(times_s + met_s), track.moving(times_s).tolist()
    poses = output_from_world @ poses
    for n in np.flatnonzero(shown).tolist():
        attribute = None if moving[n] else track.resting_attribute
        yield n, Box(track.id, track.label, poses[n], track.size_m, moving[n], instance, attribute)
