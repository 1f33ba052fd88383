"""The output folder: never someone else's, and never half a dataset.

All work is done in its hidden folder, where each change of state is one rename:

    draft-KEY   a partial dataset; the same job resumes it, and any other needs --force
    whole-KEY   complete; the next command finishes moving it into place
    other names are temporary files, except for the lock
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
from simgen.files import flush_to_disk, nearest_existing, reporting_full_disk
from simgen.progress import logger
from simgen.storage import file_list
from simgen.storage.description import JobDescription
from simgen.storage.file_list import MANIFEST as MANIFEST
from simgen.storage.file_list import WORK
from simgen.storage.partial import PartialDataset, job_key

RESULTS = "results.json"  # marks an experiment's folder, as the manifest does a dataset's
_LOCK = "lock"
_NO_KEY = "0"  # of a job that is never resumed
_MOST_REASONS = 10
_NOT_RESUMABLE = "this command does not resume it"
_DEMO = Path("demo")  # as a source, it names no folder


def default_folder(name: str) -> Path:
    return Path("out") / (re.sub(r"[^\w.-]+", "-", name).strip("-.") or "simgen")


def check_output(
    folder: Path, sources: Iterable[Path], force: bool, *, resumes: bool = False
) -> None:
    """A command that `resumes` is compared with an unfinished dataset later, by `partial`."""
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
    if not (force or resumes) and (unfinished := _unfinished(folder)):
        raise _refusal(folder, unfinished[0], [_NOT_RESUMABLE])


def holds_dataset(folder: Path) -> bool:
    """Finished or not."""
    return (folder / MANIFEST).exists() or bool(_unfinished(folder))


def refuse_unfinished(folder: Path) -> None:
    if os.path.isdir(folder / WORK) and not (folder / MANIFEST).exists():  # noqa: PTH112
        raise SimgenError(
            f"{folder}: is an unfinished dataset. If no run is writing it, give the command "
            "that began it again."
        )


class OutputFolder:
    """An output folder that this process has to itself."""

    def __init__(self, folder: Path, force: bool) -> None:
        self.folder, self._work, self._force = folder, folder / WORK, force
        self._published: set[str] = set()
        # Exists while this run lasts. Workers that outlive the run see it go, and stop.
        self.lease = self._work / f"lease-{secrets.token_hex(8)}"

    def holds(self, job: JobDescription) -> bool:
        """Whether this job lacked only its last renames, which are now made."""
        return job_key(job) in self._published

    def partial(self, job: JobDescription | None) -> PartialDataset:
        """What is left of this job, or an empty partial dataset. `None` is never resumed."""
        if self._published - {_NO_KEY}:  # another job's dataset has just been moved into place
            _check_replaceable(self.folder, self._force)
        name = f"draft-{job_key(job)}" if job else f"scratch-{_NO_KEY}"
        partial = PartialDataset(self._work / name)
        for other in _unfinished(self.folder):
            if other != partial:
                self._discard(other, _changes(other.job(), job))
        partial.create(job)
        return partial

    def pin_fitted_scenes(
        self, partial: PartialDataset, job: JobDescription, scenes: list[str]
    ) -> None:
        """All clips must share one set, as ray drop and the asset bank are learnt from it."""
        if partial.has_any():
            earlier = partial.fitted_scenes()
            if earlier == scenes:
                return
            lost = [f"{s} was fitted then, but fails now" for s in earlier if s not in scenes]
            gained = [f"{s} failed then, but is fitted now" for s in scenes if s not in earlier]
            self._discard(partial, lost + gained)
            partial.create(job)
        partial.set_fitted_scenes(scenes)

    def publish(self, partial: PartialDataset) -> None:
        file_list.prepare_exchange(partial.root, self.folder)
        flush_to_disk(self._work)
        partial.folder.replace(self._work / f"whole-{partial.folder.name.partition('-')[2]}")
        self.finish_publishing()

    def finish_publishing(self) -> None:
        for complete in list(self._work.glob("whole-*")):
            file_list.exchange(PartialDataset(complete).root, self.folder, complete / "replaced")
            flush_to_disk(self._work)
            self._published.add(complete.name.removeprefix("whole-"))
            shutil.rmtree(complete, ignore_errors=True)

    def _discard(self, partial: PartialDataset, reasons: list[str]) -> None:
        if not self._force:
            raise _refusal(self.folder, partial, reasons)
        logger.warning("%s: discarding %s", self.folder, _described(partial, reasons))
        stale = partial.folder.replace(self._work / f"stale-{partial.folder.name}")
        shutil.rmtree(stale, ignore_errors=True)


@contextmanager
def claimed(folder: Path, sources: Iterable[Path], force: bool) -> Iterator[OutputFolder]:
    check_output(folder, sources, force, resumes=True)
    remedy = "Free some space, and give the same command again: it goes on where it stopped."
    with reporting_full_disk(folder, remedy), _workspace(folder.resolve()):
        _check_replaceable(folder, force)  # another run may have ended since the first look
        output = OutputFolder(folder.resolve(), force)
        output.finish_publishing()
        output.lease.touch()
        yield output


@contextmanager
def staged(folder: Path, sources: Iterable[Path], force: bool) -> Iterator[Path]:
    """A hidden folder to write into. Only when that is complete does it replace what was there."""
    with claimed(folder, sources, force) as output:
        partial = output.partial(None)
        yield partial.root
        output.publish(partial)


def rewrite(file: Path, text: str) -> None:
    """Replace a file in a dataset's root atomically. No temporary file is ever seen beside it."""
    with _workspace(file.parent) as work:
        (work / file.name).write_text(text, "utf-8")
        flush_to_disk(work)
        (work / file.name).replace(file)


