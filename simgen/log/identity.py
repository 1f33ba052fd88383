"""The values that stand for a log's parts in cache keys and stored files.

They are spelt out, so that renaming or adding a field changes no key. Leave a new field out for
as long as it has its default, or every stored fit would be orphaned.
"""

from simgen.log.camera import Camera
from simgen.log.log import Box, Rig, ScanTiming
from simgen.log.taxonomy import TAXONOMIES, Taxonomy


def of_timing(timing: ScanTiming) -> list[float]:
    direction = [] if timing.clockwise else [timing.clockwise]
    return [timing.period_s, timing.start_azimuth_rad, timing.stamp, *direction]


def of_rig(rig: Rig) -> list[object]:
    """Without its cameras, which do not shape the geometry."""
    return [rig.ego_from_lidar, of_timing(rig.sweep), rig.rings, rig.columns]


def of_camera(camera: Camera) -> list[object]:
    return [camera.name, camera.ego_from_camera, camera.focal_px, camera.centre_px, camera.size_px]


def of_box(box: Box) -> list[object]:
    """Without its instance number, which no fit reads."""
    return [box.track, box.label, box.world_from_box, box.size_m, box.moving, box.attribute]


def of_taxonomy(taxonomy: Taxonomy) -> object:
    """A built-in one is known by its name."""
    if TAXONOMIES.get(taxonomy.name) == taxonomy:
        return taxonomy.name
    return taxonomy.name, [[c.id, c.name, c.kind, c.moving_id] for c in taxonomy.categories]
