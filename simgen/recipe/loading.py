"""From a file or a shipped recipe's name, and the command line's changes, to a `Recipe`."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from copy import deepcopy
from importlib.resources import files
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from simgen.errors import SimgenError, listing
from simgen.files import expanded, read_text
from simgen.recipe.document import Document, Key, dotted, entries
from simgen.recipe.messages import explain
from simgen.recipe.origin import Origin
from simgen.recipe.schema import Recipe
from simgen.recipe.source import SourceSpec
from simgen.recipe.trial import on_the_demo

DEMO = "demo"
BUILT_IN_ASSETS = ("bank", "procedural")

# The keys that hold paths, each with the words that are no path there.
_PATH_KEYS = {
    "sources.path": (DEMO,),
    "sources.poses": ("estimate",),
    "sources.image_labels.path": (),
    "poses.path": (),
    "sensor.like": (DEMO,),
    "objects.insert.from": BUILT_IN_ASSETS,
    "output.path": (),
}
_SYNONYMS: dict[str | int, str] = {"scenes": "sequences", "sequences": "scenes"}


def shipped() -> dict[str, Path]:
    folder = Path(str(files("simgen.recipes")))
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def load_recipe(
    recipe: str | os.PathLike[str],
    overrides: Mapping[str, Any] | None = None,
    *,
    source: str | os.PathLike[str] | None = None,
) -> Recipe:
    """Read a recipe file, or a shipped recipe by its name.

    `overrides` replaces values by dotted keys, such as `poses.mode` or `sources.0.holdout`.
    `source` replaces the path of every source. Paths in both count from the working folder.
    """
    path = _find(recipe)
    document = Document.parse(read_text(path), str(path))
    if not isinstance(document.data, dict):
        raise SimgenError(
            f"{path}: holds no recipe. The shortest one is `sources: [{{path: demo}}]`."
        )
    document.data.setdefault("name", path.stem[:100])
    _spell_out_lists(document.data)
    real = any(place[0] == "sources" for place, _ in _paths(document.data))
    for key, value in (overrides or {}).items():
        _override(document, key, value)
        _spell_out_lists(document.data)
    if source is not None:
        document.data["sources"] = document.data.get("sources") or [{}]
        _override(document, "sources.path", os.fspath(source))
    loaded = _validated(document, path.parent)
    return on_the_demo(loaded) if real and source == DEMO else loaded


def load_source(path: Path, changes: Sequence[str]) -> SourceSpec:
    """A source without a recipe, from the command line's `--set KEY=VALUE`."""
    document = Document("--set", {"sources": [{"path": DEMO}]})
    for key, value in map(parse_override, changes):
        key = re.sub(r"^sources\.(0\.)?", "", key)
        if key.partition(".")[0] in ("path", "image_labels"):
            raise SimgenError(f"--set {key}: this key is for a recipe's source. Leave it out.")
        _override(document, f"sources.0.{key}", value)
    return _validated(document, Path()).sources[0].model_copy(update={"path": path})


def _validated(document: Document, folder: Path) -> Recipe:
    """The paths that the document's own text gives count from `folder`."""
    for place, holder in _paths(document.data):
        base = Path() if document.was_changed(place) or place[0] == "output" else folder
        holder[place[-1]] = _resolve(document, place, holder[place[-1]], base)
    try:
        loaded = Recipe.model_validate(document.data)
    except ValidationError as error:
        raise SimgenError(explain(error, document)) from None
    loaded._origin = Origin(document)
    return loaded


def naming_lines(recipe: Recipe) -> AbstractContextManager[None]:
    """Within it, a `RecipeError` names the file and the line that the recipe has its key on."""
    return recipe._origin.blamed()


def names_a_file(lidar: str) -> bool:
    """Whether `sensor.lidar` is a path. No preset's name has these characters."""
    return any(character in lidar for character in "./\\$")


def parse_override(text: str) -> tuple[str, Any]:
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise SimgenError(
            f"--set {text}: has no key and value. Write it like --set poses.mode=replay."
        )
    return key.strip(), Document.parse(value, f"--set {key}").data


def _find(recipe: str | os.PathLike[str]) -> Path:
    path = expanded(recipe)
    if path.is_file():
        return path
    if path.parent in (Path(), Path("recipes")) and path.name.removesuffix(".yaml") in shipped():
        return shipped()[path.name.removesuffix(".yaml")]
    raise SimgenError(
        f"{path}: no such recipe file. Give a YAML file, or one of: {listing(shipped())}."
    )


def _spell_out_lists(data: dict[str, Any]) -> None:
    """Expand the short forms of the lists that hold paths."""
    if (sources := data.get("sources")) is not None:
        sources = sources if isinstance(sources, list | tuple) else [sources]
        data["sources"] = [{"path": s} if isinstance(s, str | Path) else s for s in sources]
    if isinstance(objects := data.get("objects"), dict) and isinstance(objects.get("insert"), dict):
        objects["insert"] = [objects["insert"]]


def _override(document: Document, typed: str, value: Any) -> None:
    key = tuple(int(p) if p.isdecimal() else p for p in re.findall(r"[^.\[\]]+", typed))
    if not key:
        raise SimgenError(f"{document.name}: '{typed}' is no key. Write one like poses.mode.")
    holder = document.data
    for depth, part in enumerate(key, start=1):
        if isinstance(holder, list) and holder and isinstance(part, str):  # every entry of the list
            for index in range(len(holder)):
                parts = (*key[: depth - 1], index, *key[depth - 1 :])
                _override(document, ".".join(map(str, parts)), value)
            return
        in_list = isinstance(holder, list) and isinstance(part, int) and part < len(holder)
        if not (in_list or (isinstance(holder, dict) and isinstance(part, str))):
            raise SimgenError(
                f"{document.name}: has no '{'.'.join(map(str, key[:depth]))}' to set. "
                "Lists count from 0; to lengthen one, set it as a whole."
            )
        if depth == len(key):
            holder[part] = deepcopy(value)  # later steps change it in place
            if part in _SYNONYMS:
                holder.pop(_SYNONYMS[part], None)
        elif not in_list and (not holder.get(part) or key[depth] == "every"):
            holder[part] = {}
        holder = holder[part]
    document.changed.add(key)


def _paths(data: dict[str, Any]) -> Iterator[tuple[Key, Any]]:
    """The keys that name files, each with the mapping that holds it."""
    for key, value, holder in entries(data):
        if value is None or isinstance(value, dict | list):
            continue
        spelt = dotted(key)
        if (spelt in _PATH_KEYS and value not in _PATH_KEYS[spelt]) or (
            spelt == "sensor.lidar" and isinstance(value, str) and names_a_file(value)
        ):
            yield key, holder


def _resolve(document: Document, key: Key, written: object, base: Path) -> str:
    def expand(match: re.Match[str]) -> str:
        name = match[1] or match[2]
        if value := os.environ.get(name):
            return value
        if not match[1] and match.start() > 0:  # a dollar sign in the middle of a name
            return match[0]
        demo = " To try the recipe without data, add `--source demo --samples 100`."
        raise SimgenError(
            f"{document.where(key)}: the variable {name} is not set. Set it with "
            f"`export {name}=/path/to/the/data`.{demo * (key[0] == 'sources')}"
        )

    text = re.sub(r"\$\{(\w+)\}|\$([A-Za-z_]\w*)", expand, str(written).strip())
    if not text or "\0" in text:
        raise SimgenError(
            f"{document.where(key)}: the path is empty or holds a zero byte. Retype it."
        )
    return os.path.abspath(base / expanded(text))  # noqa: PTH100, as links must stay links
