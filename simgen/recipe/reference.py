"""The manual's table of keys, from the schema. `python -m simgen.recipe.reference` prints it."""

import json
from collections.abc import Iterator
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from simgen.recipe.messages import sections_in
from simgen.recipe.schema import Recipe


def reference() -> str:
    return "\n".join(["| Key | Default | Meaning |", "|---|---|---|", *_rows(Recipe, ""), ""])


def _rows(section: type[BaseModel], prefix: str) -> Iterator[str]:
    for name, info in section.model_fields.items():
        key = prefix + (info.alias or name)
        choices = ", ".join(f"`{choice}`" for choice in _choices(info.annotation))
        meaning = f"{info.description} One of {choices}." if choices else info.description
        yield f"| `{key}` | {_default(info)} | {meaning} |"
        for inner in sections_in(info.annotation):
            yield from _rows(inner, f"{key}.")


def _default(info: FieldInfo) -> str:
    if info.is_required():
        return "required"
    unsaid = info.default in (None, ()) or isinstance(info.default, BaseModel)
    if unsaid or "Default:" in str(info.description):
        return ""
    return f"`{info.default if isinstance(info.default, str) else json.dumps(info.default)}`"


def _choices(annotation: Any) -> list[str]:
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [choice for argument in get_args(annotation) for choice in _choices(argument)]


if __name__ == "__main__":
    print(reference(), end="")
