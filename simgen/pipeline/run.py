"""The main job: outline, estimate, fit, render, join. The tasks are the same wherever they run."""

from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from simgen import plugins, progress
from simgen.device import device
from simgen.evaluate import notes
from simgen.evaluate.report import write_report
from simgen.files import readable_size
from simgen.pipeline import costs, tasks
from simgen.pipeline.cluster import connected
from simgen.pipeline.draft import Draft
from simgen.pipeline.failures import Failures, check_complete
from simgen.pipeline.fingerprint import job_key
from simgen.pipeline.job import Job
from simgen.pipeline.manifest import Manifest, read_manifest, remember_run, write_manifest
from simgen.pipeline.output import Output, claimed
from simgen.pipeline.workshop import Crew, Local, T, Task
from simgen.progress import logger
from simgen.recipe.loading import naming_lines
from simgen.scenario.schedule import Clip, schedule


def run_job(job: Job, force: bool, cluster: str | None = None) -> Manifest:
    """Raises `IncompleteError`, with the dataset in place, if some scenes could not be fitted."""
    device()  # a wrong SIMGEN_DEVICE shows now, and not halfway through the fit
    with (
        naming_lines(job.recipe),
        claimed(job.folder, job.source_paths, force) as output,
        _crew(job, output.lease, cluster) as crew,
    ):
        _Run(job, crew).into(output)
        manifest = read_manifest(output.folder)
    remember_run(job.folder)
    _warn_of_shortfalls(manifest)
    check_complete(job, manifest)
    return manifest


def _crew(job: Job, lease: Path, cluster: str | None) -> AbstractContextManager[Crew]:
    return nullcontext(Local(job, lease)) if cluster is None else connected(cluster, job, lease)


