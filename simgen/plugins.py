"""Formats, back ends and effects, found through entry points, as other packages may add some."""

from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any, Literal

from simgen.errors import RecipeError, SimgenError, suggestion

Group = Literal["readers", "writers", "backends", "effects", "benchmarks"]
_NOUNS = {
    "readers": "input format",
    "writers": "output format",
    "backends": "back end",
    "effects": "sensor effect",
    "benchmarks": "benchmark",
}


@cache
def _installed(group: Group) -> dict[str, EntryPoint]:
    return {entry.name: entry for entry in entry_points(group=f"simgen.{group}")}


def names(group: Group) -> list[str]:
    return sorted(_installed(group))


def check(group: Group, name: str, key: str | None = None) -> None:
    """That it is installed, and loads. `key` is the recipe's, if the name comes from one."""
    if name not in _installed(group):
        rest = f"{_NOUNS[group]} '{name}'. {suggestion(name, names(group))}"
        raise RecipeError(key, f"unknown {rest}", name) if key else SimgenError(f"Unknown {rest}")
    if not _is_built_in(entry := _installed(group)[name]):
        try:
            entry.load()
        except Exception as error:  # importing a module can raise anything
            raise failure(group, name, "cannot be loaded", error) from error


def load(group: Group, name: str) -> Any:
    check(group, name)
    return _installed(group)[name].load()


def package(group: Group, name: str) -> str | None:
    """The name and version of the package that a plug-in comes from. None for a built-in."""
    entry = _installed(group)[name]
    if _is_built_in(entry):
        return None
    return f"{entry.dist.name} {entry.dist.version}" if entry.dist else entry.module


def failure(group: Group, name: str, what: str, error: Exception) -> SimgenError:
    return SimgenError(
        f"The {_NOUNS[group]} '{name}' of {package(group, name)} {what} "
        f"({type(error).__name__}: {error}). Upgrade or uninstall that package."
    )


def _is_built_in(entry: EntryPoint) -> bool:
    return entry.module.startswith("simgen.")
