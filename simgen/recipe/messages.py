"""The schema's complaints, in a user's words."""

import difflib
from collections.abc import Iterator
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from simgen.errors import listing
from simgen.recipe.document import Document, Key
from simgen.recipe.schema import Recipe


def explain(error: ValidationError, document: Document) -> str:
    # A misspelt key is often a missing one too, and the misspelling is the cause.
    first = min(error.errors(), key=lambda details: details["type"] != "extra_forbidden")
    key = tuple(part for part in first["loc"] if not str(part).startswith("<"))
    if key[:1] == ("sources",) and key[2:3] == ("scenes",):
        as_written = (*key[:2], "sequences", *key[3:])
        key = as_written if as_written[:3] in document.lines else key
    return f"{document.where(key)}: {_complaint(first, key)}"


def _spelt(key: Key) -> str:
    return "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in key).lstrip(".")


def sections_in(annotation: Any) -> Iterator[type[BaseModel]]:
    """The sections that a key of this type can hold."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from sections_in(argument)


def _complaint(details: ErrorDetails, key: Key) -> str:
    if details["type"] == "extra_forbidden":
        return f"unknown key '{_spelt(key)}'. {_nearest_key(key)}"
    if details["type"] == "missing" and isinstance(key[-1], int):
        return f"'{_spelt(key[:-1])}' has too few values. Give value number {key[-1] + 1} too."
    if details["type"] == "missing":
        return f"'{_spelt(key)}' is missing. Add it."
    cause = details["msg"].removeprefix("Value error, ").replace("Input should", "should")
    if details["type"] == "model_type":
        cause = f"should hold keys such as {listing(_keys_under(key))}"
    cause = cause.replace("a valid tuple", "a list").replace("Tuple should", "should")
    cause = cause.removesuffix(", not 0").replace(" after validation", "")
    given = "" if isinstance(details["input"], dict) else f" is {str(details['input'])[:60]!r}"
    but = ", but " if given and cause.startswith("should") else ": "
    return f"'{_spelt(key)}'{given}{but}{cause}."


def _keys_under(key: Key) -> dict[str, list[type[BaseModel]]]:
    sections: list[type[BaseModel]] = [Recipe]
    for part in (*(part for part in key if isinstance(part, str)), None):
        fields = [item for section in sections for item in section.model_fields.items()]
        keys = {info.alias or name: list(sections_in(info.annotation)) for name, info in fields}
        sections = keys.get(str(part), [])
    return keys


def _nearest_key(key: Key) -> str:
    wrong, valid = str(key[-1]), list(_keys_under(key[:-1]))
    valid += ["sequences"] * ("scenes" in valid)
    if ":" in wrong:
        return "Put a space after the colon."
    if near := difflib.get_close_matches(wrong.lower(), valid, n=1):
        return f"Did you mean '{near[0]}'?"
    if wrong in _keys_under(()):
        return "It belongs at the top level: remove its indentation."
    for section in _keys_under(()):
        if wrong in _keys_under((section,)):
            return f"It belongs under '{section}': check its indentation."
    return f"The keys here are: {listing(valid)}."
