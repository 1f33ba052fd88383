"""`simgen.json`: how a dataset was made, and which real frames went into it."""

import json
import platform
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

from simgen.errors import SimgenError
from simgen.files import create, read_text
from simgen.progress import logger
from simgen.storage.cache import Cache
from simgen.storage.output import MANIFEST, refuse_unfinished

FORMAT = 1
_LATEST = "latest-run.txt"

Manifest = dict[str, Any]


def versions() -> dict[str, str]:
    """Of the software that shapes a dataset's bytes."""
    own = {"simgen": version("simgen-lidar"), "python": platform.python_version()}
    return own | {name: version(name) for name in ("numba", "numpy", "scipy", "torch")}


def write_manifest(root: Path, content: Manifest) -> None:
    with (root / MANIFEST).open("w", encoding="utf-8") as file:
        json.dump({"format": FORMAT, "versions": versions()} | content, file, indent=1)
        file.write("\n")


def read_manifest(root: Path) -> Manifest:
    path = root / MANIFEST
    if not path.is_file():
        refuse_unfinished(root)
        raise SimgenError(
            f"{root}: has no {MANIFEST}. Give a folder that `simgen run` has finished."
        )
    try:
        manifest: Manifest = json.loads(read_text(path))
        newer = manifest["format"] > FORMAT
        if not newer and not all(map(_is_valid, manifest["clips"])):
            raise ValueError
    except (ValueError, KeyError, TypeError):
        raise SimgenError(f"{path}: is damaged. Restore it, or make the dataset again.") from None
    if newer:
        raise SimgenError(f"{path}: was written by a later simgen. Upgrade to read it.")
    return manifest


def _is_valid(clip: dict[str, Any]) -> bool:
    return isinstance(clip["name"], str) and len(clip["inserted"]) == len(clip["inserted_assets"])


def remember_run(root: Path) -> None:
    # A convenience, and not worth failing a finished run for.
    with suppress(OSError), create(Cache().folder / _LATEST) as file:
        file.write(bytes(root))


def latest_run() -> Path:
    pointer = Cache().folder / _LATEST
    root = Path(pointer.read_text("utf-8", "surrogateescape")) if pointer.is_file() else None
    if root is None or not (root / MANIFEST).is_file():
        raise SimgenError(
            "No dataset was named, and the latest run's is not there. Name one, or make one with "
            "`simgen run demo`."
        )
    logger.info("Using the latest run: %s", root)
    return root
