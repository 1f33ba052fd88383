"""An experiment's results: JSON, a Markdown page and a figure."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from simgen.recipe.schema import Recipe
from simgen.storage.manifest import versions
from simgen.storage.output import RESULTS

from ..text import Table, aligned, literal, piped

Record = dict[str, Any]
PAGE = "results.md"
_FORMAT = 1
_PICTURE = "paths.png"


@dataclass(frozen=True, eq=False)
class Report:
    results: Record
    tables: dict[str, Table]  # by their titles
    notes: list[str]
    figure: Figure

    def write(self, root: Path, recipe: Recipe) -> None:
        origin = {"recipe": recipe.as_json(), "versions": versions()}
        results = json.dumps({"format": _FORMAT} | self.results | origin, indent=1)
        (root / RESULTS).write_text(results + "\n", "utf-8")
        page = [
            f"# {literal(recipe.name)}",
            *(f"## {literal(title)}\n\n{piped(table)}" for title, table in self.tables.items()),
            "\n".join(f"- {literal(note)}" for note in self.notes),
            f"![The drives]({_PICTURE})",
        ]
        (root / PAGE).write_text("\n\n".join(page) + "\n", "utf-8")
        self.figure.savefig(root / _PICTURE, dpi=100)

    def summary(self) -> str:
        tables = (f"{title}\n{aligned(table)}" for title, table in self.tables.items())
        return "\n\n".join([*tables, "\n".join(self.notes)])
