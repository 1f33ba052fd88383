"""Which files of a folder simgen wrote, and exchanging those for a new dataset's."""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from simgen.errors import SimgenError

MANIFEST = "simgen.json"
WORK = ".simgen-work"
_FILE_LIST = ".simgen-files"  # every file that simgen wrote here, one to a line
_HEADER = "# format 1"
_IGNORED = re.compile(r"\.DS_Store|\._.*|Thumbs\.db|desktop\.ini")  # left by file managers


def foreign_files(folder: Path) -> Iterator[str]:
    listed = _listed(folder)
    return (name for name in _files(folder) if name not in listed)


def prepare_exchange(new: Path, folder: Path) -> None:
    """Do all of the exchange that may fail for want of room or be refused. It alters no dataset."""
    fresh = set(_files(new))
    needed = fresh | {parent.as_posix() for name in fresh for parent in Path(name).parents}
    taken = {name for name in fresh - _listed(folder) if (folder / name).exists()}
    if clashes := taken | needed.intersection(foreign_files(folder)):
        raise _in_the_way(folder / min(clashes))
    (new / _FILE_LIST).write_text("\n".join([_HEADER, *sorted(fresh), ""]), "utf-8")


def exchange(new: Path, folder: Path, old: Path) -> None:
    """Move the folder's dataset to `old`, and `new` into its place. If stopped, call it again.

    Each top-level folder moves by one rename. The manifest leaves first and arrives last, and
    nuScenes' tables, by their place in the alphabet, are never there without their scans.
    """
    if (new / _FILE_LIST).exists():  # once this has moved, the folder's files are the new ones
        _move_out(folder, old)
        (new / _FILE_LIST).replace(folder / _FILE_LIST)
    if new.exists():
        _merge(new, folder)


def remove_if_empty(folders: Iterable[Path]) -> None:
    for folder in sorted(folders, reverse=True):
        with suppress(OSError):
            folder.rmdir()


def _move_out(folder: Path, old: Path) -> None:
    """Only files that are both listed and found are touched, so no line can lead outside."""
    present = set(_files(folder))
    ours = present & _listed(folder)
    shared = {_top(name) for name in present - ours}
    old.mkdir(exist_ok=True)
    for top in reversed(_in_order(set(map(_top, ours)) - shared)):
        (folder / top).replace(old / top)
    singles = [Path(name) for name in ours if _top(name) in shared]
    for name in singles:
        (folder / name).unlink()
    remove_if_empty({folder / parent for name in singles for parent in name.parents[:-1]})


def _merge(source: Path, target: Path) -> None:
    for name in _in_order(path.name for path in source.iterdir()):
        if (target / name).is_symlink():
            raise _in_the_way(target / name)
        if (
            (source / name).is_dir()
            and not (source / name).is_symlink()
            and (target / name).is_dir()
        ):
            _merge(source / name, target / name)
        else:
            (source / name).replace(target / name)


def _in_the_way(path: Path) -> SimgenError:
    return SimgenError(f"{path}: appeared during the run. Move it away and run again.")


def _in_order(names: Iterable[str]) -> list[str]:
    return sorted(names, key=lambda name: (name == MANIFEST, name))


def _top(name: str) -> str:
    return name.partition("/")[0]


def _files(folder: Path) -> Iterator[str]:
    for parent, folders, files in os.walk(folder):
        links = [name for name in folders if Path(parent, name).is_symlink()]
        prefix = "" if Path(parent) == folder else f"{Path(parent).relative_to(folder).as_posix()}/"
        folders[:] = [name for name in folders if prefix + name != WORK]
        for name in files + links:
            if prefix + name != _FILE_LIST and not _IGNORED.fullmatch(name):
                yield prefix + name


def _listed(folder: Path) -> set[str]:
    if not (folder / _FILE_LIST).is_file():
        return set()
    return set((folder / _FILE_LIST).read_text("utf-8", "replace").splitlines())
