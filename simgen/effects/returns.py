"""A scan's returns as the `Scan` of a log."""

import numpy as np

from simgen.arrays import Floats, Ints
from simgen.effects.protocol import Returns
from simgen.log.log import Scan
from simgen.log.poses import invert, transform
from simgen.log.taxonomy import Taxonomy
from simgen.render.annotations import labels_and_instances
from simgen.sensors.pattern import Rays


def to_scan(
    returns: Returns,
    rays: Rays,
    world_from_lidar: Floats,
    taxonomy: Taxonomy | None,
    instances: Ints,
) -> Scan:
    """Deskewed to one pose, with labels if there is a taxonomy. `instances` are the actors'."""
    beams_m = rays.directions.take(returns.ray, axis=0) * returns.range_m[:, None]
    points_m = rays.origins_m.take(returns.ray, axis=0) + beams_m
    label = instance = None
    if taxonomy is not None:
        label, instance = labels_and_instances(returns.label, returns.actor, taxonomy, instances)
    return Scan(
        points_m=transform(invert(world_from_lidar).astype(np.float32), points_m),
        intensity=returns.intensity,
        ring=rays.channel[returns.ray],
        offset_s=rays.offset_s[returns.ray].astype(np.float32),
        label=label,
        instance=instance,
    )
