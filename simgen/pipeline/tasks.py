"""The pieces of a run. Each may be repeated, in any process, and returns only a little data."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from simgen import plugins
from simgen.arrays import Floats
from simgen.errors import SimgenError
from simgen.evaluate.notes import ClipReporter, FigureRequest, Notes, scene_notes
from simgen.log.formats import Writer
from simgen.log.log import Frame, Log, Scan
from simgen.pipeline.context import WorkerContext
from simgen.pipeline.fingerprint import scene_key
from simgen.reconstruction.scene import FittedScene
from simgen.scenario.edit import selects
from simgen.scenario.schedule import Clip
from simgen.simulation.lidar import ClipRenderer
from simgen.simulation.plan import ClipPlan, plan_clip, visits
from simgen.simulation.rig import installed
from simgen.sources.checks import check_scene
from simgen.sources.splits import withheld
from simgen.storage.cache import Cache
from simgen.storage.partial import PartialDataset
from simgen.storage.waypoints import write_waypoints


@dataclass(frozen=True, eq=False)
class SceneSummary:
    """What is known of a scene before it is fitted."""

    key: str  # of its content
    first_block_key: str
    visits: list[Floats]
    block_rays: list[int]
    cached: list[bool]  # for each block
    colour_pixels: list[int]  # for each block whose colours are still to be fitted
    frame_rays: int  # of a generated frame, like the next
    frame_pixels: int


@dataclass(frozen=True, eq=False)
class Preprocessed:
    edits_matched: list[bool]  # for each of the recipe's removals and moves
    notes: Notes


@dataclass(frozen=True, eq=False)
class RenderTask:
    """One clip to render."""

    index: int  # among the dataset's scenes
    count: int  # of those
    clip: Clip
    first_block_key: str  # of its scene, when the run began
    fitted: tuple[int, ...]  # the scenes that could be fitted
    figure_request: FigureRequest
    target: PartialDataset


def check(number: int, context: WorkerContext) -> list[str]:
    """Returns what to warn of."""
    return check_scene(context.job.selections[number])


def summarise(number: int, context: WorkerContext) -> SceneSummary:
    job, scene = context.job, context.scene(number)
    rig, blocks = scene.log.rig, range(len(scene.blocks))
    rings, columns = job.lidar.shape if job.lidar else (rig.rings, rig.columns)
    return SceneSummary(
        key=scene_key(scene),
        first_block_key=scene.block_key(0),
        visits=visits(job.simulation, scene),
        block_rays=[len(block.frames) * rig.rings * rig.columns for block in scene.blocks],
        cached=[Cache().path("world", scene.block_key(block)).exists() for block in blocks],
        colour_pixels=[
            scene.appearance(block).pixels
            for block in blocks
            if scene.cameras and not Cache().path("colour", scene.colour_key(block)).exists()
        ],
        frame_rays=rings * columns,
        frame_pixels=sum(math.prod(camera.size_px) for camera in scene.cameras),
    )


def preprocess(number: int, with_map: bool, context: WorkerContext) -> Preprocessed:
    scene, objects = context.scene(number), context.job.recipe.objects
    # Range limits that the source's sensor cannot meet should show before the fit.
    job = context.job
    installed(job.lidar, scene.preprocessed.lidar, job.recipe.sensor, job.like)
    tracks = scene.preprocessed.tracks
    matched = [
        any(selects(selector, track, scene.log.taxonomy) for track in tracks)
        for selector in (*objects.remove, *objects.move)
    ]
    return Preprocessed(matched, scene_notes(scene.log, with_map))


def fit(number: int, block: int, context: WorkerContext) -> int:
    """Returns how many invalid points the block's scans had."""
    return context.scene(number).fit(block)


def learn_raydrop(fitted: tuple[int, ...], context: WorkerContext) -> None:
    _ = context.shared(fitted).raydrop


def render(task: RenderTask, context: WorkerContext) -> None:
    """Write a clip, and then its record: its entry in the manifest and its part of the report."""
    context.check_lease()
    with task.target.writing(task.index):
        context.check_lease()
        if task.target.has(task.index):
            context.advance(len(task.clip.times_s))
        else:
            record = _written(task, context)
            context.check_lease()  # a later run may have cleared the clip's files away
            task.target.keep(task.index, record)


def _written(task: RenderTask, context: WorkerContext) -> dict[str, Any]:
    job, clip, scene = context.job, task.clip, context.scene(task.clip.scene)
    if scene.block_key(0) != task.first_block_key:
        raise SimgenError(
            f"{scene.selection.dataset.path}: {scene.log.name} has changed during the run, or "
            "differs between the workers. Give the command again once it is at rest."
        )
    settings, shared = job.simulation, context.shared(task.fitted)
    writer: Writer = plugins.load("writers", job.format)(task.target.root, task.count)
    name = writer.scene_name(task.index)
    plan = plan_clip(settings, clip, scene, context.block_cache, shared.asset_pool)
    log = ClipRenderer(settings, clip, plan, scene, context.block_cache, shared.raydrop).log()
    reporter = ClipReporter(name, scene.log, plan.times_s, task.figure_request)
    ids = writer.write(task.index, reporter.wrap(_supervised(log, context)))
    if plan.waypoints_m is not None:
        write_waypoints(task.target.root, name, plan.waypoints_m)
    entry = _entry(name, scene, plan, ids) | {"left_m": clip.left_m}
    return {"entry": entry, "notes": reporter.notes()}


def _supervised(log: Log, context: WorkerContext) -> Log:
    """The log, with each loaded scan counted as progress and checked against the run's lease."""
    loaded: set[int] = set()

    def load(frame: Frame, labels: bool) -> Scan:
        scan = frame.scan(labels)
        context.check_lease()
        context.advance(frame.number not in loaded)
        loaded.add(frame.number)
        return scan

    return replace(log, frames=tuple(replace(f, load=partial(load, f)) for f in log.frames))


def _entry(
    name: str, scene: FittedScene, plan: ClipPlan, ids: dict[str, str | int]
) -> dict[str, Any]:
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
        "labelled": selection.labelled,
        "scans_read": [frame.number for frame in keyframes],
        "labels_read": [frame.number for frame in keyframes if frame.labelled],
        "sweeps_read": len(selection.readable) - len(keyframes),
        "sweeps_held_out": sum(
            not f.keyframe for f in withheld(scene.log.frames, selection.held_out)
        ),
        "boxes_read": any(frame.boxes for frame in scene.log.frames),
        "held_out": list(selection.held_out),
        "inserted": [token for token, _ in written],
        "inserted_assets": [asset for _, asset in written],
        "unplaced": plan.unplaced,
        "replaced_frames": plan.replaced,
    }
