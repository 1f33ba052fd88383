"""Conversion: a read and a write."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from simgen import plugins, progress
from simgen.errors import SimgenError
from simgen.files import readable_size, stays_inside
from simgen.log.formats import Measured, Writer
from simgen.log.instances import boxes_from_instances
from simgen.log.log import Frame, Log, Scan
from simgen.pipeline import costs
from simgen.pipeline.fingerprint import describe_conversion, log_key
from simgen.progress import logger
from simgen.recipe.source import SourceSpec
from simgen.sources.checks import check_scene, warn_once
from simgen.sources.dataset import Dataset
from simgen.sources.selection import scene_names, select_scene
from simgen.storage.manifest import Manifest, read_manifest, write_manifest
from simgen.storage.output import MANIFEST, check_output, claimed
from simgen.storage.partial import PartialDataset, Record
from simgen.storage.waypoints import has_waypoints, read_waypoints, write_waypoints


def convert(keys: SourceSpec, format: str, folder: Path, force: bool) -> Manifest:
    plugins.check("writers", format)
    path, dataset = keys.path, Dataset.of(keys, format_key=None)
    names = scene_names(dataset)
    check_output(folder, [path], force, resumes=True)
    frames, sizes, log_keys, sources, warnings = [], [], {}, {path}, []
    for name in names:  # each is read again later, so that memory does not grow with their number
        selection = select_scene(dataset, name)
        log = dataset.checked(selection.listed)
        warnings += check_scene(selection, as_options=True)
        frames.append(_scan_count(log))
        sizes.append(_size_bytes(dataset, log))
        log_keys[name] = log_key(log)
        sources |= _scan_folders(log)
        del log, selection  # or a long drive's boxes would be in memory twice
    warn_once(warnings)
    origin = read_manifest(path) if (path / MANIFEST).is_file() else {}
    waypoints = {name: read_waypoints(path, name) for name in names if has_waypoints(path, name)}
    description = describe_conversion(format, keys, log_keys, origin)
    with claimed(folder, sources, force) as output:
        if output.holds(description):
            return read_manifest(output.folder)
        target = output.partial(description)
        left = [size for index, size in enumerate(sizes) if not target.has(index)]
        costs.check_room(costs.Cost(output_bytes=sum(left)), output.folder)
        if done := len(names) - len(left):
            logger.info("Resuming: %d of %d scenes are finished.", done, len(names))
        logger.info("Expecting about %s of disk space.", readable_size(sum(left)))
        manifest = _write(
            target, format, names, lambda n: select_scene(dataset, names[n]).log, frames, origin
        )
        for name, clip in zip(names, manifest["clips"], strict=True):
            if name in waypoints:
                write_waypoints(target.root, clip["name"], waypoints[name])
        output.publish(target)
    return manifest


def write_logs(logs: Sequence[Log], format: str, folder: Path, force: bool) -> Manifest:
    plugins.check("writers", format)
    frames = list(map(_scan_count, logs))
    if not logs or not all(frames):
        raise SimgenError(f"{folder}: there is nothing to write. Give logs that have scans.")
    sources = {folder for log in logs for folder in _scan_folders(log)}
    with claimed(folder, sources, force) as output:
        target = output.partial(None)  # nothing tells whether a log in memory is the same next time
        manifest = _write(target, format, [log.name for log in logs], logs.__getitem__, frames, {})
        output.publish(target)
    return manifest


def _scan_count(log: Log) -> int:
    """Of keyframes, as not every format keeps the sweeps between them."""
    return sum(frame.load is not None for frame in log.keyframes)


def _scan_folders(log: Log) -> set[Path]:
    return {frame.scan_file.resolve().parent for frame in log.frames if frame.scan_file}


def _size_bytes(dataset: Dataset, log: Log) -> float:
    """About what the log takes once written. Sweeps between keyframes are left out."""
    images = {shot.file for frame in log.keyframes for shot in frame.shots}
    size_bytes = sum(file.stat().st_size for file in images if file and file.is_file())
    if isinstance(dataset.source, Measured):  # its sensor is not known yet
        return size_bytes + sum(f.scan_file.stat().st_size for f in log.keyframes if f.scan_file)
    rays = log.rig.rings * log.rig.columns
    return size_bytes + costs.of_frames(_scan_count(log), rays).output_bytes


def _write(
    target: PartialDataset,
    format: str,
    names: list[str],
    read: Callable[[int], Log],
    frames: list[int],
    origin: Manifest,
) -> Manifest:
    kept_names = names if all(map(stays_inside, names)) else None  # a writer makes paths of them
    writer: Writer = plugins.load("writers", format)(target.root, len(names), kept_names)
    earlier = {clip["name"]: clip for clip in origin.get("clips", ())}
    left = [index for index in range(len(names)) if not target.has(index)]
    with progress.task("Converting frames", sum(frames[index] for index in left)) as advance:
        for index in left:
            name = names[index]
            clip = earlier.get(name, {"source_scene": name, "frames": frames[index]})
            target.keep(index, _write_scene(writer, index, read(index), clip, advance))
    writer.finish()
    records = [target.record(index) for index in range(len(names))]
    if invalid := sum(record["invalid"] for record in records):
        logger.warning("Dropped %d points that were NaN, infinite or zero.", invalid)
    manifest = {
        "command": "convert",
        "dataset_format": format,
        "frames": sum(frames),
        "invalid_points": invalid,
        "failed_scenes": origin.get("failed_scenes", []),
        "recipe": origin.get("recipe"),
        "clips": [record["entry"] for record in records],
    }
    write_manifest(target.root, manifest)
    return manifest


def _write_scene(
    writer: Writer, index: int, log: Log, clip: dict[str, Any], advance: progress.Advance
) -> Record:
    invalid = 0

    def load(frame: Frame, labels: bool) -> Scan:
        nonlocal invalid
        scan = frame.scan(labels)
        invalid += scan.invalid
        advance(frame.keyframe)
        return scan

    log = boxes_from_instances(log)
    if not any(frame.labelled for frame in log.frames):
        logger.warning("%s has no point labels, so it is written without label files.", log.name)
    counted = (replace(f, load=f.load and partial(load, f)) for f in log.frames)
    ids = writer.write(index, replace(log, frames=tuple(counted)))
    return {"entry": _renamed(clip, writer.scene_name(index), log, ids), "invalid": invalid}


def _renamed(
    clip: dict[str, Any], name: str, log: Log, ids: dict[str, str | int]
) -> dict[str, Any]:
    """A generated clip's entry, with its inserted objects under their new ids."""
    new = ids | {
        box.instance: ids[box.track] for f in log.frames for box in f.boxes if box.track in ids
    }
    pairs = zip(clip.get("inserted", ()), clip.get("inserted_assets", ()), strict=True)
    kept = [(new[old], asset) for old, asset in pairs if old in new]
    return clip | {
        "name": name,
        "inserted": [i for i, _ in kept],
        "inserted_assets": [a for _, a in kept],
    }
