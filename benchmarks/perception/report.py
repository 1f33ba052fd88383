"""A bench's output: a table in the terminal, and its folder."""

import json
from pathlib import Path

from ..text import aligned, literal, piped
from . import curves, tables
from .configs import FRAMES_FILE
from .frames import lists_as_text
from .plan import BenchPlan
from .results import Results
from .splits import TESTS

_CURVES_FILE = "curves.png"


def summary(results: Results, folder: Path) -> str:
    blocks = [tables.title(results), aligned(tables.overview(results))]
    if results["real2sim"]:
        blocks.append(aligned(tables.real2sim(results)))
    return "\n\n".join([*blocks, "\n".join(tables.notes(results)), f"See {folder / 'results.md'}"])


def write(root: Path, plan: BenchPlan, results: Results) -> None:
    (root / "results.json").write_text(json.dumps(results, indent=1) + "\n", "utf-8")
    (root / "results.md").write_text(markdown(results), "utf-8")
    curves.figure(results).savefig(root / _CURVES_FILE, dpi=100)
    for row, jobs in plan.jobs.items():
        folder = root / _config_folder(row.name)
        folder.mkdir(parents=True)
        (folder / FRAMES_FILE).write_text(lists_as_text(jobs[0].lists), "utf-8")
        for seed, job in enumerate(jobs):
            (folder / f"seed{seed}.py").write_text(job.config, "utf-8")


def markdown(results: Results) -> str:
    sim = results["sim"]
    blocks = [
        f"# {tables.title(results)}",
        f"Generated data: {literal(sim['name'])}, in {literal(sim['path'])}.",
        piped(tables.overview(results)),
        "\n".join(f"- {note}" for note in tables.notes(results)),
    ]
    for test in TESTS:
        if results["test_frames"][test]:
            blocks += [f"## Classes on `{test}`", piped(tables.by_class(results, test))]
    if results["real2sim"]:
        blocks += [
            "## Real2Sim",
            "A model that saw only real data, on held-out frames and on their generated twins.",
            piped(tables.real2sim(results)),
        ]
    names = [row["name"] for row in results["rows"]]
    blocks += [
        "## Learning curves",
        f"![Loss and score against steps]({_CURVES_FILE})",
        "The score is that of a few `same_scenes` frames. Nothing is chosen by it: the tables "
        "always show the last step.",
        "## mmdet3d configs",
        "\n".join(f"- [{name}]({_config_folder(name)}/seed0.py)" for name in names),
    ]
    return "\n\n".join(blocks) + "\n"


def _config_folder(row_name: str) -> str:
    return f"configs/{row_name.replace('%', 'pct')}"
