"""The steps of `run.py`. Each hands its tasks to an executor, and keeps what they return."""

from collections import Counter
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path

import numpy as np

from simgen import plugins, progress
from simgen.evaluate import notes
from simgen.evaluate.report import write_report
from simgen.files import readable_size
from simgen.pipeline import costs, tasks
from simgen.pipeline.executor import Executor, T, Task
from simgen.pipeline.failures import Failures
from simgen.pipeline.fingerprint import scene_names
from simgen.pipeline.job import Job
from simgen.progress import logger
from simgen.scenario.schedule import Clip, schedule
from simgen.sources.checks import warn_once
from simgen.storage.manifest import write_manifest
from simgen.storage.partial import PartialDataset


class Steps:
    def __init__(self, job: Job, executor: Executor) -> None:
        self._job, self._executor, self._failures = job, executor, Failures(job)
        self._scenes = range(len(job.selections))
        self._summaries: dict[int, tasks.SceneSummary] = {}
        self._clips: dict[int, Clip] = {}  # by their places in the dataset
        self._clip_count = 0  # a scene that fails leaves gaps, and renames no other
        self._preprocessed: dict[int, tasks.Preprocessed] = {}
        self._invalid_points = 0

    def check_scenes(self) -> None:
        checking = {(n, 0): partial(tasks.check, n) for n in self._scenes}
        warnings = sorted(self._by_scene("Checking scenes", checking))
        warn_once(warning for _, own in warnings for warning in own)

    def read_scenes(self) -> list[str | None]:
        """Returns the key of each scene's content, or None where it cannot be read."""
        # A scene that failed its checks keeps its share of the clips, so no other scene changes.
        reading = {(n, 0): partial(tasks.summarise, n) for n in self._scenes}
        self._summaries = dict(sorted(self._by_scene("Reading scenes", reading)))
        return [self._summaries[n].key if n in self._summaries else None for n in self._scenes]

    def schedule_clips(self) -> None:
        recipe, summaries = self._job.recipe, self._summaries
        visits = [summaries[n].visits if n in summaries else [np.empty(0)] for n in self._scenes]
        if not any(len(times_s) for blocks in visits for times_s in blocks):
            raise self._failures.first()
        clips = schedule(visits, recipe.poses, recipe.samples)
        frames = sum(len(clip.times_s) for clip in clips)
        if recipe.samples not in (None, frames):
            logger.warning("`mode: %s` has only %d frames to give.", recipe.poses.mode, frames)
        self._clips, self._clip_count = dict(enumerate(clips)), len(clips)

    def estimate_cost(self, dataset: PartialDataset, folder: Path) -> None:
        """Of the work that is left."""
        recipe, summaries = self._job.recipe, self._summaries
        quality, cost = recipe.reconstruction.quality, costs.Cost()
        blocks = [b for s in summaries.values() for b in zip(s.block_rays, s.cached, strict=True)]
        unfitted = [rays for rays, cached in blocks if not cached]
        cost = sum((costs.of_fit(rays, quality) for rays in unfitted), cost)
        colours = (pixels for summary in summaries.values() for pixels in summary.colour_pixels)
        cost = sum((costs.of_colours(pixels, quality) for pixels in colours), cost)
        if unfitted and recipe.raydrop.model == "unet":
            cost += costs.of_raydrop([rays for rays, _ in blocks], quality)
        left = [clip for index, clip in self._clips.items() if not dataset.has(index)]
        frames: Counter[int] = Counter()
        for clip in left:
            frames[clip.scene] += len(clip.times_s)
        for scene, count in frames.items():
            cost += costs.of_frames(
                count, summaries[scene].frame_rays, summaries[scene].frame_pixels
            )
        costs.check_room(cost, folder)
        if done := self._clip_count - len(left):
            logger.info("Resuming: %d of %d clips are finished.", done, self._clip_count)
        cores = self._executor.cores or costs.MEASURED_CORES
        logger.info(
            "Expecting about %s of disk space for the dataset, %s for the cache, and %s on %s%s.",
            *(readable_size(cost.output_bytes), readable_size(cost.cache_bytes)),
            costs.readable_time(cost.time_s * costs.MEASURED_CORES / cores),
            "1 core" if cores == 1 else f"{cores} cores",
            "" if self._executor.cores else ", which the workers share out",
        )

    def preprocess(self) -> None:
        mapped = notes.scenes_with_maps(sorted({clip.scene for clip in self._clips.values()}))
        preprocessing = {(n, 0): partial(tasks.preprocess, n, n in mapped) for n in self._usable}
        self._preprocessed = dict(self._by_scene("Preprocessing scenes", preprocessing))
        objects = self._job.recipe.objects
        for at, selector in enumerate((*objects.remove, *objects.move)):
            if not any(scene.edits_matched[at] for scene in self._preprocessed.values()):
                keys = selector.model_dump_json(by_alias=True, exclude_defaults=True)
                logger.warning("No tracked object of the sources matches %s.", keys)

    def fit_blocks(self) -> None:
        fitting = {
            (scene, block): partial(tasks.fit, scene, block)
            for scene in self._usable
            for block in range(len(self._summaries[scene].block_rays))
        }
        counts = list(self._by_scene("Fitting scenes", fitting))
        self._clips = {i: c for i, c in self._clips.items() if c.scene not in self._failures}
        if not self._clips:
            raise self._failures.first()
        if invalid := sum(count for scene, count in counts if scene not in self._failures):
            logger.warning("Dropped %d points that were NaN, infinite or zero.", invalid)
        self._invalid_points = invalid

    def fitted_scenes(self) -> list[str]:
        names = scene_names(self._job)
        return [names[scene] for scene in self._usable]

    def train_raydrop(self) -> None:
        self._run_all({0: partial(tasks.learn_raydrop, self._usable)})

    def render_clips(self, dataset: PartialDataset) -> None:
        fitted = self._usable  # the ray-drop model and the asset bank come from these
        rendering, figure_requests = {}, notes.figure_requests(list(self._clips))
        for index, clip in self._clips.items():
            if not dataset.has(index):
                key = self._summaries[clip.scene].first_block_key
                task = tasks.RenderTask(
                    index, self._clip_count, clip, key, fitted, figure_requests[index], dataset
                )
                rendering[index] = partial(tasks.render, task)
        frames = sum(len(self._clips[index].times_s) for index in rendering)
        with progress.task("Generating frames", frames) as advance:
            self._run_all(rendering, advance)

    def join_clips(self, dataset: PartialDataset) -> None:
        job = self._job
        plugins.load("writers", job.format)(dataset.root, self._clip_count).finish()
        entries = [dataset.record(index)["entry"] for index in self._clips]
        manifest = {
            "command": "run",
            "dataset_format": job.format,
            "frames": sum(entry["frames"] for entry in entries),
            "invalid_points": self._invalid_points,
            "failed_scenes": self._failures.entries(),
            "recipe": job.recipe.as_json(),
            "clips": entries,
        }
        scenes = {clip.scene: self._preprocessed[clip.scene].notes for clip in self._clips.values()}
        clips = ((clip.scene, dataset.record(i)["notes"]) for i, clip in self._clips.items())
        write_report(dataset.root / "report.html", manifest, scenes, clips)
        write_manifest(dataset.root, manifest)

    @property
    def _usable(self) -> tuple[int, ...]:
        return tuple(scene for scene in self._scenes if scene not in self._failures)

    def _by_scene(
        self, title: str, work: Mapping[tuple[int, int], Task[T]]
    ) -> Iterator[tuple[int, T]]:
        """The results of tasks that are keyed by scene and block, less those that failed."""
        yield from self._failures.successes(
            progress.counted(self._executor.each(work), title, len(work))
        )
        if not self._usable:
            raise self._failures.first()

    def _run_all(
        self, work: Mapping[int, Task[None]], advance: progress.Advance = progress.unwatched
    ) -> None:
        for _, outcome in self._executor.each(work, advance):
            if isinstance(outcome, Exception):
                raise outcome
