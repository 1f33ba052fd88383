"""Whether what a recipe asks for suits the scenes that it has chosen."""

from pathlib import Path

import numpy as np
from scipy.spatial import cKDTree

from simgen.arrays import Floats
from simgen.errors import RecipeError, SimgenError, suggestion
from simgen.log.instances import boxes_from_instances
from simgen.log.poses import transform
from simgen.log.taxonomy import OBJECTS
from simgen.pipeline.sources import Selection
from simgen.recipe.schema import Objects, Raydrop

_FARTHEST_M = 30.0  # from the recorded drive, for the nearest pose of a user's trajectory
_WIDEST_SCAN_M = 200.0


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


def scans_surround_the_sensor(selection: Selection) -> None:
    """Scans in world coordinates would be moved by their poses a second time."""
    frames = [frame for frame in selection.listed.frames if frame.scan_file]
    if not frames or selection.dataset.hints.coordinates:
        return
    first_m, last_m = (frame.scan(labels=False).points_m for frame in (frames[0], frames[-1]))
    if not (len(first_m) and len(last_m)):
        return
    centre_m = np.median(last_m, axis=0)
    if np.median(np.linalg.norm(last_m - centre_m, axis=1)) > _WIDEST_SCAN_M:
        raise SimgenError(
            f"{frames[-1].scan_file}: most of its points lie over {_WIDEST_SCAN_M:.0f} m out, so "
            "they are probably in centimetres or millimetres. Save them in metres."
        )
    drift_m = centre_m - np.median(first_m, axis=0)
    drive_m = (frames[-1].world_from_lidar - frames[0].world_from_lidar)[:3, 3]
    length_m = np.linalg.norm(drive_m)
    follows = length_m > 3 and np.linalg.norm(drift_m - drive_m) < 0.3 * length_m
    if follows or np.linalg.norm(centre_m) > _FARTHEST_M:
        raise SimgenError(
            f"{frames[-1].scan_file}: its points lie round {centre_m.round().tolist()}, so they "
            "seem to be in world coordinates already. Give the source `coordinates: world` if "
            "they are, and `coordinates: lidar` if not."
        )


def boxes_hold_points(selection: Selection) -> None:
    """Boxes in the wrong coordinate frame would leave every object behind as a ghost."""
    frames = [frame for frame in selection.listed.frames if frame.boxes and frame.scan_file]
    for frame in frames:
        points_m = transform(frame.world_from_lidar, frame.scan(labels=False).points_m)
        if any(box.contains(points_m).any() for box in frame.boxes):
            return
    if frames:
        raise SimgenError(
            f"{selection.dataset.path}: the boxes of {selection.listed.name} hold no points in any "
            "frame, so they are probably in the wrong coordinate frame. Check their frame and "
            "units against the format's, or remove them."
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
        from simgen.raydrop.feature_loss import image_network

        image_network(raydrop.image_model)
