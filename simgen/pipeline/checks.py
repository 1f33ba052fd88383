"""Whether what a recipe asks for suits the scenes that it has chosen."""

from pathlib import Path

import numpy as np
from scipy.spatial import cKDTree

from simgen.arrays import Floats
from simgen.errors import RecipeError, SimgenError, suggestion
from simgen.log.instances import boxes_from_instances
from simgen.log.taxonomy import OBJECTS
from simgen.recipe.schema import Objects, Raydrop
from simgen.sources.selection import Selection

_FARTHEST_M = 30.0  # from the recorded drive, for the nearest pose of a user's trajectory


def some_are_held_out(selections: list[Selection]) -> None:
    if not any(selection.held_out for selection in selections):
        raise SimgenError(
            f"{selections[0].dataset.path}: `poses.mode: holdout` renders the held-out frames, but "
            "there are none. Give the source a `holdout`, such as `{every: 10}`."
        )


def runs_through_the_scene(path: Path, poses: Floats, selections: list[Selection]) -> None:
    """A trajectory in another coordinate frame would be replaced, frame for frame."""
    if len(selections) > 1:
        raise SimgenError(
            f"{path}: a trajectory runs through one scene, but the sources have "
            f"{len(selections)}. Choose one with `scenes`."
        )
    log = selections[0].log
    recorded_m = np.array([frame.world_from_lidar[:3, 3] for frame in log.frames])
    if (gap_m := cKDTree(recorded_m).query(poses[:, :3, 3])[0].min()) > _FARTHEST_M:
        raise SimgenError(
            f"{path}: never comes nearer than {gap_m:.0f} m to the drive of {log.name}, which "
            f"starts at {recorded_m[0].round(1).tolist()}. Give the LiDAR's poses in the source's "
            "world frame."
        )


def selectors_are_known(objects: Objects, selections: list[Selection]) -> None:
    selectors = [*(("remove", s) for s in objects.remove), *(("move", s) for s in objects.move)]
    categories = (c for selection in selections for c in selection.listed.taxonomy.categories)
    classes = dict.fromkeys(
        [*OBJECTS, *(c.name for c in categories if c.kind in (*OBJECTS, "other"))]
    )
    for key, selector in selectors:
        if (kind := selector.kind) is not None and kind not in classes:
            hint = suggestion(kind, classes)
            raise RecipeError(f"objects.{key}", f"unknown class '{kind}'. {hint}", kind)
    if wanted := [(key, name) for key, selector in selectors for name in selector.id or ()]:
        logs = (boxes_from_instances(selection.log) for selection in selections)
        ids = {box.track for log in logs for frame in log.frames for box in frame.boxes}
        for key, name in wanted:
            if name not in ids:
                raise RecipeError(
                    f"objects.{key}",
                    f"unknown id '{name}': no object of the chosen frames has it. "
                    f"`simgen inspect {selections[0].dataset.path}` lists the ids.",
                    name,
                )


def feature_network_can_be_had(raydrop: Raydrop, selections: list[Selection]) -> None:
    if raydrop.model != "unet":
        return
    if raydrop.feature_loss == "rangenet" and not any(s.has_point_labels for s in selections):
        raise SimgenError(
            f"{selections[0].dataset.path}: `raydrop.feature_loss: rangenet` learns from point "
            "labels, and none may be read. Raise `labelled`, or choose `image` or `none`."
        )
    if raydrop.feature_loss == "image":
        from simgen.effects.raydrop.feature_loss import image_network

        image_network(raydrop.image_model)
