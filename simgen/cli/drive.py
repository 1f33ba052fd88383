"""The command that leads to the closed loop. Its work is done by a benchmark's entry point."""

from pathlib import Path
from typing import Annotated

import typer

from simgen import plugins
from simgen.cli.terminal import reporting


def drive(
    recipe: Annotated[str, typer.Argument(help="A YAML file, or a shipped recipe's name.")],
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="The results' folder.")] = None,
    source: Annotated[
        str | None, typer.Option(metavar="PATH", help="Replaces the sources' path.")
    ] = None,
    changes: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Change a key, as in drive.seeds=1."),
    ] = None,
    force: Annotated[
        bool, typer.Option("--force", help="Replace results that simgen wrote.")
    ] = False,
) -> None:
    """Train a driving policy on generated views and test it in closed loop."""
    from simgen.recipe.loading import load_recipe, parse_override

    with reporting():
        loaded = load_recipe(recipe, dict(map(parse_override, changes or ())), source=source)
        summary = plugins.load("benchmarks", "driving")(loaded, out, force)
    print(summary)
