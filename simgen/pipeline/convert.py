"""Conversion: a read and a write."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from simgen import plugins, progress
from simgen.errors import SimgenError
from simgen.log.formats import Writer
from simgen.log.instances import boxes_from_instances
from simgen.log.log import Log, Scan
from simgen.pipeline.manifest import Manifest, read_manifest, write_manifest
from simgen.pipeline.output import MANIFEST, check_output, staged
from simgen.pipeline.sources import Dataset
from simgen.progress import logger


def convert(path: Path, format: str, folder: Path, force: bool) -> Manifest:
    plugins.check("writers", format)
    dataset = Dataset.open(path)
    if not (names := dataset.source.scenes()):
        raise SimgenError(f"{path}: holds no LiDAR scans. Download them into this folder.")
    check_output(folder, [path], force)
    # Each log is read twice rather than kept, so that memory does not grow with their number.
    frames = sum(_scan_count(dataset.checked(dataset.source.read(name))) for name in names)
    origin = read_manifest(path) if (path / MANIFEST).is_file() else {}
    with staged(folder, [path], force) as root:
        return _write(root, format, names, dataset.source.read, frames, origin)


def write_logs(logs: Sequence[Log], format: str, folder: Path, force: bool) -> Manifest:
    plugins.check("writers", format)
    if not logs or not all(map(_scan_count, logs)):
        raise SimgenError(f"{folder}: there is nothing to write. Give logs that have scans.")
    sources = {frame.scan_file.parent for log in logs for frame in log.frames if frame.scan_file}
    remaining, frames = iter(logs), sum(map(_scan_count, logs))
    with staged(folder, sources, force) as root:
        return _write(
            root, format, [log.name for log in logs], lambda _: next(remaining), frames, {}
        )


def _scan_count(log: Log) -> int:
    return sum(frame.load is not None for frame in log.frames)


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

    def load(original: Callable[[bool], Scan], labels: bool) -> Scan:
        nonlocal invalid
        scan = original(labels)
        invalid += scan.invalid
        advance(1)
        return scan

    with progress.task("Converting frames", frames) as advance:
        for index, name in enumerate(names):
            log = boxes_from_instances(read(name))
            if not any(frame.labelled for frame in log.frames):
                logger.warning(
                    "%s has no point labels, so it is written without label files.", name
                )
            counted = (replace(f, load=f.load and partial(load, f.load)) for f in log.frames)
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
