"""From the asked rows to jobs."""

from dataclasses import dataclass, replace

from simgen.errors import SimgenError
from simgen.progress import logger

from .budgets import Budget
from .classes import ClassSet, class_set
from .configs import config_text
from .frames import locate, read_example, subsample
from .jobs import TrainingJob
from .models import SETUPS
from .origin import Generated
from .rows import Row
from .splits import TESTS, Split, check_sim, split, twin_pairs


@dataclass(frozen=True, eq=False)
class BenchPlan:
    model: str
    budget: Budget
    classes: ClassSet
    generated: Generated
    split: Split
    jobs: dict[Row, list[TrainingJob]]  # one for each seed
    comparisons: list[TrainingJob]  # Real2Sim, likewise; empty without twins


def make_plan(
    model: str,
    rows: list[Row],
    budget: Budget,
    class_choice: str,
    seeds: int,
    generated: Generated,
    twins: Generated | None,
    all_scenes: bool,
) -> BenchPlan:
    boxes, steps = model == "centerpoint", budget.steps[model]
    frames = split(generated, boxes, all_scenes)
    if any(row.sim for row in rows):
        check_sim(generated, frames.sim, boxes)
    tests = {name: subsample(test, budget.test_frames) for name, test in frames.tests.items()}
    frames = replace(frames, tests=tests)
    log, _ = locate(tests[TESTS[0]][0])
    classes = class_set(class_choice, log.taxonomy, boxes)
    _check_scorable(generated, frames, classes)
    setup = SETUPS[model](classes, log.rig.rings, not budget.stock)

    def jobs_of(row: Row) -> list[TrainingJob]:
        real = frames.real(row.real_count(len(frames.read) + len(frames.unread)))
        parts = {"sim": frames.sim if row.sim else [], "real": real}
        parts = {name: part for name, part in parts.items() if part}
        texts = (config_text(setup, classes, budget, steps, [*parts], s) for s in range(seeds))
        return [TrainingJob("train", text, parts | tests, boxes, steps) for text in texts]

    jobs, comparisons = {row: jobs_of(row) for row in rows}, []
    if twins is not None:
        pairs = twin_pairs(twins, tests[TESTS[0]], boxes)
        lists = {"real": list(pairs), "twins": list(pairs.values())}
        real_only = [jobs[row] for row in rows if not row.sim]
        reference_jobs = max(real_only, key=lambda runs: len(runs[0].lists["real"]))
        comparisons = [
            TrainingJob("compare", j.config, lists, boxes, len(pairs), j) for j in reference_jobs
        ]
    return BenchPlan(model, budget, classes, generated, frames, jobs, comparisons)


def _check_scorable(generated: Generated, frames: Split, classes: ClassSet) -> None:
    same, others = frames.tests.values()
    if not any((read_example(f, classes).labels != classes.ignored).any() for f in same):
        raise SimgenError(
            f"{generated.manifest}: the test frames hold none of the classes to score "
            f"({', '.join(classes.names)}). Change `scenes` or `holdout` in the recipe."
        )
    if not others:
        logger.warning("The source has no labelled validation scenes to score `other_scenes` on.")
