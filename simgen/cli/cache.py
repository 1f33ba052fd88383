"""`simgen cache`."""

import json
from typing import Annotated

import typer

from simgen.cli import summaries
from simgen.cli.terminal import reporting

app = typer.Typer(rich_markup_mode=None)

Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]


@app.callback(invoke_without_command=True)
def cache(context: typer.Context, as_json: Json = False) -> None:
    """List the fits that are kept in SIMGEN_CACHE, or clear them."""
    if context.invoked_subcommand is None:
        show(as_json)


@app.command("list")
def show(as_json: Json = False) -> None:
    """List the entries. `simgen cache` alone does the same."""
    from simgen.storage import cache_admin
    from simgen.storage.cache import Cache

    with reporting():
        folder, entries = Cache().folder, cache_admin.entries(Cache())
    if as_json:
        print(json.dumps({"folder": str(folder), "entries": entries}, indent=2))
    else:
        print(summaries.of_cache(folder, entries))


@app.command()
def clear(
    names: Annotated[
        list[str] | None,
        typer.Argument(
            help="Entries, scenes, kinds such as `world`, or `outdated` for those that an earlier "
            "method made. Default: everything."
        ),
    ] = None,
) -> None:
    """Remove entries. A run that needs one makes it again."""
    from simgen.storage import cache_admin
    from simgen.storage.cache import Cache

    with reporting():
        removed = cache_admin.clear(Cache(), names or [])
    print(f"Removed {summaries.of_entries(removed)}")
