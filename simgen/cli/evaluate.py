"""`simgen eval`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from simgen.cli.summaries import aligned
from simgen.cli.terminal import reporting
from simgen.files import expanded


def evaluate(
    dataset: Annotated[Path | None, typer.Argument(help="Default: the latest run.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Score a `holdout` run against the real frames, and put the figures in its report."""
    from simgen.evaluate import table
    from simgen.evaluate.holdout import add_to_report, compare_dataset
    from simgen.storage.manifest import latest_run

    with reporting():
        root = expanded(dataset).absolute() if dataset else latest_run()
        scores, close_ups = compare_dataset(root)
        report = add_to_report(root, scores, close_ups)
    if as_json:
        print(json.dumps(scores, indent=2))
        return
    blocks = ("\n".join([caption, "", *aligned(rows)]) for _, caption, rows in table.tables(scores))
    print(*blocks, sep="\n\n")
    if report:
        print(f"\nReport: {report}")
