"""What one process keeps between the tasks of a job, and the running of tasks in this process."""

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Protocol, TypeVar

from simgen import progress
from simgen.errors import RunError
from simgen.evaluate.notes import spread
from simgen.jit import thread_count
from simgen.pipeline.cache import Cache
from simgen.pipeline.fitted import FittedScene, raydrop_model
from simgen.pipeline.job import Job
from simgen.pipeline.stage import Stages
from simgen.pipeline.stock import Stock, stock
from simgen.raydrop.models import Model

K = TypeVar("K")
T = TypeVar("T")

_MOST_BANK_SCENES = 64  # every worker reads their fits


class Workshop:
    """All of it follows from the job and the cache, so any process gives a task the same result."""

    def __init__(self, job: Job, lease: Path) -> None:
        self.job, self._lease = job, lease
        self.advance: progress.Advance = progress.unwatched  # told of each frame that is made
        self._scenes: dict[int, FittedScene] = {}
        self._supplies: dict[tuple[int, ...], Supplies] = {}
        self.stages = Stages(job.recipe.objects)

    def scene(self, number: int) -> FittedScene:
        if number not in self._scenes:
            selection = self.job.selections[number]
            cache = Cache(subject=selection.listed.name)
            settings, cameras = self.job.recipe.reconstruction, self.job.cameras(selection)
            self._scenes[number] = FittedScene(selection, settings, cache, cameras)
        return self._scenes[number]

    def supplies(self, fitted: tuple[int, ...]) -> "Supplies":
        if fitted not in self._supplies:
            self._supplies[fitted] = Supplies(self.job, [self.scene(n) for n in fitted])
        return self._supplies[fitted]

    def check_lease(self) -> None:
        if not self._lease.exists():
            raise RunError(
                f"{self._lease.parent}: was removed or taken over during the run. Give the "
                "command again."
            )


class Supplies:
    """What is learnt from all the scenes that could be fitted."""

    def __init__(self, job: Job, scenes: list[FittedScene]) -> None:
        self._job, self._scenes = job, scenes

    @cached_property
    def raydrop(self) -> Model:
        recipe = self._job.recipe
        return raydrop_model(self._scenes, recipe.raydrop, recipe.reconstruction, Cache())

    @cached_property
    def stock(self) -> Stock:
        return stock(self._job, spread(self._scenes, _MOST_BANK_SCENES))


Task = Callable[[Workshop], T]


class Crew(Protocol):
    """Where tasks run."""

    cores: int | None  # None where workers come and go

    def each(
        self, tasks: Mapping[K, Task[T]], advance: progress.Advance = progress.unwatched
    ) -> Iterator[tuple[K, T | Exception]]:
        """Each task's result, or what it raised, in any order. `advance` counts their frames."""


class Local:
    """One task after another, each on all cores."""

    def __init__(self, job: Job, lease: Path) -> None:
        self.cores: int | None = thread_count()
        self._workshop = Workshop(job, lease)

    def each(
        self, tasks: Mapping[K, Task[T]], advance: progress.Advance = progress.unwatched
    ) -> Iterator[tuple[K, T | Exception]]:
        self._workshop.advance = advance
        for key, task in tasks.items():
            outcome: T | Exception
            try:
                outcome = task(self._workshop)
            except Exception as error:
                if _comes_of_ctrl_c(error):
                    raise KeyboardInterrupt from error
                outcome = error
            yield key, outcome


def _comes_of_ctrl_c(error: BaseException | None) -> bool:
    """Compiled code that is interrupted raises an error of its own, which is no scene's fault."""
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__cause__ or error.__context__
    return error is not None