def _unfinished(folder: Path) -> list[PartialDataset]:
    """The partial datasets that have a finished clip."""
    found = map(PartialDataset, sorted((folder / WORK).glob("draft-*")))
    return [partial for partial in found if partial.has_any()]


def _changes(earlier: JobDescription | None, job: JobDescription | None) -> list[str]:
    if job is None:
        return [_NOT_RESUMABLE]
    changes = job.changes_since(earlier) if earlier else []
    return changes or ["it was begun by another version of simgen"]


def _described(partial: PartialDataset, reasons: list[str]) -> str:
    if (more := len(reasons) - _MOST_REASONS) > 0:
        reasons = [*reasons[:_MOST_REASONS], f"and {more} more"]
    count = partial.clip_count()
    head = f"an unfinished dataset of another job, with {count} finished clip{'s' * (count != 1)}:"
    return "\n  ".join([head, *reasons])


def _refusal(folder: Path, partial: PartialDataset, reasons: list[str]) -> SimgenError:
    return SimgenError(
        f"{folder}: holds {_described(partial, reasons)}\nResume it with the command, input and "
        "software that began it, discard it with --force, or choose another folder with --out."
    )


def _check_replaceable(folder: Path, force: bool) -> None:
    for file, held in ((MANIFEST, "a dataset. Replace it"), (RESULTS, "results. Replace them")):
        if (folder / file).exists() and not force:
            raise SimgenError(
                f"{folder}: already holds {held} with --force, or choose another folder with --out."
            )


@contextmanager
def _workspace(folder: Path) -> Iterator[Path]:
    work, created = folder / WORK, [p for p in (folder, *folder.parents) if not p.exists()]
    _refuse_links(work)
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
            _remove_temporary(work)
            yield work
        finally:
            if not work.is_symlink():  # as it may have become during a long run
                _remove_temporary(work)
                with suppress(OSError):
                    (work / _LOCK).unlink()
            file_list.remove_if_empty([work, *created])


def _refuse_links(work: Path) -> None:
    """Files in here are overwritten, moved and deleted, so no path in it may lead elsewhere."""
    remedy = "Move it away, or choose another folder with --out."
    if work.is_symlink() or work.is_file():
        raise SimgenError(f"{work}: is a link or a file, where simgen needs a folder. {remedy}")
    inside = os.path.realpath(work)
    for parent, folders, files in os.walk(work):
        for path in (Path(parent, name) for name in folders + files):
            if path.is_symlink() and not Path(os.path.realpath(path)).is_relative_to(inside):
                raise SimgenError(f"{path}: is a link, which simgen does not follow. {remedy}")


def _remove_temporary(work: Path) -> None:
    """Remove all that no later run could use."""
    for path in list(work.iterdir()):
        state = path.name.partition("-")[0]
        if state in (_LOCK, "whole") or (state == "draft" and PartialDataset(path).has_any()):
            continue
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path, ignore_errors=True)
        else:
            path.unlink()
