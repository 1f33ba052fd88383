"""Listing and clearing the cache. Only files that are named like its entries are ever touched."""

import json
import re
import shutil
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any

from filelock import Timeout

from simgen.errors import SimgenError, suggestion
from simgen.progress import logger
from simgen.storage import versions
from simgen.storage.cache import MADE_BY, SUBJECT, Cache, entry_lock

Entry = dict[str, Any]

_OUTDATED = "outdated"
_PART = re.compile(r"([a-z_-]+-[0-9a-f]{24})(|\.h5|\.partial|\.lock|\.work|\.about|\.versions)")


def entries(cache: Cache) -> list[Entry]:
    """Oldest first. What a killed run left of an entry is listed too, as it takes up room."""
    found = []
    for name, parts in _parts(cache).items():
        with suppress(FileNotFoundError):  # a run has just renamed one of them
            if content := [part for part in parts if part.suffix != ".lock"]:
                found.append(_entry(name, content))
    return sorted(found, key=lambda entry: (entry["made"], entry["name"]))


def clear(cache: Cache, wanted: Sequence[str]) -> list[Entry]:
    """Remove the entries that these words select, or all. Returns those removed."""
    listed, parts = entries(cache), _parts(cache)
    known = dict.fromkeys([_OUTDATED, *(word for entry in listed for word in _selectors(entry))])
    if unknown := [word for word in wanted if word not in known]:
        hint = suggestion(unknown[0], known)
        raise SimgenError(f"{cache.folder}: has no entry, kind or scene '{unknown[0]}'. {hint}")
    chosen = [entry for entry in listed if set(_selectors(entry)) & set(wanted)]
    names = [entry["name"] for entry in chosen] if wanted else parts
    removed = {name for name in names if _remove(cache.folder / f"{name}.lock", parts[name])}
    return [entry for entry in listed if entry["name"] in removed]


def _selectors(entry: Entry) -> list[str]:
    scene = [] if entry["scene"] in ("", _OUTDATED) else [entry["scene"]]
    return [*scene, entry["kind"], entry["name"], *([_OUTDATED] if entry["outdated"] else [])]


def _parts(cache: Cache) -> dict[str, list[Path]]:
    parts: dict[str, list[Path]] = defaultdict(list)
    for path in sorted(cache.folder.iterdir()) if cache.folder.is_dir() else ():
        if match := _PART.fullmatch(path.name):
            parts[match[1]].append(path)
    return parts


def _entry(name: str, parts: list[Path]) -> Entry:
    kind, own = name.rpartition("-")[0], [part for part in parts if not part.is_symlink()]
    states = [path.lstat() for path in (*parts, *(p for part in own for p in part.rglob("*")))]
    made = datetime.fromtimestamp(max(state.st_mtime for state in states))
    subjects = [part.read_text("utf-8", "replace") for part in own if part.suffix == SUBJECT]
    return {
        "name": name,
        "kind": kind,
        "scene": "".join(subjects),
        "bytes": sum(state.st_size for state in states),
        "made": made.isoformat(" ", "minutes"),
        "outdated": _is_outdated(kind, {part.suffix: part for part in parts}),
    }


def _is_outdated(kind: str, parts: dict[str, Path]) -> bool:
    """An entry whose versions are unknown, as it is unfinished or its record damaged, is not."""
    if ".h5" not in parts:
        return False
    if MADE_BY not in parts:
        return versions.is_outdated(kind, None)
    try:
        return versions.is_outdated(kind, dict(json.loads(parts[MADE_BY].read_bytes())["versions"]))
    except (OSError, ValueError, LookupError, TypeError):
        return False


def _remove(lock: Path, parts: list[Path]) -> bool:
    try:
        with entry_lock(lock).acquire(timeout=0):
            for part in (*(part for part in parts if part != lock), lock):
                if part.is_dir() and not part.is_symlink():
                    shutil.rmtree(part)
                else:
                    part.unlink(missing_ok=True)
    except Timeout:
        logger.warning("%s is in use by a run, and is kept.", lock.stem)
        return False
    return True
