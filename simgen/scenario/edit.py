"""Removing and moving a log's own objects."""

from dataclasses import replace

import numpy as np

from simgen.actors.track import Track
from simgen.log.footprint import Footprints
from simgen.log.poses import Trajectory, pose
from simgen.log.taxonomy import Taxonomy
from simgen.recipe.schema import Objects, Selector
from simgen.world.ground import GroundMap


def selects(selector: Selector, track: Track, taxonomy: Taxonomy) -> bool:
    return (
        (selector.kind is None or track.label in taxonomy.ids_named(selector.kind))
        and (selector.id is None or track.id in selector.id)
        and (selector.moving is None or track.moves == selector.moving)
    )


def edited(track: Track, objects: Objects, taxonomy: Taxonomy, ground: GroundMap) -> Track | None:
    """The track as the recipe wants it, or None if it is removed."""
    if any(selects(selector, track, taxonomy) for selector in objects.remove):
        return None
    for move in [move for move in objects.move if selects(move, track, taxonomy)]:
        poses = track.path.poses @ pose((*move.translation_m, 0.0), np.radians(move.yaw_deg))
        on_ground, _ = ground.place_boxes(Footprints.of(poses, track.size_m), track.size_m[2])
        known = ground.known[ground.cells(poses[:, :2, 3])]
        poses = np.where(known[:, None, None], on_ground, poses)
        track = replace(track, path=Trajectory(track.path.times_s, poses))
    return track
