"""The output folder: never someone else's, and never half a dataset."""

import os
import re
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from simgen.errors import SimgenError

MANIFEST = "simgen.json"
WAYPOINTS = "waypoints"  # a folder, with a file for each lateral drive
_INVENTORY = ".simgen-files"  # every file that simgen wrote here, one to a line
_INVENTORY_HEADER = "# format 1"
_WORK = ".simgen-work"
_LITTER = re.compile(r"\.DS_Store|\._.*|Thumbs\.db|desktop\.ini")  # left by file managers


def default_folder(name: str) -> Path:
    return Path("out") / (re.sub(r"[^\w.-]+", "-", name).strip("-.") or "simgen")


def check_output(folder: Path, sources: Iterable[Path], force: bool) -> None:
    real = Path(os.path.realpath(folder))  # unlike `resolve`, it survives a loop of links
    for source in (source.resolve() for source in sources if source != Path("demo")):
        if real.is_relative_to(source) or source.is_relative_to(real):
            raise SimgenError(
                f"{folder}: overlaps the source {source}, which is never written to. "
                "Choose another folder with --out."
            )
    existing = next(path for path in (real, *real.parents) if os.path.lexists(path))
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        cause = "cannot be written to" if existing.is_dir() else "is not a folder"
        raise SimgenError(f"{existing}: {cause}. Choose another folder with --out.")
    ours = _inventory(real)
    if foreign := next((name for name in _files(real) if name not in ours), None):
        raise SimgenError(
            f"{folder}: holds files that simgen did not write, such as {foreign}. They are never "
            "overwritten, even with --force. Move them away, or choose another folder with --out."
        )
    if (real / MANIFEST).exists() and not force:
        raise SimgenError(
            f"{folder}: already holds a dataset. Replace it with --force, or choose another "
            "folder with --out."
        )


@contextmanager
def staged(folder: Path, sources: Iterable[Path], force: bool) -> Iterator[Path]:
    """A hidden folder to write into. Only when that is whole does it replace what was there."""
    check_output(folder, sources, force)
    folder = folder.resolve()
    with _workspace(folder) as work:
        shutil.rmtree(work / "new", ignore_errors=True)
        (work / "new").mkdir()
        yield work / "new"
        _publish(work / "new", folder)


def rewrite(file: Path, text: str) -> None:
    """Replace a file in a dataset's root at one stroke. No draft is ever seen beside it."""
    with _workspace(file.parent) as work:
        (work / file.name).write_text(text, "utf-8")
        (work / file.name).replace(file)


@contextmanager
def _workspace(folder: Path) -> Iterator[Path]:
    work, created = folder / _WORK, [p for p in (folder, *folder.parents) if not p.exists()]
    work.mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(work / "lock").acquire(timeout=0)
    except Timeout:
        raise SimgenError(
            f"{folder}: another run is writing here. Wait for it, or choose another folder "
            "with --out."
        ) from None
    with lock:
        try:
            yield work
        finally:
            shutil.rmtree(work, ignore_errors=True)
            _remove_if_empty(created)


def _publish(new: Path, folder: Path) -> None:
    """The manifest goes first and comes back last, and only listed files are ever deleted."""
    old, fresh = _inventory(folder), set(_files(new))
    if clash := next((n for n in fresh - old if (folder / n).exists()), None):
        raise SimgenError(f"{folder / clash}: appeared during the run. Move it away and run again.")
    _write_inventory(folder, old | fresh)
    for name in sorted(old, key=lambda name: name != MANIFEST):
        (folder / name).unlink(missing_ok=True)
    _remove_if_empty({folder / parent for name in old for parent in Path(name).parents[:-1]})
    for name in sorted(fresh, key=lambda name: name == MANIFEST):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (new / name).replace(folder / name)
    _write_inventory(folder, fresh)


def _remove_if_empty(folders: Iterable[Path]) -> None:
    for folder in sorted(folders, reverse=True):
        with suppress(OSError):
            folder.rmdir()


def _files(folder: Path) -> Iterator[str]:
    for parent, folders, files in os.walk(folder):
        links = [name for name in folders if Path(parent, name).is_symlink()]
        prefix = "" if Path(parent) == folder else f"{Path(parent).relative_to(folder).as_posix()}/"
        folders[:] = [name for name in folders if prefix + name != _WORK]
        for name in files + links:
            if prefix + name != _INVENTORY and not _LITTER.fullmatch(name):
                yield prefix + name


def _inventory(folder: Path) -> set[str]:
    """The listed files that are really there, so that no line can lead out of the folder."""
    if not (folder / _INVENTORY).is_file():
        return set()
    listed = (folder / _INVENTORY).read_text("utf-8", "replace").splitlines()
    return set(listed).intersection(_files(folder))


def _write_inventory(folder: Path, names: set[str]) -> None:
    draft = folder / _WORK / _INVENTORY
    draft.write_text("\n".join([_INVENTORY_HEADER, *sorted(names), ""]), "utf-8")
    draft.replace(folder / _INVENTORY)
