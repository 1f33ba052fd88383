"""Objects over time."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from simgen.arrays import Bools, Floats
from simgen.log.footprint import Footprints
from simgen.log.log import Box, Log
from simgen.log.poses import Trajectory, assemble, invert, yaw_of

MOVING_M_S = 0.3
_STILL_M = 0.35  # boxes of a standing object wander this far from their median
_SAME_TIME_S = 0.04
_MOST_TIMES = 400
_GRACE_S = 0.15  # a track extends past its first and last box by a scan


@dataclass(frozen=True, eq=False)
class Track:
    id: str
    label: int
    size_m: Floats  # (3,) length, width, height
    path: Trajectory  # world_from_box; a single pose for an object that stands
    span_s: tuple[float, float]  # when it is there
    resting_attribute: str | None = None  # nuScenes' name for how it stands, where known

    @property
    def stands(self) -> bool:
        return len(self.path.poses) == 1

    @cached_property
    def moves(self) -> bool:
        return not self.stands and bool(self.moving(self.path.times_s).any())

    def present(self, times_s: Floats) -> Bools:
        return (times_s >= self.span_s[0]) & (times_s <= self.span_s[1])

    def moving(self, times_s: Floats) -> Bools:
        velocity_m_s = self.path.velocity_m_s(times_s)
        return np.asarray(np.hypot(velocity_m_s[..., 0], velocity_m_s[..., 1]) > MOVING_M_S)


def footprints(tracks: Sequence[Track], times_s: Floats) -> Footprints:
    """(A, T) outlines from above. An object that is not there is at NaN, and meets nothing."""
    poses = np.array([track.path.at(times_s) for track in tracks]).reshape(-1, len(times_s), 4, 4)
    for track, own in zip(tracks, poses, strict=True):
        own[~track.present(times_s), 0, 3] = np.nan
    return Footprints.of(poses, np.array([t.size_m for t in tracks]).reshape(-1, 1, 3))


def tracks_of(log: Log, path: Trajectory) -> list[Track]:
    """The log's boxes as tracks, each box carried from its frame's recorded pose onto `path`."""
    sightings: dict[str, list[tuple[float, Floats, Box]]] = defaultdict(list)
    for frame in log.frames:
        if not frame.boxes:
            continue
        recorded = np.array([box.world_from_box for box in frame.boxes])
        lidar_from_box = invert(frame.world_from_lidar) @ recorded
        # Each box is timestamped by its azimuth in the scan.
        azimuth_rad = np.arctan2(lidar_from_box[:, 1, 3], lidar_from_box[:, 0, 3])
        times_s = frame.time_s + log.rig.sweep.offset_s(log.rig.sweep.share(azimuth_rad))
        poses = path.at(frame.time_s) @ lidar_from_box
        for sighting in zip(times_s.tolist(), poses, frame.boxes, strict=True):
            sightings[sighting[2].track].append(sighting)
    return _extend_static([_track(seen) for seen in sightings.values()], log, path)


def _track(sightings: list[tuple[float, Floats, Box]]) -> Track:
    times_s, poses = np.array([s[0] for s in sightings]), np.array([s[1] for s in sightings])
    boxes = [s[2] for s in sightings]
    centre_m = np.median(poses[:, :3, 3], axis=0)
    wander_m = np.linalg.norm(poses[:, :2, 3] - centre_m[:2], axis=1)
    if wander_m.max() < _STILL_M and not all(box.moving for box in boxes):
        typical = poses[np.argsort(np.unwrap(yaw_of(poses)))[len(poses) // 2]]
        path = Trajectory([0.0], assemble(typical[:3, :3], centre_m)[None])
    else:
        # At the scan's start azimuth, two frames see an object at almost the same moment.
        apart = np.diff(times_s, prepend=-np.inf) > _SAME_TIME_S
        path = Trajectory(times_s[apart], poses[apart])
    resting = [box.attribute for box in boxes if box.attribute and not box.moving]
    return Track(
        id=boxes[0].track,
        label=boxes[0].label,
        size_m=np.median([box.size_m for box in boxes], axis=0),
        path=path,
        span_s=(float(times_s[0] - _GRACE_S), float(times_s[-1] + _GRACE_S)),
        resting_attribute=max(resting, key=resting.count, default=None),
    )


def _extend_static(tracks: list[Track], log: Log, path: Trajectory) -> list[Track]:
    """Extend static tracks over the whole log, unless an object or the ego takes their place."""
    times_s = np.array([frame.time_s for frame in log.keyframes])
    times_s = times_s[:: -(-len(times_s) // _MOST_TIMES)]
    ego = Footprints.of_ego(path.at(times_s) @ invert(log.rig.ego_from_lidar), log.rig)
    others = footprints(tracks, times_s)

    def extends(track: Track) -> bool:
        if not track.stands or log.taxonomy.kind_of(track.label) == "pedestrian":
            return False
        core = Footprints.of(track.path.poses, track.size_m / 2)
        taken = core.overlap(ego) | core.overlap(others).any(axis=0)
        return not taken[~track.present(times_s)].any()

    return [replace(t, span_s=(-np.inf, np.inf)) if extends(t) else t for t in tracks]
