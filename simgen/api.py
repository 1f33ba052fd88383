"""The public functions. Their arguments are promised for good, so there are few."""

import os
from collections.abc import Sequence
from pathlib import Path

from simgen.errors import SimgenError, listing
from simgen.files import expanded
from simgen.log.log import Log
from simgen.pipeline.convert import write_logs
from simgen.pipeline.job import prepare
from simgen.recipe.loading import load_recipe
from simgen.recipe.schema import Recipe
from simgen.sources.dataset import Dataset, dataset_path

PathLike = str | os.PathLike[str]


def run(
    recipe: Recipe | PathLike,
    out: PathLike | None = None,
    *,
    force: bool = False,
    cluster: str | None = None,
) -> Path:
    """Run a recipe, a recipe file or a shipped recipe's name. Returns the dataset's root.

    `cluster` is a Dask scheduler's address. If some scenes cannot be fitted, the dataset is
    finished without them, and then a `SimgenError` names them.
    """
    from simgen.pipeline.run import run_job

    recipe = recipe if isinstance(recipe, Recipe) else load_recipe(recipe)
    job = prepare(recipe, None if out is None else Path(out))
    run_job(job, force, cluster)
    return job.folder


def open_log(path: PathLike, scene: str | None = None, *, format: str = "auto") -> Log:
    """One scene of a dataset. `scene` may be left out where there is only one."""
    root = dataset_path(path)
    dataset = Dataset.open(root, format)
    names = dataset.scenes() if scene is None else dataset.named([scene])
    if len(names) != 1:
        raise SimgenError(f"{path}: holds {len(names)} scenes. Name one of: {listing(names)}.")
    return dataset.read(names[0])


def write_log(log: Log | Sequence[Log], out: PathLike, format: str, *, force: bool = False) -> Path:
    """Write one log or several as a dataset. Returns its root."""
    folder = expanded(out).absolute()
    write_logs([log] if isinstance(log, Log) else log, format, folder, force)
    return folder
