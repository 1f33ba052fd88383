"""The errors that users are meant to meet."""

import difflib
from collections.abc import Iterable

_MOST_LISTED = 40


class SimgenError(Exception):
    """Bad input. The message names the file, the cause and the remedy."""


class RecipeError(SimgenError):
    """A key that fits the schema, but cannot be used. `value` tells a list's entries apart."""

    def __init__(self, key: str, cause: str, value: str | None = None) -> None:
        super().__init__(key, cause, value)
        self.key, self.cause, self.value = key, cause, value

    def __str__(self) -> str:
        return f"{self.key}: {self.cause}"


class RunError(SimgenError):
    """The input was good, but the work could not be done: a disk is full, or a cluster is gone."""


def listing(names: Iterable[str]) -> str:
    """Names for a message, cut short where there are hundreds."""
    names = list(names)
    more = f" and {len(names) - _MOST_LISTED} more" if len(names) > _MOST_LISTED else ""
    return (", ".join(names[:_MOST_LISTED]) or "none") + more


def suggestion(wrong: str, valid: Iterable[str]) -> str:
    """A sentence with the nearest valid name, or with all of them where none is near."""
    valid = list(valid)
    near = difflib.get_close_matches(wrong, valid, n=1)
    return f"Did you mean '{near[0]}'?" if near else f"Choose from: {listing(valid)}."