class _Run:
    def __init__(self, job: Job, crew: Crew) -> None:
        self._job, self._crew, self._failures = job, crew, Failures(job)
        self._scenes = range(len(job.selections))
        outlining = {(n, 0): partial(tasks.outline, n) for n in self._scenes}
        self._outlines = dict(sorted(self._by_scene("Reading scenes", outlining)))
        self._clips = self._schedule()  # by their places in the dataset
        self._count = len(self._clips)  # a scene that fails leaves gaps, and renames no other

    def into(self, output: Output) -> None:
        keys = (self._outlines[n].key if n in self._outlines else None for n in self._scenes)
        if output.holds(key := job_key(self._job, keys)):
            return
        draft = output.draft(key)
        self._estimate(draft, output.folder)
        surveyed = self._survey()
        invalid = self._fit()
        self._render(draft)
        self._join(draft, surveyed, invalid)
        output.publish(draft)

    @property
    def _sound(self) -> tuple[int, ...]:
        return tuple(scene for scene in self._scenes if scene not in self._failures)

    def _by_scene(
        self, title: str, work: Mapping[tuple[int, int], Task[T]]
    ) -> Iterator[tuple[int, T]]:
        """The results of tasks that are keyed by scene and block, less those that failed."""
        yield from self._failures.sifted(progress.counted(self._crew.each(work), title, len(work)))
        if not self._sound:
            raise self._failures.first()

    def _schedule(self) -> dict[int, Clip]:
        recipe, outlines = self._job.recipe, self._outlines
        visits = [outlines[n].visits if n in outlines else [np.empty(0)] for n in self._scenes]
        if not any(len(times_s) for blocks in visits for times_s in blocks):
            raise self._failures.first()
        clips = schedule(visits, recipe.poses, recipe.samples)
        frames = sum(len(clip.times_s) for clip in clips)
        if recipe.samples not in (None, frames):
            logger.warning("`mode: %s` has only %d frames to give.", recipe.poses.mode, frames)
        return dict(enumerate(clips))

    def _estimate(self, draft: Draft, folder: Path) -> None:
        """Of the work that is left."""
        recipe, outlines = self._job.recipe, self._outlines
        quality, cost = recipe.reconstruction.quality, costs.Cost()
        blocks = [b for o in outlines.values() for b in zip(o.block_rays, o.cached, strict=True)]
        unfitted = [rays for rays, cached in blocks if not cached]
        cost = sum((costs.of_fit(rays, quality) for rays in unfitted), cost)
        colours = (pixels for outline in outlines.values() for pixels in outline.colour_pixels)
        cost = sum((costs.of_colours(pixels, quality) for pixels in colours), cost)
        if unfitted and recipe.raydrop.model == "unet":
            cost += costs.of_raydrop([rays for rays, _ in blocks], quality)
        left = [clip for index, clip in self._clips.items() if not draft.has(index)]
        frames: Counter[int] = Counter()
        for clip in left:
            frames[clip.scene] += len(clip.times_s)
        for scene, count in frames.items():
            cost += costs.of_frames(count, outlines[scene].frame_rays, outlines[scene].frame_pixels)
        costs.check_room(cost, folder)
        if done := self._count - len(left):
            logger.info("Resuming: %d of %d clips are finished.", done, self._count)
        cores = self._crew.cores or costs.MEASURED_CORES
        logger.info(
            "Expecting about %s of disk space for the dataset, %s for the cache, and %s on %s%s.",
            *(readable_size(cost.output_bytes), readable_size(cost.cache_bytes)),
            costs.readable_time(cost.time_s * costs.MEASURED_CORES / cores),
            "1 core" if cores == 1 else f"{cores} cores",
            "" if self._crew.cores else ", which the workers share out",
        )

    def _survey(self) -> dict[int, tasks.Surveyed]:
        mapped = notes.mapped_scenes(sorted({clip.scene for clip in self._clips.values()}))
        surveying = {(n, 0): partial(tasks.survey, n, n in mapped) for n in self._sound}
        surveyed = dict(self._by_scene("Surveying scenes", surveying))
        objects = self._job.recipe.objects
        for at, selector in enumerate((*objects.remove, *objects.move)):
            if not any(scene.edits_matched[at] for scene in surveyed.values()):
                keys = selector.model_dump_json(by_alias=True, exclude_defaults=True)
                logger.warning("No tracked object of the sources matches %s.", keys)
        return surveyed

    def _fit(self) -> int:
        """Returns the number of invalid points."""
        fitting = {
            (scene, block): partial(tasks.fit, scene, block)
            for scene in self._sound
            for block in range(len(self._outlines[scene].block_rays))
        }
        counts = list(self._by_scene("Fitting streets", fitting))
        self._clips = {i: c for i, c in self._clips.items() if c.scene not in self._failures}
        if not self._clips:
            raise self._failures.first()
        if invalid := sum(count for scene, count in counts if scene not in self._failures):
            logger.warning("Dropped %d points that were NaN, infinite or zero.", invalid)
        self._must({0: partial(tasks.learn_raydrop, self._sound)})
        return invalid

    def _render(self, draft: Draft) -> None:
        fitted = self._sound  # raydrop and the asset bank come from these, and so every clip does
        if not draft.rests_on(repr(fitted)):
            logger.warning("Other scenes could be fitted this time, so the clips are made again.")
        rendering, showings = {}, notes.showings(list(self._clips))
        for index, clip in self._clips.items():
            if not draft.has(index):
                key = self._outlines[clip.scene].first_block_key
                order = tasks.Order(index, self._count, clip, key, fitted, showings[index], draft)
                rendering[index] = partial(tasks.render, order)
        frames = sum(len(self._clips[index].times_s) for index in rendering)
        with progress.task("Generating frames", frames) as advance:
            self._must(rendering, advance)

    def _must(
        self, work: Mapping[int, Task[None]], advance: progress.Advance = progress.unwatched
    ) -> None:
        for _, outcome in self._crew.each(work, advance):
            if isinstance(outcome, Exception):
                raise outcome

    def _join(self, draft: Draft, surveyed: dict[int, tasks.Surveyed], invalid: int) -> None:
        job = self._job
        plugins.load("writers", job.format)(draft.root, self._count).finish()
        entries = [draft.record(index)["entry"] for index in self._clips]
        manifest = {
            "command": "run",
            "dataset_format": job.format,
            "frames": sum(entry["frames"] for entry in entries),
            "invalid_points": invalid,
            "failed_scenes": self._failures.entries(),
            "recipe": job.recipe.as_json(),
            "clips": entries,
        }
        scenes = {clip.scene: surveyed[clip.scene].notes for clip in self._clips.values()}
        clips = ((clip.scene, draft.record(i)["notes"]) for i, clip in self._clips.items())
        write_report(draft.root / "report.html", manifest, scenes, clips)
        write_manifest(draft.root, manifest)


def _warn_of_shortfalls(manifest: Manifest) -> None:
    entries: list[dict[str, Any]] = manifest["clips"]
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
