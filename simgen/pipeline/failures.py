"""Scenes that cannot be fitted, which must not stop the others."""

from collections.abc import Iterable, Iterator
from typing import TypeVar

from simgen.errors import RunError, SimgenError
from simgen.pipeline.job import Job
from simgen.progress import logger
from simgen.sources.checks import CheckError
from simgen.storage.manifest import Manifest

_T = TypeVar("_T")


class IncompleteError(RunError):
    """The dataset is valid, but lacks the clips of some scenes."""

    def __init__(self, message: str, manifest: Manifest) -> None:
        super().__init__(message)
        self.manifest = manifest


class KilledError(RunError):
    """Every worker that ran a task died."""


class Failures:
    def __init__(self, job: Job) -> None:
        self._job = job
        self._errors: dict[int, tuple[int, Exception]] = {}  # by scene, with the block at fault

    def __contains__(self, scene: int) -> bool:
        return scene in self._errors

    def successes(
        self, outcomes: Iterable[tuple[tuple[int, int], _T | Exception]]
    ) -> Iterator[tuple[int, _T]]:
        """The results by scene, from outcomes by scene and block. Errors are recorded."""
        for (scene, block), outcome in outcomes:
            if isinstance(outcome, RunError | OSError) and not isinstance(outcome, KilledError):
                raise outcome  # the machine's fault, not the scene's
            if isinstance(outcome, CheckError):
                raise outcome
            if not isinstance(outcome, Exception):
                yield scene, outcome
                continue
            if scene not in self and len(self._job.selections) > 1:
                logger.warning("%s cannot be fitted: %s", self._name(scene), _cause(outcome))
            logger.debug("The error in full:", exc_info=outcome)
            # The first block's error is kept, whichever worker was quicker.
            if scene not in self or block < self._errors[scene][0]:
                self._errors[scene] = block, outcome

    def first(self) -> Exception:
        return self._errors[min(self._errors)][1]

    def entries(self) -> list[dict[str, str]]:
        """For the manifest."""
        return [
            {
                "source": str(self._job.selections[scene].dataset.path),
                "source_scene": self._name(scene),
                "cause": _cause(error),
            }
            for scene, (_, error) in sorted(self._errors.items())
        ]

    def _name(self, scene: int) -> str:
        return self._job.selections[scene].listed.name


def check_complete(job: Job, manifest: Manifest) -> None:
    if failed := manifest["failed_scenes"]:
        lines = [
            f"{job.folder}: is a valid dataset, but lacks {len(failed)} of {len(job.selections)} "
            "scenes, which could not be fitted. Fix them and run again with --force; the other "
            "fits are kept.",
            *(f"  {scene['source_scene']}: {scene['cause']}" for scene in failed),
        ]
        raise IncompleteError("\n".join(lines), manifest)


def _cause(error: Exception) -> str:
    return str(error) if isinstance(error, SimgenError) else f"{type(error).__name__}: {error}"


def warn_of_shortfalls(manifest: Manifest) -> None:
    entries = manifest["clips"]
    placed = sum(len(entry["inserted"]) for entry in entries)
    if unplaced := sum(entry["unplaced"] for entry in entries):
        logger.warning(
            "Placed %d of %d objects: there was no room for the rest.", placed, placed + unplaced
        )
    if replaced := sum(entry["replaced_frames"] for entry in entries):
        logger.warning(
            "Moved %d frames nearer to the recorded path: they would have looked mostly at what "
            "the log never saw.",
            replaced,
        )
