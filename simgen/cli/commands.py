"""The commands. Each imports what it needs when it runs, so that `--help` is instant."""

import json
import time
from pathlib import Path
from typing import Annotated

import typer

from simgen.cli import bench, cache, drive, evaluate, inspection, summaries
from simgen.cli.terminal import reporting
from simgen.files import expanded

app = typer.Typer(
    help="Labelled LiDAR datasets from real driving logs. Try `simgen run demo`.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

Out = Annotated[Path | None, typer.Option(metavar="DIR", help="The dataset's root.")]
Force = Annotated[bool, typer.Option("--force", help="Replace a dataset that simgen wrote.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
SourceKeys = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="A source's key, as in pose_units=cm."),
]
Latest = Annotated[Path | None, typer.Argument(help="Default: the latest run.")]


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(version("simgen-lidar"))
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None: ...


@app.command()
def run(
    recipe: Annotated[str, typer.Argument(help="A YAML file, or a shipped recipe's name.")],
    out: Out = None,
    source: Annotated[
        str | None, typer.Option(metavar="PATH", help="Replaces the sources' path.")
    ] = None,
    samples: Annotated[int | None, typer.Option(metavar="N", help="Frames in all.")] = None,
    changes: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Change a key, as in poses.mode=replay."),
    ] = None,
    force: Force = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Check everything, and print the resolved recipe.")
    ] = False,
    cluster: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="Work on this Dask scheduler's workers."),
    ] = None,
) -> None:
    """Generate a dataset from a recipe. If it is stopped, the same command goes on."""
    from simgen.pipeline.job import check_scenes, prepare
    from simgen.recipe.loading import load_recipe, parse_override
    from simgen.storage.output import check_output

    start_s = time.monotonic()
    with reporting():
        overrides = dict(map(parse_override, changes or ()))
        overrides |= {} if samples is None else {"samples": samples}
        loaded = load_recipe(recipe, overrides, source=source)
        job = prepare(loaded, out)
        check_output(job.folder, job.source_paths, force or dry_run, resumes=True)
        if dry_run:
            check_scenes(job.selections, quick=True)
            print(json.dumps(job.recipe.as_json(), indent=2))
            return
        from simgen.pipeline.failures import IncompleteError
        from simgen.pipeline.run import run_job

        try:
            manifest = run_job(job, force, cluster)
        except IncompleteError as error:
            print(summaries.of_run(job.folder, error.manifest, time.monotonic() - start_s))
            raise
    print(summaries.of_run(job.folder, manifest, time.monotonic() - start_s))


@app.command()
def convert(
    to: Annotated[str, typer.Option(metavar="FORMAT", help="nuscenes or semantickitti.")],
    dataset: Latest = None,
    out: Out = None,
    force: Force = False,
    changes: SourceKeys = None,
) -> None:
    """Write a dataset in another format."""
    from simgen.pipeline import convert as conversion
    from simgen.recipe.loading import load_source
    from simgen.sources.dataset import dataset_path
    from simgen.storage.manifest import latest_run
    from simgen.storage.output import default_folder

    with reporting():
        path = dataset_path(dataset) if dataset else latest_run()
        folder = expanded(out or default_folder(f"{path.absolute().name}-{to}")).absolute()
        manifest = conversion.convert(load_source(path, changes or ()), to, folder, force)
    print(summaries.of_dataset(folder, manifest))


@app.command()
def inspect(
    path: Annotated[Path, typer.Argument(help="A dataset, a cloud, a sensor file, or `demo`.")],
    scenes: Annotated[
        list[str] | None, typer.Option("--scene", metavar="NAME", help="Only this scene.")
    ] = None,
    as_json: Json = False,
    changes: SourceKeys = None,
) -> None:
    """Show how a dataset is read and whether its poses fit, or describe a cloud or sensor file."""
    from simgen.recipe.loading import load_source
    from simgen.sources.dataset import dataset_path
    from simgen.sources.describe import describe

    with reporting():
        keys = load_source(dataset_path(path), changes or ())
        description = describe(
            keys.model_copy(update={"scenes": tuple(scenes)}) if scenes else keys
        )
    print(json.dumps(description, indent=2) if as_json else inspection.as_text(description))


app.command("eval")(evaluate.evaluate)
app.command()(bench.bench)
app.command()(bench.infos)
app.command()(drive.drive)
app.add_typer(cache.app, name="cache")
