"""Conversion: a read and a write."""

import shutil
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from simgen import plugins, progress
from simgen.errors import SimgenError
from simgen.log.formats import Writer
from simgen.log.instances import boxes_from_instances
from simgen.log.log import Frame, Log, Scan
from simgen.pipeline.manifest import Manifest, read_manifest, write_manifest
from simgen.pipeline.output import MANIFEST, WAYPOINTS, check_output, staged
from simgen.pipeline.sources import Dataset
from simgen.progress import logger


def convert(path: Path, format: str, folder: Path, force: bool) -> Manifest:
    plugins.check("writers", format)
    dataset = Dataset.open(path)
    names = dataset.scenes()
    check_output(folder, [path], force)
    frames, sources = 0, {path}
    for name in names:  # each is read again later, so that memory does not grow with their number
        log = dataset.checked(dataset.source.read(name))
        frames, sources = frames + _scan_count(log), sources | _scan_folders(log)
    origin = read_manifest(path) if (path / MANIFEST).is_file() else {}
    with staged(folder, sources, force) as root:
        manifest = _write(root, format, names, dataset.read, frames, origin)
        for name, clip in zip(names, manifest["clips"], strict=True):
            if (waypoints := path / WAYPOINTS / f"{name}.json").is_file():
                (root / WAYPOINTS).mkdir(exist_ok=True)
                shutil.copyfile(waypoints, root / WAYPOINTS / f"{clip['name']}.json")
    return manifest


def write_logs(logs: Sequence[Log], format: str, folder: Path, force: bool) -> Manifest:
    plugins.check("writers", format)
    if not logs or not all(map(_scan_count, logs)):
        raise SimgenError(f"{folder}: there is nothing to write. Give logs that have scans.")
    sources = {folder for log in logs for folder in _scan_folders(log)}
    remaining, frames = iter(logs), sum(map(_scan_count, logs))
    with staged(folder, sources, force) as root:
        return _write(
            root, format, [log.name for log in logs], lambda _: next(remaining), frames, {}
        )


def _scan_count(log: Log) -> int:
    """Of keyframes, as not every format keeps the sweeps between them."""
    return sum(frame.load is not None for frame in log.keyframes)


def _scan_folders(log: Log) -> set[Path]:
    return {frame.scan_file.resolve().parent for frame in log.frames if frame.scan_file}


def _write(
    root: Path,
    format: str,
    names: list[str],
    read: Callable[[str], Log],
    frames: int,
    origin: Manifest,
) -> Manifest:
    writer: Writer = plugins.load("writers", format)(root, len(names), names)
    earlier = {clip["name"]: clip for clip in origin.get("clips", ())}
    clips: list[dict[str, Any]] = []
    invalid = 0

    def load(frame: Frame, labels: bool) -> Scan:
        nonlocal invalid
        scan = frame.scan(labels)
        invalid += scan.invalid
        advance(frame.keyframe)
        return scan

    with progress.task("Converting frames", frames) as advance:
        for index, name in enumerate(names):
            log = boxes_from_instances(read(name))
            if not any(frame.labelled for frame in log.frames):
                logger.warning(
                    "%s has no point labels, so it is written without label files.", name
                )
            counted = (replace(f, load=f.load and partial(load, f)) for f in log.frames)
            ids = writer.write(index, replace(log, frames=tuple(counted)))
            clip = earlier.get(name, {"source_scene": name, "frames": _scan_count(log)})
            clips.append(_renamed(clip, writer.scene_name(index), log, ids))
    writer.finish()
    if invalid:
        logger.warning("Dropped %d points that were NaN, infinite or zero.", invalid)
    manifest = {"command": "convert", "dataset_format": format, "frames": frames}
    manifest |= {"invalid_points": invalid, "recipe": origin.get("recipe"), "clips": clips}
    write_manifest(root, manifest)
    return manifest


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
