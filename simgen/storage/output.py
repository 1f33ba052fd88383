"""The output folder: never someone else's, and never half a dataset.

All work is done in its hidden folder, where each change of state is one rename:

    draft-KEY   being written; the same job goes on from its finished clips
    whole-KEY   complete; whoever comes next finishes moving it into place
    other names are litter, but for the lock
"""

import os
import re
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from simgen.errors import SimgenError
from simgen.files import minding_the_disk, nearest_existing
from simgen.progress import logger
from simgen.storage import file_list
from simgen.storage.file_list import MANIFEST as MANIFEST
from simgen.storage.file_list import WORK
from simgen.storage.partial import PartialDataset

RESULTS = "results.json"  # marks an experiment's folder, as the manifest does a dataset's
_LOCK = "lock"
_DEMO = Path("demo")  # as a source, it names no folder


def default_folder(name: str) -> Path:
    return Path("out") / (re.sub(r"[^\w.-]+", "-", name).strip("-.") or "simgen")


def check_output(folder: Path, sources: Iterable[Path], force: bool) -> None:
    real = Path(os.path.realpath(folder))  # unlike `resolve`, it survives a loop of links
    for source in (source.resolve() for source in sources if source != _DEMO):
        if real.is_relative_to(source) or source.is_relative_to(real):
            raise SimgenError(
                f"{folder}: overlaps the source {source}, which is never written to. "
                "Choose another folder with --out."
            )
    existing = nearest_existing(real)
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        cause = "cannot be written to" if existing.is_dir() else "is not a folder"
        raise SimgenError(f"{existing}: {cause}. Choose another folder with --out.")
    if foreign := next(file_list.foreign_files(real), None):
        raise SimgenError(
            f"{folder}: holds files that simgen did not write, such as {foreign}. They are never "
            "overwritten, even with --force. Move them away, or choose another folder with --out."
        )
    _check_replaceable(folder, force)


def refuse_unfinished(folder: Path) -> None:
    if os.path.isdir(folder / WORK) and not (folder / MANIFEST).exists():  # noqa: PTH112
        raise SimgenError(
            f"{folder}: is an unfinished dataset. If no run is writing it, give the command "
            "that began it again."
        )


class OutputFolder:
    """An output folder that this process has to itself."""

    def __init__(self, folder: Path) -> None:
        self.folder, self._work = folder, folder / WORK
        self._published: set[str] = set()
        # Exists while this run lasts. Workers that outlive the run see it go, and stop.
        self.lease = self._work / f"lease-{secrets.token_hex(8)}"

    def holds(self, key: str) -> bool:
        """Whether the job with this key lacked only its last renames, which are now made."""
        return key in self._published

    def partial(self, key: str | None) -> PartialDataset:
        """What is left of the job with this key, or an empty draft. `None` is never resumed."""
        unfinished = PartialDataset(self._work / (f"draft-{key}" if key else "scratch-0"))
        for other in sorted(set(self._work.glob("draft-*")) - {unfinished.folder}):
            if PartialDataset(other).has_any():
                logger.warning(
                    "%s: the unfinished dataset here had another recipe, source or version of "
                    "simgen, so this one starts afresh.",
                    self.folder,
                )
            shutil.rmtree(other.replace(self._work / f"stale-{other.name}"), ignore_errors=True)
        unfinished.create()
        return unfinished

    def publish(self, unfinished: PartialDataset) -> None:
        file_list.prepare_exchange(unfinished.root, self.folder)
        unfinished.folder.replace(self._work / f"whole-{unfinished.folder.name.partition('-')[2]}")
        self.settle()

    def settle(self) -> None:
        for whole in list(self._work.glob("whole-*")):
            file_list.exchange(PartialDataset(whole).root, self.folder, whole / "replaced")
            self._published.add(whole.name.removeprefix("whole-"))
            shutil.rmtree(whole, ignore_errors=True)


@contextmanager
def claimed(folder: Path, sources: Iterable[Path], force: bool) -> Iterator[OutputFolder]:
    check_output(folder, sources, force)
    remedy = "Free some space, and give the same command again: it goes on where it stopped."
    with minding_the_disk(folder, remedy), _workspace(folder.resolve()):
        _check_replaceable(folder, force)  # another run may have ended since the first look
        output = OutputFolder(folder.resolve())
        output.settle()
        output.lease.touch()
        yield output


@contextmanager
def staged(folder: Path, sources: Iterable[Path], force: bool) -> Iterator[Path]:
    """A hidden folder to write into. Only when that is whole does it replace what was there."""
    with claimed(folder, sources, force) as output:
        unfinished = output.partial(None)
        yield unfinished.root
        output.publish(unfinished)


def rewrite(file: Path, text: str) -> None:
    """Replace a file in a dataset's root at one stroke. No draft is ever seen beside it."""
    with _workspace(file.parent) as work:
        (work / file.name).write_text(text, "utf-8")
        (work / file.name).replace(file)


def _check_replaceable(folder: Path, force: bool) -> None:
    for file, held in ((MANIFEST, "a dataset. Replace it"), (RESULTS, "results. Replace them")):
        if (folder / file).exists() and not force:
            raise SimgenError(
                f"{folder}: already holds {held} with --force, or choose another folder with --out."
            )


@contextmanager
def _workspace(folder: Path) -> Iterator[Path]:
    work, created = folder / WORK, [p for p in (folder, *folder.parents) if not p.exists()]
    work.mkdir(parents=True, exist_ok=True)
    try:
        # The system's lock, which ends with its process: a lock file that is left means nothing.
        lock = FileLock(work / _LOCK).acquire(timeout=0)
    except Timeout:
        raise SimgenError(
            f"{folder}: another run is writing here. Wait for it, or choose another folder "
            "with --out."
        ) from None
    with lock:
        try:
            _tidy(work)
            yield work
        finally:
            _tidy(work)
            with suppress(OSError):
                (work / _LOCK).unlink()
            file_list.remove_if_empty([work, *created])


def _tidy(work: Path) -> None:
    """Remove all that no later run could use."""
    for path in list(work.iterdir()):
        state = path.name.partition("-")[0]
        if state in (_LOCK, "whole") or (state == "draft" and PartialDataset(path).has_any()):
            continue
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path, ignore_errors=True)
        else:
            path.unlink()
