"""Descriptions and hashes that tell whether an unfinished dataset belongs to the job at hand."""

import hashlib
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import astuple
from pathlib import Path
from typing import TYPE_CHECKING

from simgen.files import read_bytes
from simgen.log import identity
from simgen.log.log import Log
from simgen.recipe.source import SourceSpec
from simgen.storage.cache import key_of
from simgen.storage.description import JobDescription
from simgen.storage.manifest import Manifest, versions
from simgen.storage.output import MANIFEST

if TYPE_CHECKING:  # `convert` has no need of the fit's imports
    from simgen.pipeline.job import Job
    from simgen.reconstruction.scene import FittedScene


def describe_run(job: "Job", scene_keys: Iterable[str | None]) -> JobDescription:
    """The recipe and all that it names, but not where the dataset goes."""
    recipe = job.recipe.as_json() | {"output": {"format": job.format}}
    inputs = dict(zip(scene_names(job), scene_keys, strict=True))
    inputs["the file of `sensor.lidar`"] = key_of(job.lidar and astuple(job.lidar))
    if job.like:
        inputs["the log of `sensor.like`"] = job.like.key
    inputs["the file of `poses.path`"] = key_of(job.trajectory)
    for path in (Path(insertion.origin) for insertion in job.meshes):
        files = (file for file in (path, *sorted(path.rglob("*"))) if file.is_file())
        inputs[str(path)] = key_of(_digests(files))
    return JobDescription("run", versions(), recipe, inputs)


def describe_conversion(
    format: str, keys: SourceSpec, log_keys: Mapping[str, str], origin: Manifest
) -> JobDescription:
    """It names no path, so the source may move. `origin` is the source's manifest."""
    inputs = {f"the source's scene {name}": key for name, key in log_keys.items()}
    inputs["the source's list of scenes"] = key_of(list(log_keys))
    inputs[f"the source's {MANIFEST}"] = key_of(origin)
    changes = keys.model_dump(mode="json", exclude={"path"}, exclude_defaults=True)
    return JobDescription("convert", versions(), {"--to": format} | changes, inputs)


def scene_names(job: "Job") -> list[str]:
    """For messages. They are distinct, although a recipe may list a scene twice."""
    names, seen = [], Counter[str]()
    for selection in job.selections:
        name = f"scene {selection.listed.name} of {selection.dataset.path}"
        seen[name] += 1
        names.append(name if seen[name] == 1 else f"{name} (listing {seen[name]})")
    return names


def scene_key(scene: "FittedScene") -> str:
    """Of the scene's content."""
    blocks = range(len(scene.blocks))
    if not scene.cameras:
        return key_of([scene.block_key(block) for block in blocks], scene.log.extra)
    fits = [scene.colour_key(block) for block in blocks]
    rendered = [identity.of_camera(camera) for camera in scene.cameras]
    return key_of(fits, scene.log.extra, _cameras(scene.log), rendered)


def log_key(log: Log) -> str:
    """Of a log to convert. Sizes and dates stand for its files, to avoid reading them twice."""
    frames = []
    for frame in log.frames:
        files = frame.scan_file, *frame.label_files, *(shot.file for shot in frame.shots)
        states = [file.stat() for file in files if file and file.is_file()]
        boxes = [[*identity.of_box(box), box.instance] for box in frame.boxes]
        stamps = [(state.st_size, state.st_mtime_ns) for state in states]
        frames.append(
            key_of(
                frame.time_s, frame.world_from_lidar, frame.keyframe, boxes, stamps, frame.decoding
            )
        )
    return key_of(log.name, log.extra, log.rig.ego_from_lidar, _cameras(log), frames)


def _cameras(log: Log) -> list[object]:
    poses = [shot.world_from_camera for frame in log.frames for shot in frame.shots]
    return [*map(identity.of_camera, log.rig.cameras), *poses]


def _digests(files: Iterable[Path]) -> list[str]:
    return [hashlib.sha256(read_bytes(file)).hexdigest() for file in files]
