"""Whether a log's boxes hold its points."""

from simgen.log.log import Log
from simgen.log.poses import transform


def check_boxes(log: Log, where: str) -> str | None:
    """What is wrong with the boxes and how to mend it, in a message that starts with `where`."""
    frames = [frame for frame in log.frames if frame.boxes and frame.load]
    for frame in frames[:: 1 + len(frames) // 8]:
        points_m = transform(frame.world_from_lidar, frame.scan(labels=False).points_m)
        if any(box.contains(points_m).any() for box in frame.boxes):
            return None
    if not frames:
        return None
    return (
        f"{where}: the boxes of {log.name} hold no points, so they are probably in the wrong "
        "coordinate frame. Check their frame and units against the format's."
    )
