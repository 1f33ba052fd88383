"""The first pass over a log: its sensor, its true path and its objects' tracks."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simgen import progress
from simgen.actors.separate import in_boxes
from simgen.actors.track import Track, tracks_of
from simgen.arrays import Floats
from simgen.log.instances import boxes_from_instances
from simgen.log.level import level_from_source
from simgen.log.log import Frame, Log
from simgen.log.poses import Trajectory, assemble, invert, pose
from simgen.reconstruction import serialise
from simgen.sensors.fit import fit_lidar
from simgen.sensors.lidar import Lidar
from simgen.storage.cache import Arrays, groups, under
from simgen.world.blocks import split_into_blocks
from simgen.world.organised import OrganisedScan
from simgen.world.refine import Surfaces, refine_poses, spread_corrections

_WINDOW, _SETTLED = 56, 8  # scans aligned at once, and those of them that the last window placed


@dataclass(frozen=True, eq=False)
class PreprocessedLog:
    """From here on, "world" has z up, and its origin near the drive so that float32 will do."""

    source_from_world: Floats  # (4, 4)
    lidar: Lidar
    path: Trajectory  # world_from_lidar, through every frame of the log
    tracks: list[Track]

    def arrays(self) -> Arrays:
        rotation = self.source_from_world[:3, :3]
        return {
            "origin_m": self.source_from_world[:3, 3],
            **({} if np.array_equal(rotation, np.eye(3)) else {"rotation": rotation}),
            "times_s": self.path.times_s,
            "poses": self.path.poses,
            "tracks": serialise.tracks_array(self.tracks),
        } | under("lidar", serialise.lidar_arrays(self.lidar))

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> "PreprocessedLog":
        lidar, path = (
            serialise.lidar_from(groups(arrays)["lidar"]),
            Trajectory(arrays["times_s"], arrays["poses"]),
        )
        source_from_world = assemble(arrays.get("rotation", np.eye(3)), arrays["origin_m"])
        return cls(source_from_world, lidar, path, serialise.tracks_from(arrays["tracks"]))


def preprocess(log: Log, refine: bool) -> PreprocessedLog:
    log = boxes_from_instances(log)
    frames = sorted(
        {f for block in split_into_blocks(log) for f in block.frames}, key=lambda f: f.time_s
    )
    lidar, recorded = fit_lidar(log, frames), log.trajectory()
    source_from_world = pose(recorded.poses[0, :3, 3].round())
    if (rotation := level_from_source(log)) is not None:
        source_from_world = source_from_world @ invert(rotation)
    path = Trajectory(recorded.times_s, invert(source_from_world) @ recorded.poses)
    if refine and len(frames) > 1:
        moving = [track for track in tracks_of(log, path) if track.moves]
        path = _refined(frames, lidar, path, moving)
    return PreprocessedLog(source_from_world, lidar, path, tracks_of(log, path))


def _refined(
    frames: Sequence[Frame], lidar: Lidar, path: Trajectory, moving: list[Track]
) -> Trajectory:
    times_s = np.array([frame.time_s for frame in frames])
    recorded, refined = path.at(times_s), np.empty((0, 4, 4))
    with progress.task("Refining poses", len(frames)) as advance:
        while len(refined) < len(frames):
            first = max(0, len(refined) - _SETTLED)
            window = slice(first, first + _WINDOW)
            scans = [
                OrganisedScan.read(frame, lidar, path, labels=False) for frame in frames[window]
            ]
            surfaces = [
                Surfaces(
                    t.image.points_m,
                    t.normals * ~boxed.reshape(*lidar.shape, 1),
                    t.image.origins_m[0],
                )
                for t, boxed in zip(scans, in_boxes(scans, moving, lidar), strict=True)
            ]
            poses = refine_poses(surfaces, recorded[window], refined[first:], lidar)
            advance(first + len(poses) - len(refined))
            refined = np.concatenate([refined[:first], poses])
    return spread_corrections(path, times_s, refined)
