"""The commands that lead to mmdet3d. Their work is done by a benchmark's entry point."""

from pathlib import Path
from typing import Annotated

import typer

from simgen import plugins
from simgen.cli.terminal import reporting
from simgen.files import expanded


def _expanded(path: Path | None) -> Path | None:
    return path and expanded(path)


def bench(
    model: Annotated[str, typer.Option(metavar="M", help="cylinder3d, rangenet or centerpoint.")],
    pretrain: Annotated[
        str | None, typer.Option(metavar="sim", help="Train on the generated data.")
    ] = None,
    finetune: Annotated[
        str | None,
        typer.Option(metavar="SIZE", help="Then train on real data, as in real1k or real10%."),
    ] = None,
    table: Annotated[
        bool, typer.Option("--table", help="The rows real10%, real100%, sim and sim+real10%.")
    ] = False,
    sim: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The generated dataset. Default: the latest run."),
    ] = None,
    real: Annotated[
        Path | None, typer.Option(metavar="PATH", help="Its source, if that has moved.")
    ] = None,
    twins: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="A `holdout` run of the same sources, for Real2Sim."),
    ] = None,
    budget: Annotated[
        str | None,
        typer.Option(metavar="B", help="smoke, cpu or paper. Default: paper on a GPU, else cpu."),
    ] = None,
    classes: Annotated[
        str, typer.Option(metavar="SET", help="paper (five classes, or cars) or all.")
    ] = "paper",
    all_scenes: Annotated[
        bool, typer.Option("--all-scenes", help="Take real frames from every training scene.")
    ] = False,
    seeds: Annotated[
        int, typer.Option(metavar="N", min=1, max=100, help="Trainings of each row.")
    ] = 1,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="The results' folder.")] = None,
) -> None:
    """Train a model on generated and on real data, and compare the scores."""
    with reporting():
        summary = plugins.load("benchmarks", "perception")(
            model,
            pretrain=pretrain,
            finetune=finetune,
            table=table,
            sim=_expanded(sim),
            real=_expanded(real),
            twins=_expanded(twins),
            budget=budget,
            classes=classes,
            all_scenes=all_scenes,
            seeds=seeds,
            out=_expanded(out),
        )
    print(summary)


def infos(
    dataset: Annotated[Path | None, typer.Argument(help="Default: the latest run.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="The file's folder.")] = None,
) -> None:
    """Write the info file with which mmdet3d trains on a dataset."""
    with reporting():
        path = plugins.load("benchmarks", "infos")(_expanded(dataset), _expanded(out))
    print(f"Wrote {path}")
