"""The main job: fit, plan, render, write, report."""

import json
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from simgen import plugins, progress
from simgen.device import device
from simgen.evaluate.report import Report
from simgen.log.formats import Writer
from simgen.log.log import Log, Scan
from simgen.pipeline.cache import Cache
from simgen.pipeline.fitted import FittedScene, raydrop_model
from simgen.pipeline.generate import Generator
from simgen.pipeline.job import Job
from simgen.pipeline.manifest import Manifest, remember_run, write_manifest
from simgen.pipeline.output import WAYPOINTS, staged
from simgen.pipeline.plan import Plan, plan_clip, visits
from simgen.pipeline.stage import Stages
from simgen.pipeline.stock import stock
from simgen.progress import logger
from simgen.scenario.edit import selects
from simgen.scenario.schedule import schedule

_WAYPOINTS_FORMAT = 1


def run_job(job: Job, force: bool) -> Manifest:
    recipe, cache = job.recipe, Cache()
    device()  # a wrong SIMGEN_DEVICE shows now, and not halfway through the fit
    scenes = [FittedScene(s, recipe.reconstruction, cache) for s in job.selections]
    clips = schedule([visits(job, scene) for scene in scenes], recipe.poses, recipe.samples)
    frames = sum(len(clip.times_s) for clip in clips)
    if recipe.samples not in (None, frames):
        logger.warning("`mode: %s` has only %d frames to give.", recipe.poses.mode, frames)

    with staged(job.folder, job.source_paths, force) as root:
        invalid = _fit(scenes)
        _warn_of_idle_edits(job, scenes)
        raydrop = raydrop_model(scenes, recipe.raydrop, recipe.reconstruction, cache)
        assets, stages = stock(job, scenes), Stages(recipe.objects)
        writer: Writer = plugins.load("writers", job.format)(root, len(clips))
        generator, report = Generator(job, stages, raydrop, writer.sweep), Report(len(clips))
        entries = []
        with progress.task("Generating frames", frames) as advance:
            for index, clip in enumerate(clips):
                scene, name = scenes[clip.scene], writer.scene_name(index)
                plan = plan_clip(job, clip, scene, stages, assets)
                log, scans = generator.generate(clip, plan, scene)
                scans = report.watch(index, name, log, scans, scene.log, plan.times_s)
                ids = writer.write(index, _streamed(log, scans, advance))
                entries.append(_entry(name, scene, plan, ids))
                _write_waypoints(root, name, plan)
        writer.finish()
        manifest = {
            "command": "run",
            "dataset_format": job.format,
            "frames": frames,
            "invalid_points": invalid,
            "recipe": recipe.as_json(),
            "clips": entries,
        }
        _warn_of_shortfalls(entries)
        report.write(root / "report.html", manifest)
        write_manifest(root, manifest)
    remember_run(job.folder)
    return manifest


def _fit(scenes: list[FittedScene]) -> int:
    blocks = [(scene, block) for scene in scenes for block in range(len(scene.blocks))]
    counted = progress.counted(blocks, "Fitting streets", len(blocks))
    invalid = sum(scene.fit(block) for scene, block in counted)
    if invalid:
        logger.warning("Dropped %d points that were NaN, infinite or zero.", invalid)
    return invalid


def _streamed(log: Log, scans: Iterator[Scan], advance: progress.Advance) -> Log:
    """The log with these scans. A writer loads each frame once, and in order."""

    def load(labels: bool) -> Scan:
        scan = next(scans)
        advance(1)
        return scan

    return replace(log, frames=tuple(replace(frame, load=load) for frame in log.frames))


def _entry(name: str, scene: FittedScene, plan: Plan, ids: dict[str, str | int]) -> dict[str, Any]:
    selection = scene.selection
    keyframes = [frame for frame in selection.readable if frame.keyframe]
    numbers = {frame.time_s: frame.number for frame in scene.log.keyframes}
    written = [
        (ids[a.track.id], n)
        for a, n in zip(plan.inserted, plan.assets, strict=True)
        if a.track.id in ids
    ]
    return {
        "name": name,
        "frames": len(plan.times_s),
        "source": str(selection.dataset.path),
        "source_format": selection.dataset.format,
        "source_scene": scene.log.name,
        "source_frames": [numbers.get(time_s) for time_s in plan.times_s.tolist()],
        "synthetic": scene.log.synthetic,
        "scans_read": [frame.number for frame in keyframes],
        "labels_read": [frame.number for frame in keyframes if frame.labelled],
        "sweeps_read": len(selection.readable) - len(keyframes),
        "boxes_read": any(frame.boxes for frame in scene.log.frames),
        "held_out": list(selection.held_out),
        "inserted": [token for token, _ in written],
        "inserted_assets": [asset for _, asset in written],
        "unplaced": plan.unplaced,
        "replaced_frames": plan.replaced,
    }


def _write_waypoints(root: Path, name: str, plan: Plan) -> None:
    if plan.waypoints_m is not None:
        content = {"format": _WAYPOINTS_FORMAT, "waypoints_m": plan.waypoints_m.round(4).tolist()}
        (root / WAYPOINTS).mkdir(exist_ok=True)
        (root / WAYPOINTS / f"{name}.json").write_text(json.dumps(content) + "\n")


def _warn_of_idle_edits(job: Job, scenes: list[FittedScene]) -> None:
    for selector in (*job.recipe.objects.remove, *job.recipe.objects.move):
        if not any(selects(selector, t, s.log.taxonomy) for s in scenes for t in s.survey.tracks):
            keys = selector.model_dump_json(by_alias=True, exclude_defaults=True)
            logger.warning("No tracked object of the sources matches %s.", keys)


def _warn_of_shortfalls(entries: list[dict[str, Any]]) -> None:
    placed = sum(len(entry["inserted"]) for entry in entries)
    if unplaced := sum(entry["unplaced"] for entry in entries):
        logger.warning(
            "Placed %d of %d objects: there was no room for the rest.", placed, placed + unplaced
        )
    if replaced := sum(entry["replaced_frames"] for entry in entries):
        logger.warning(
            "Moved %d frames nearer to the recorded path: they would have looked mostly at what "
            "the log never saw.",
            replaced,
        )
