"""Where tasks run, and running them in this process."""

from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Protocol, TypeVar

from simgen import progress
from simgen.jit import thread_count
from simgen.pipeline.context import WorkerContext
from simgen.pipeline.job import Job

K = TypeVar("K")
T = TypeVar("T")
Task = Callable[[WorkerContext], T]


class Executor(Protocol):
    """Where tasks run."""

    cores: int | None  # None where workers come and go

    def each(
        self, tasks: Mapping[K, Task[T]], advance: progress.Advance = progress.unwatched
    ) -> Iterator[tuple[K, T | Exception]]:
        """Each task's result, or what it raised, in any order. `advance` counts their frames."""


class LocalExecutor:
    """One task after another, each on all cores."""

    def __init__(self, job: Job, lease: Path) -> None:
        self.cores: int | None = thread_count()
        self._context = WorkerContext(job, lease)

    def each(
        self, tasks: Mapping[K, Task[T]], advance: progress.Advance = progress.unwatched
    ) -> Iterator[tuple[K, T | Exception]]:
        self._context.advance = advance
        for key, task in tasks.items():
            outcome: T | Exception
            try:
                outcome = task(self._context)
            except Exception as error:
                if _caused_by_ctrl_c(error):
                    raise KeyboardInterrupt from error
                outcome = error
            yield key, outcome


def _caused_by_ctrl_c(error: BaseException | None) -> bool:
    """Compiled code that is interrupted raises an error of its own, which is no scene's fault."""
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__cause__ or error.__context__
    return error is not None
