"""The whole bench: check everything, train the rows, and write the results."""

from collections.abc import Collection
from importlib.util import find_spec
from itertools import chain
from pathlib import Path

from simgen import progress
from simgen.device import device
from simgen.errors import SimgenError, suggestion
from simgen.jit import parallel_map
from simgen.progress import logger
from simgen.storage.cache import Cache
from simgen.storage.manifest import latest_run
from simgen.storage.output import default_folder, holds_dataset, staged

from . import frames, ops, report
from .budgets import BUDGETS, MODELS, Budget
from .classes import CHOICES
from .infos import check_folder, write_infos
from .jobs import run_jobs
from .origin import open_generated
from .plan import BenchPlan, make_plan
from .results import collect
from .rows import choose_rows


def run(
    model: str,
    *,
    pretrain: str | None = None,
    finetune: str | None = None,
    table: bool = False,
    sim: Path | None = None,
    real: Path | None = None,
    twins: Path | None = None,
    budget: str | None = None,
    classes: str = "paper",
    all_scenes: bool = False,
    seeds: int = 1,
    out: Path | None = None,
) -> str:
    """Takes the command's options, and returns what it prints."""
    _check_choice("--model", model, MODELS)
    _check_choice("--classes", classes, CHOICES)
    rows = choose_rows(pretrain, finetune, table)
    _check_installed()
    gpu = _has_gpu()
    chosen = _budget(budget, gpu)
    frames.clear_caches()
    generated = open_generated(sim or latest_run(), real)
    folder = (out or default_folder(f"{generated.root.resolve().name}-{model}")).absolute()
    sources = [generated.root, *filter(None, [twins])]
    sources += [Path(path) for path, _, _ in generated.usages]
    check_folder(folder, sources)
    Cache().prepare()
    twin_run = open_generated(twins, real) if twins else None
    plan = make_plan(model, rows, chosen, classes, seeds, generated, twin_run, all_scenes)
    _check_files(plan)

    outcomes = run_jobs(list(chain(*plan.jobs.values())), f"Training {model}", gpu)
    if plan.comparisons:
        outcomes |= run_jobs(plan.comparisons, "Scoring twins", gpu)
    results = collect(plan, outcomes)
    # Earlier results are replaced, but a dataset is not.
    with staged(folder, sources, force=not holds_dataset(folder)) as root:
        report.write(root, plan, results)
        write_infos(generated.root, root)
    return report.summary(results, folder)


def _check_choice(option: str, value: str, valid: Collection[str]) -> None:
    if value not in valid:
        raise SimgenError(f"{option}: unknown value '{value}'. {suggestion(value, valid)}")


def _check_installed() -> None:
    if missing := [
        name for name in ("mmdet3d", "mmdet", "mmcv", "mmengine") if not find_spec(name)
    ]:
        raise SimgenError(
            f"The bench needs {missing[0]}, which is not installed. Install the `bench` extra: in "
            'simgen\'s checkout, run `pip install ".[bench]"`.'
        )


def _has_gpu() -> bool:
    if device() == "cuda" and not ops.compiled():
        logger.warning("Training on the CPU: the GPU needs the `bench-gpu` extra's compiled mmcv.")
    return device() == "cuda" and ops.compiled()


def _budget(name: str | None, gpu: bool) -> Budget:
    name = ("paper" if gpu else "cpu") if name is None else name
    _check_choice("--budget", name, BUDGETS)
    if BUDGETS[name].stock and not gpu:
        logger.warning("Budget `%s` is meant for a GPU. Without one, a row takes days.", name)
    return BUDGETS[name]


def _check_files(plan: BenchPlan) -> None:
    jobs = chain(*plan.jobs.values(), plan.comparisons)
    used = dict.fromkeys(frame for job in jobs for frame in chain(*job.lists.values()))
    digests = parallel_map(lambda frame: frames.digest(frame, plan.classes.boxes), used)
    for _ in progress.counted(digests, "Checking frames", len(used)):
        pass
