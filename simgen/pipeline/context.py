"""What one process keeps between the tasks of a job."""

from functools import cached_property
from pathlib import Path

from simgen import progress
from simgen.effects.raydrop.models import Model
from simgen.errors import RunError
from simgen.evaluate.notes import evenly_spaced
from simgen.pipeline.job import Job
from simgen.reconstruction.raydrop import raydrop_model
from simgen.reconstruction.scene import FittedScene
from simgen.simulation.asset_pool import AssetPool, asset_pool
from simgen.simulation.edits import BlockCache
from simgen.storage.cache import Cache

_MOST_BANK_SCENES = 64  # every worker reads their fits


class WorkerContext:
    """All of it follows from the job and the cache, so any process gives a task the same result."""

    def __init__(self, job: Job, lease: Path) -> None:
        self.job, self._lease = job, lease
        self.advance: progress.Advance = progress.unwatched  # told of each frame that is made
        self._scenes: dict[int, FittedScene] = {}
        self._shared: dict[tuple[int, ...], SharedModels] = {}
        self.block_cache = BlockCache(job.recipe.objects)

    def scene(self, number: int) -> FittedScene:
        if number not in self._scenes:
            selection = self.job.selections[number]
            cache = Cache(subject=selection.listed.name)
            settings, cameras = self.job.recipe.reconstruction, self.job.cameras(selection)
            self._scenes[number] = FittedScene(selection, settings, cache, cameras)
        return self._scenes[number]

    def shared(self, fitted: tuple[int, ...]) -> "SharedModels":
        if fitted not in self._shared:
            self._shared[fitted] = SharedModels(self.job, [self.scene(n) for n in fitted])
        return self._shared[fitted]

    def check_lease(self) -> None:
        if not self._lease.exists():
            raise RunError(
                f"{self._lease.parent}: was removed or taken over during the run. Give the "
                "command again."
            )


class SharedModels:
    """What is learnt from all the scenes that could be fitted."""

    def __init__(self, job: Job, scenes: list[FittedScene]) -> None:
        self._job, self._scenes = job, scenes

    @cached_property
    def raydrop(self) -> Model:
        recipe = self._job.recipe
        return raydrop_model(self._scenes, recipe.raydrop, recipe.reconstruction, Cache())

    @cached_property
    def asset_pool(self) -> AssetPool:
        return asset_pool(self._job.simulation, evenly_spaced(self._scenes, _MOST_BANK_SCENES))
