"""Lane keeping, learnt with and without lateral views (Schmidt, Khan and Cremers, 2023)."""

from contextlib import suppress
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from simgen import progress
from simgen.errors import RecipeError, SimgenError, listing
from simgen.loop.course import Course
from simgen.loop.env import DriveEnv
from simgen.loop.scenes import chosen, drivable, moving
from simgen.pipeline.failures import IncompleteError
from simgen.pipeline.job import Job
from simgen.pipeline.run import run_job
from simgen.recipe.schema import Output
from simgen.sources.selection import Selection

from . import policies, scores
from .cloud import narrowed
from .episodes import disturbed, driven
from .pictures import draw_paths
from .pointnet import PointNet
from .report import Report
from .scores import Episode
from .training import BATCH, train
from .views import TrainingSample, read_views

DATASET = "dataset"
_REFERENCES = {"straight": policies.straight, "oracle": policies.oracle}

Networks = dict[tuple[str, int], PointNet]  # by row and seed


class LaneKeeping:
    def __init__(self, job: Job) -> None:
        self._job, self._settings = job, job.recipe.drive
        if not any(job.recipe.poses.offsets_m):
            raise RecipeError(
                "poses.offsets_m",
                "has no offset but 0, so there would be no lateral views. "
                "Give some, such as [-1.6, 0, 1.6].",
            )
        self._training, self._test = _split(job)

    def run(self, root: Path) -> Report:
        views = self._views(root / DATASET)
        training_sets = {"recorded": [view for view in views if not view.lateral], "lateral": views}
        networks, episodes = self._trained(training_sets), list[Episode]()
        figure = Figure(figsize=(12, 3.4 * len(self._test)), layout="constrained")
        panels = figure.subfigures(len(self._test), squeeze=False).ravel()
        for selection, panel in zip(self._test, panels, strict=True):
            course = Course(self._job.recipe, self._job.simulation, selection)
            course.lidar = narrowed(course.lidar, course.ego_from_lidar)
            episodes += (own := self._driven(DriveEnv(course), networks))
            draw_paths(panel, course, own)
        rows = [scores.row(name, episodes) for name in (*training_sets, *_REFERENCES)]
        for row, own_views in zip(rows, training_sets.values(), strict=False):
            row |= {"views": len(own_views), "steps": self._settings.steps}
        results = {
            "rows": rows,
            "training_scenes": _names(self._training),
            "test_scenes": _names(self._test),
            "synthetic": any(s.log.synthetic for s in (*self._training, *self._test)),
            "episodes": [episode.record() for episode in episodes],
        }
        return Report(results, scores.tables(rows), self._notes(training_sets), figure)

    def _views(self, folder: Path) -> list[TrainingSample]:
        recipe = self._job.recipe
        poses = recipe.poses.model_copy(update={"mode": "lateral"})
        output = Output(format=self._job.format, path=folder)
        recipe = recipe.model_copy(update={"poses": poses, "output": output})
        job = replace(self._job, recipe=recipe, selections=self._training, trajectory=None)
        with suppress(IncompleteError):  # a warning has named the scenes, and the rest will do
            run_job(job, force=False)
        return read_views(job, folder)

    def _trained(self, training_sets: dict[str, list[TrainingSample]]) -> Networks:
        first, steps = self._job.recipe.seed, self._settings.steps
        runs = list(product(training_sets, range(first, first + self._settings.seeds)))
        with progress.task("Training policies", steps * len(runs)) as advance:
            return {
                (name, seed): train(training_sets[name], steps, seed, advance)
                for name, seed in runs
            }

    def _driven(self, env: DriveEnv, networks: Networks) -> list[Episode]:
        course, episodes = env.course, []
        drivers = [*networks, *((name, self._job.recipe.seed) for name in _REFERENCES)]
        drives = list(product(drivers, (False, True)))
        for (name, seed), noisy in progress.counted(drives, f"Driving {course.name}", len(drives)):
            # Every row meets the same errors, and every route has others.
            sampling, errors = np.random.default_rng([seed, *course.name.encode()]).spawn(2)
            planner = _REFERENCES.get(name) or policies.learnt(
                networks[name, seed], course.ego_from_lidar[:3, 3], sampling
            )
            noise = self._settings.steering_noise * noisy
            policy = disturbed(policies.following(planner), noise, errors)
            states = [info for _, info in driven(env, policy, seed)]
            episodes.append(Episode(name, seed, noisy, course.name, states))
        return episodes

    def _notes(self, training_sets: dict[str, list[TrainingSample]]) -> list[str]:
        settings, counts = self._settings, [f"{len(own):,} views" for own in training_sets.values()]
        seeds = f" and {settings.seeds} seeds, whose range is in brackets" * (settings.seeds > 1)
        return [
            f"Trained on {_described(self._training)}: {settings.steps:,} steps of {BATCH}, from "
            f"{counts[0]} for recorded and {counts[1]} for lateral.",
            f"Driven in the {settings.world} worlds of {_described(self._test)}.",
            f"Means over routes{seeds}. Straight never steers, and oracle knows the route.",
            f"Steering noise: up to {settings.steering_noise:g} of full lock, in a quarter of the "
            "steps.",
        ]


def _split(job: Job) -> tuple[list[Selection], list[Selection]]:
    """The scenes to learn from and those to drive in, which are never the same."""
    if names := job.recipe.drive.scenes:
        tested = chosen(job.recipe, job.selections, names)
        training = [s for s in job.selections if s.listed.name not in _names(tested)]
        training = training and moving(training)
    else:
        training = moving(job.selections)
        training, tested = training[: len(training) * 3 // 4], training[len(training) * 3 // 4 :]
    if not training:
        raise SimgenError(
            f"{tested[0].dataset.path}: the policy is to be tested in {listing(_names(tested))}, "
            "which leaves no scene to learn from. Add scenes to `sources`."
        )
    return training, drivable(job.recipe, tested)


def _names(selections: list[Selection]) -> list[str]:
    return [selection.listed.name for selection in selections]


def _described(selections: list[Selection]) -> str:
    return listing(s.listed.name + " (synthetic)" * s.listed.synthetic for s in selections)
