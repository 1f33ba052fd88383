"""Whether a scene's scans and boxes are in the frames and units that they should be."""

import numpy as np

from simgen.errors import SimgenError
from simgen.log.poses import transform
from simgen.sources.selection import Selection

_OFF_CENTRE_M = 30.0  # from the sensor to the median of its points
_WIDEST_SCAN_M = 200.0


def scans_surround_the_sensor(selection: Selection) -> None:
    """Scans in world coordinates would be moved by their poses a second time."""
    frames = [frame for frame in selection.listed.frames if frame.scan_file]
    if not frames or selection.dataset.options.coordinates:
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
    if follows or np.linalg.norm(centre_m) > _OFF_CENTRE_M:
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
