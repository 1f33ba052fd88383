"""Formats and back ends, found through entry points so that other packages can add theirs."""

from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any, Literal

from simgen.errors import RecipeError, SimgenError, suggestion

Group = Literal["readers", "writers", "backends", "benchmarks"]
_NOUNS = {
    "readers": "input format",
    "writers": "output format",
    "backends": "back end",
    "benchmarks": "benchmark",
}


@cache
def _installed(group: Group) -> dict[str, EntryPoint]:
    return {entry.name: entry for entry in entry_points(group=f"simgen.{group}")}


def names(group: Group) -> list[str]:
    return sorted(_installed(group))


def check(group: Group, name: str, key: str | None = None) -> None:
    """`key` is the recipe's, if the name comes from one."""
    if name not in _installed(group):
        rest = f"{_NOUNS[group]} '{name}'. {suggestion(name, names(group))}"
        raise RecipeError(key, f"unknown {rest}", name) if key else SimgenError(f"Unknown {rest}")


def load(group: Group, name: str) -> Any:
    check(group, name)
    return _installed(group)[name].load()
