"""The pieces of a run. Each may be repeated, in any process, and returns only a little data."""

import json
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from simgen import plugins
from simgen.arrays import Floats
from simgen.errors import SimgenError
from simgen.evaluate.notes import ClipWatcher, Notes, Showing, scene_notes
from simgen.log.formats import Writer
from simgen.log.log import Log, Scan
from simgen.pipeline.cache import Cache
from simgen.pipeline.draft import Draft
from simgen.pipeline.fingerprint import scene_key
from simgen.pipeline.fitted import FittedScene
from simgen.pipeline.generate import Generator
from simgen.pipeline.output import WAYPOINTS
from simgen.pipeline.plan import Plan, plan_clip, visits
from simgen.pipeline.sensor import installed
from simgen.pipeline.workshop import Workshop
from simgen.scenario.edit import selects
from simgen.scenario.schedule import Clip

_WAYPOINTS_FORMAT = 1


@dataclass(frozen=True, eq=False)
class Outline:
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
class Surveyed:
    edits_matched: list[bool]  # for each of the recipe's removals and moves
    notes: Notes


@dataclass(frozen=True, eq=False)
class Order:
    """One clip to render."""

    index: int  # among the dataset's scenes
    count: int  # of those
    clip: Clip
    first_block_key: str  # of its scene, when the run began
    fitted: tuple[int, ...]  # the scenes that could be fitted
    showing: Showing
    draft: Draft


def outline(number: int, shop: Workshop) -> Outline:
    job, scene = shop.job, shop.scene(number)
    rig, blocks = scene.log.rig, range(len(scene.blocks))
    rings, columns = job.lidar.shape if job.lidar else (rig.rings, rig.columns)
    return Outline(
        key=scene_key(scene),
        first_block_key=scene.block_key(0),
        visits=visits(job, scene),
        block_rays=[len(block.frames) * rig.rings * rig.columns for block in scene.blocks],
        cached=[Cache().path("world", scene.block_key(block)).exists() for block in blocks],
        colour_pixels=[
            scene.colouring(block).pixels
            for block in blocks
            if scene.cameras and not Cache().path("colour", scene.colour_key(block)).exists()
        ],
        frame_rays=rings * columns,
        frame_pixels=sum(math.prod(camera.size_px) for camera in scene.cameras),
    )


def survey(number: int, with_map: bool, shop: Workshop) -> Surveyed:
    scene, objects = shop.scene(number), shop.job.recipe.objects
    # Range limits that the source's sensor cannot meet should show before the fit.
    installed(shop.job.lidar, scene.survey.lidar, shop.job.recipe.sensor)
    tracks = scene.survey.tracks
    matched = [
        any(selects(selector, track, scene.log.taxonomy) for track in tracks)
        for selector in (*objects.remove, *objects.move)
    ]
    return Surveyed(matched, scene_notes(scene.log, with_map))


def fit(number: int, block: int, shop: Workshop) -> int:
    """Returns how many invalid points the block's scans had."""
    return shop.scene(number).fit(block)


def learn_raydrop(fitted: tuple[int, ...], shop: Workshop) -> None:
    _ = shop.supplies(fitted).raydrop


def render(order: Order, shop: Workshop) -> None:
    """Write a clip, and then its record: its entry in the manifest and its part of the report."""
    shop.check_lease()
    with order.draft.writing(order.index):
        shop.check_lease()
        if order.draft.has(order.index):
            shop.advance(len(order.clip.times_s))
        else:
            record = _written(order, shop)
            shop.check_lease()  # a later run may have cleared the clip's files away
            order.draft.keep(order.index, record)


def _written(order: Order, shop: Workshop) -> dict[str, Any]:
    job, clip, scene = shop.job, order.clip, shop.scene(order.clip.scene)
    if scene.block_key(0) != order.first_block_key:
        raise SimgenError(
            f"{scene.selection.dataset.path}: {scene.log.name} has changed during the run, or "
            "differs between the workers. Give the command again once it is at rest."
        )
    supplies = shop.supplies(order.fitted)
    writer: Writer = plugins.load("writers", job.format)(order.draft.root, order.count)
    name = writer.scene_name(order.index)
    plan = plan_clip(job, clip, scene, shop.stages, supplies.stock)
    generator = Generator(job, shop.stages, supplies.raydrop, writer.sweep)
    log, scans = generator.generate(clip, plan, scene)
    watcher = ClipWatcher(name, scene.log, plan.times_s, order.showing)
    ids = writer.write(order.index, watcher.watching(_streamed(log, scans, shop)))
    _write_waypoints(order.draft.root, name, plan)
    entry = _entry(name, scene, plan, ids) | {"left_m": clip.left_m}
    return {"entry": entry, "notes": watcher.notes()}


def _streamed(log: Log, scans: Iterator[Scan], shop: Workshop) -> Log:
    """The log with these scans. A writer loads each frame once, and in order."""

    def load(labels: bool) -> Scan:
        scan = next(scans)
        shop.check_lease()
        shop.advance(1)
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
