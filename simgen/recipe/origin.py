"""Where a recipe was written, for the faults that show only once its sources are open."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from simgen.errors import RecipeError, SimgenError
from simgen.recipe.document import Document, Key, dotted, entries


@dataclass(frozen=True)
class Origin:
    # Recipes that say the same are equal, whichever files they came from.
    document: Document | None = field(default=None, compare=False)

    @contextmanager
    def blamed(self) -> Iterator[None]:
        try:
            yield
        except RecipeError as error:
            if self.document is None:
                raise
            where = self.document.where(_place(error, self.document))
            raise SimgenError(f"{where}: {error}") from error


def _place(error: RecipeError, document: Document) -> Key:
    """Of the wrong value where it is written under the error's key, or else of that key."""
    below = {
        key: value
        for key, value, _ in entries(document.data)
        if f"{dotted(key)}.".startswith(f"{error.key}.")
    }
    holders = [key for key, value in below.items() if str(value) == error.value]
    return next(iter(holders or below), ())
