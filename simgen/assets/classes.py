"""The class that an inserted object gets."""

from simgen.errors import RecipeError, suggestion
from simgen.log.taxonomy import OBJECTS, Taxonomy


def inserted_class(name: str, taxonomy: Taxonomy) -> tuple[str, int]:
    """The kind and the label of the objects that a recipe inserts under this name."""
    if name in OBJECTS:
        return name, taxonomy.id_of(name)
    named = {c.name: (c.kind, c.id) for c in taxonomy.categories if c.kind in OBJECTS}
    if name not in named:
        hint = suggestion(name, dict.fromkeys([*OBJECTS, *named]))
        raise RecipeError("objects.insert", f"unknown class '{name}'. {hint}", name)
    return named[name]
