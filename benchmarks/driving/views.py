"""Scans with the waypoints that they should lead to."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from simgen import progress
from simgen.arrays import Floats
from simgen.log.log import Log
from simgen.log.poses import Trajectory, invert, transform
from simgen.pipeline.job import Job
from simgen.scenario.ego import WAYPOINTS_M, waypoints_m
from simgen.simulation.rig import lidar_mount
from simgen.sources.dataset import Dataset
from simgen.storage.manifest import read_manifest
from simgen.storage.waypoints import read_waypoints

from .cloud import front_half, thinned

_NOISE_M, _DROP = 0.02, 0.2
_APART_M = 0.5  # or a wait at the lights would outweigh the drive


@dataclass(frozen=True, eq=False)
class TrainingSample:
    points_m: Floats  # (N, 3) in the ego's frame
    waypoints_m: Floats  # (4, 2)
    lateral: bool  # from a drive beside the recorded one


def read_views(job: Job, root: Path) -> list[TrainingSample]:
    """The logs' own scans, and those of the job's dataset at `root`."""
    clips, dataset = read_manifest(root)["clips"], Dataset.open(root, job.format)
    rng, views = np.random.default_rng(job.recipe.seed), list[TrainingSample]()
    for selection in job.selections:
        log, ego_from_lidar = selection.log, selection.log.rig.ego_from_lidar
        path = log.trajectory()
        drive = Trajectory(path.times_s, path.poses @ invert(ego_from_lidar))
        wanted_m = waypoints_m(drive, drive.times_s, drive.poses)
        views += _views(log, ego_from_lidar, wanted_m, False, rng)
    rigs = {(str(s.dataset.path), s.log.name): s.log.rig for s in job.selections}
    for clip in progress.counted(clips, "Reading views", len(clips)):
        rig, name = rigs[clip["source"], clip["source_scene"]], clip["name"]
        ego_from_lidar = lidar_mount(job.lidar, rig, job.recipe.sensor, job.like)
        wanted_m = read_waypoints(root, name)
        views += _views(dataset.read(name), ego_from_lidar, wanted_m, clip["left_m"] != 0, rng)
    return views


def _views(
    log: Log, ego_from_lidar: Floats, wanted_m: Floats, lateral: bool, rng: np.random.Generator
) -> Iterator[TrainingSample]:
    places_m = np.array([frame.world_from_lidar[:2, 3] for frame in log.frames])
    along_m = np.r_[0, np.linalg.norm(np.diff(places_m, axis=0), axis=1).cumsum()]
    last_m = -np.inf
    for frame, here_m, own_m in zip(log.frames, along_m, wanted_m, strict=True):
        known = here_m + WAYPOINTS_M[-1] <= along_m[-1]  # beyond the end, the way is a guess
        if frame.load is not None and known and here_m >= last_m + _APART_M:
            points_m = transform(ego_from_lidar, frame.scan(labels=False).points_m)
            points_m = front_half(points_m, ego_from_lidar[:3, 3])
            points_m = points_m[rng.random(len(points_m)) >= _DROP]
            yield TrainingSample(thinned(rng.normal(points_m, _NOISE_M), rng), own_m, lateral)
            last_m = here_m
