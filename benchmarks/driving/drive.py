"""`simgen drive`: check everything, run the recipe's experiment, and write its results."""

from pathlib import Path

from simgen.device import one_torch_thread
from simgen.loop.scenes import chosen
from simgen.pipeline.job import check_scenes, prepare
from simgen.recipe.loading import naming_lines
from simgen.recipe.schema import Recipe
from simgen.storage.manifest import remember_run
from simgen.storage.output import check_output, default_folder, staged

from .braking import Braking
from .lanes import DATASET, LaneKeeping
from .report import PAGE


def run(recipe: Recipe, out: Path | None = None, force: bool = False) -> str:
    """Returns what the command prints."""
    job = prepare(recipe, out or default_folder(f"{recipe.name}-results"), writes=False)
    check_output(job.folder, job.source_paths, force)
    check_scenes(
        list(dict.fromkeys([*job.selections, *chosen(recipe, job.selections, recipe.drive.scenes)]))
    )
    sweep = recipe.drive.sweep
    with naming_lines(recipe):
        experiment = Braking(job, sweep) if sweep else LaneKeeping(job)
        with staged(job.folder, job.source_paths, force) as root, one_torch_thread():
            report = experiment.run(root)
            report.write(root, recipe)
    if (job.folder / DATASET).exists():
        remember_run(job.folder / DATASET)
    return f"{report.summary()}\n\nSee {job.folder / PAGE}"
