"""Keys that tell whether an unfinished dataset belongs to the job at hand."""

import hashlib
from collections.abc import Iterable
from dataclasses import astuple
from pathlib import Path
from typing import TYPE_CHECKING

from simgen.files import read_bytes
from simgen.log import identity
from simgen.log.log import Log
from simgen.storage import partial
from simgen.storage.cache import key_of
from simgen.storage.manifest import versions

if TYPE_CHECKING:  # `convert` has no need of the fit's imports
    from simgen.pipeline.job import Job
    from simgen.reconstruction.scene import FittedScene


def partial_key(*parts: object) -> str:
    return key_of(partial.FORMAT, versions(), *parts)


def job_key(job: "Job", scene_keys: Iterable[str | None]) -> str:
    """Of the recipe and of all that it names, but not of where the dataset goes."""
    recipe = job.recipe.as_json() | {"output": job.format}
    paths = [Path(insertion.origin) for insertion in job.meshes]
    meshes = [f for path in paths for f in (path, *sorted(path.rglob("*"))) if f.is_file()]
    lidar = job.lidar and astuple(job.lidar)
    return partial_key(recipe, lidar, job.trajectory, _digests(meshes), list(scene_keys))


def scene_key(scene: "FittedScene") -> str:
    """Of the scene's content."""
    blocks = range(len(scene.blocks))
    if not scene.cameras:
        return key_of([scene.block_key(block) for block in blocks], scene.log.extra)
    fits, filming = (
        [scene.colour_key(block) for block in blocks],
        map(identity.of_camera, scene.cameras),
    )
    return key_of(fits, scene.log.extra, _cameras(scene.log), list(filming))


def log_key(log: Log) -> str:
    """Of a log to convert. Sizes and dates stand for its files, lest they all be read twice."""
    frames = []
    for frame in log.frames:
        files = frame.scan_file, *frame.label_files, *(shot.file for shot in frame.shots)
        states = [file.stat() for file in files if file and file.is_file()]
        boxes = [[*identity.of_box(box), box.instance] for box in frame.boxes]
        stamps = [(state.st_size, state.st_mtime_ns) for state in states]
        frames.append(key_of(frame.time_s, frame.world_from_lidar, frame.keyframe, boxes, stamps))
    return key_of(log.name, log.extra, log.rig.ego_from_lidar, _cameras(log), frames)


def _cameras(log: Log) -> list[object]:
    poses = [shot.world_from_camera for frame in log.frames for shot in frame.shots]
    return [*map(identity.of_camera, log.rig.cameras), *poses]


def _digests(files: Iterable[Path]) -> list[str]:
    return [hashlib.sha256(read_bytes(file)).hexdigest() for file in files]
