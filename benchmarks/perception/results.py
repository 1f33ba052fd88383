"""The content of `results.json`. Scores run from 0 to 100, or are null without a test set."""

from collections.abc import Iterable, Sequence
from importlib.metadata import version
from statistics import fmean, stdev
from typing import Any

from .configs import stage_steps
from .frames import locate
from .jobs import TrainingJob
from .plan import BenchPlan
from .rows import Row
from .splits import TESTS

FORMAT = 1
Results = dict[str, Any]
Scores = dict[str, float]  # by class


def collect(plan: BenchPlan, outcomes: dict[str, Any]) -> Results:
    """`outcomes` has each job's result under its key."""
    split = plan.split
    return {
        "format": FORMAT,
        "model": plan.model,
        "metric": plan.classes.metric,
        "budget": plan.budget.name,
        "seeds": len(next(iter(plan.jobs.values()))),
        "classes": plan.classes.names,
        "sim": {
            "name": plan.generated.name,
            "path": str(plan.generated.root.absolute()),
            "frames": len(plan.generated.source_frames),
            "labels_read": len(split.read),
            "boxes_read": bool(split.boxed),
        },
        "synthetic": any(locate(frame)[0].synthetic for frame in split.tests[TESTS[0]]),
        "test_frames": {name: len(frames) for name, frames in split.tests.items()},
        "rows": [
            _row(plan, row, [outcomes[j.key] for j in jobs]) for row, jobs in plan.jobs.items()
        ],
        "real2sim": _real2sim(plan, [outcomes[job.key] for job in plan.comparisons]),
        "versions": {name: version(name) for name in ("simgen-lidar", "mmdet3d", "torch")},
    }


def _row(plan: BenchPlan, row: Row, runs: list[Any]) -> Results:
    job = plan.jobs[row][0]
    real, parts = job.lists.get("real", []), [name for name in job.lists if name not in TESTS]
    labelled = {*real, *(plan.split.read if row.sim else ())}
    boxed = {*(real if job.boxes else ()), *(plan.split.boxed if row.sim else ())}
    entry = {
        "name": row.name,
        "real_labelled_frames": len(labelled),
        "real_boxed_frames": len(boxed),
        "real_frames": len(real),
        "sim_frames": len(job.lists.get("sim", [])),
        "steps": job.steps,
        "stage_steps": dict(zip(parts, stage_steps(parts, job.steps), strict=True)),
    }
    for test in TESTS:
        entry |= _summarised(test, [run[test] for run in runs])
    scores = [[(step, _mean(found.values())) for step, found in run["scores"]] for run in runs]
    curves = {"loss": _mean_curve([run["loss"] for run in runs]), "score": _mean_curve(scores)}
    return entry | {"curves": curves}


def _real2sim(plan: BenchPlan, runs: list[Any]) -> Results | None:
    if not runs:
        return None
    job: TrainingJob = plan.comparisons[0]
    return {
        "row": next(row.name for row, jobs in plan.jobs.items() if job.weights_of in jobs),
        "frames": len(job.lists["real"]),
        **_summarised("real", [run["real"] for run in runs]),
        **_summarised("twins", [run["twins"] for run in runs]),
        "agreement": _mean(run["agreement"] for run in runs),
    }


def _summarised(name: str, seeds: Sequence[Scores]) -> Results:
    means = [fmean(scores.values()) for scores in seeds if scores]
    return {
        name: _mean(means),
        f"{name}_spread": round(stdev(means), 2) if len(means) > 1 else None,
        f"{name}_by_seed": [round(mean, 2) for mean in means],
        f"{name}_by_class": {key: _mean(scores[key] for scores in seeds) for key in seeds[0]},
    }


def _mean(values: Iterable[float | None], digits: int = 2) -> float | None:
    known = [value for value in values if value is not None]
    return round(fmean(known), digits) if known else None


def _mean_curve(seeds: list[Any]) -> list[tuple[int, float | None]]:
    steps = zip(*seeds, strict=True)
    return [(points[0][0], _mean((value for _, value in points), digits=4)) for points in steps]
