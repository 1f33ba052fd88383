"""Running tasks on the workers of a Dask cluster. Results travel through shared folders."""

import logging
import os
import secrets
import threading
from collections.abc import Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import chdir, contextmanager, nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any, Generic

from simgen import progress
from simgen.errors import RunError, SimgenError
from simgen.files import reporting_full_disk
from simgen.pipeline.context import WorkerContext
from simgen.pipeline.executor import K, T, Task
from simgen.pipeline.failures import KilledError
from simgen.pipeline.job import Job, prepare
from simgen.progress import logger
from simgen.recipe.schema import Recipe
from simgen.storage.cache import MAKE_ROOM, Cache, key_of
from simgen.storage.manifest import versions

_CONNECT_S = 10
_POLL_S = 10.0  # without a result, after which the workers are counted
_RESUME = "Give the same command again: it goes on where it stopped."


@dataclass(frozen=True)
class _WorkerSetup:
    """All that a worker needs to set up the client's job for itself."""

    recipe: Recipe
    working_folder: Path  # a recipe's relative paths start here
    lease: Path
    probe: Path  # a file in the client's cache
    versions: dict[str, str]


@dataclass
class _TaskResult(Generic[T]):
    outcome: T | Exception
    frames: float = 0.0
    warnings: list[str] = field(default_factory=list)


@contextmanager
def connected(address: str, job: Job, lease: Path) -> Iterator["DaskExecutor"]:
    try:
        from distributed import Client
    except ImportError:
        raise SimgenError(
            "--cluster needs Dask. In simgen's folder, run: pip install '.[cluster]'"
        ) from None
    try:
        if not address.strip():  # Dask would start a new cluster
            raise ValueError("it is empty")
        client = Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise SimgenError(
            f"--cluster {address}: no Dask scheduler answers there ({error}). Give the address "
            "that `dask scheduler` printed, such as tcp://127.0.0.1:8786."
        ) from error
    probe = Cache().path("probe", key_of(lease.name)).with_suffix(".partial")
    try:
        with reporting_full_disk(probe.parent, MAKE_ROOM):
            probe.touch()
        yield DaskExecutor(
            client, address, _WorkerSetup(job.recipe, Path.cwd(), lease, probe, versions())
        )
    finally:
        probe.unlink(missing_ok=True)
        client.close()


class DaskExecutor:
    """Dask gives the task of a worker that died to another."""

    cores: int | None = None

    def __init__(self, client: Any, address: str, setup: _WorkerSetup) -> None:
        self._client, self._address, self._setup = client, address, setup
        self._warned: set[str] = set()  # every worker reports the same warnings
        self._no_workers = False

    def each(
        self, tasks: Mapping[K, Task[T]], advance: progress.Advance = progress.unwatched
    ) -> Iterator[tuple[K, T | Exception]]:
        batch, keys = secrets.token_hex(8), {}
        done: SimpleQueue[Any] = SimpleQueue()
        with self._reporting_lost_scheduler():
            for n, (key, task) in enumerate(tasks.items()):
                name = f"simgen-{batch}-{n}"
                future = self._client.submit(_run_task, self._setup, task, key=name, priority=-n)
                future.add_done_callback(done.put)
                keys[future] = key
        while keys:
            with self._reporting_lost_scheduler():
                future = self._next(done)
                result: _TaskResult[T] = self._result(future)
            advance(result.frames)
            for warning in result.warnings:
                if warning not in self._warned:
                    self._warned.add(warning)
                    logger.warning("%s", warning)
            yield keys.pop(future), result.outcome

    def _next(self, done: SimpleQueue[Any]) -> Any:
        """Workers may come later, as from a batch queue, so a cluster without any is no error."""
        while True:
            try:
                return done.get(timeout=_POLL_S)
            except Empty:
                warned, self._no_workers = self._no_workers, not self._client.nthreads()
            if self._no_workers and not warned:
                logger.warning("%s has no workers. The run waits for some.", self._address)

    def _result(self, future: Any) -> _TaskResult[Any]:
        from distributed import KilledWorker

        try:
            result: _TaskResult[Any] = future.result()
        except KilledWorker:
            cause = "every worker that took up one task died, perhaps for want of memory"
            return _TaskResult(KilledError(f"{self._address}: {cause}. See the workers' logs."))
        return result

    @contextmanager
    def _reporting_lost_scheduler(self) -> Iterator[None]:
        from distributed.comm import CommClosedError

        try:
            yield
        except Exception as error:
            # A client that has lost its scheduler raises errors of many kinds.
            if (
                isinstance(error, CancelledError | CommClosedError)
                or self._client.status != "running"
            ):
                raise RunError(f"{self._address}: the scheduler was lost. {_RESUME}") from error
            raise


# The rest runs on a worker, one task at a time: each uses all cores, and a gigabyte or more.
_task_lock = threading.Lock()
_contexts: dict[Path, WorkerContext] = {}


def _run_task(setup: _WorkerSetup, task: Task[T]) -> _TaskResult[T]:
    frames: list[float] = []
    with _task_lock, _client_environment(setup):
        context = _context(setup)
        context.advance = frames.append
        with _warnings() as warnings:
            outcome: T | Exception
            try:
                outcome = task(context)
            except Exception as error:
                outcome = error
    return _TaskResult(outcome, sum(frames), warnings)


def _context(setup: _WorkerSetup) -> WorkerContext:
    if setup.lease not in _contexts:
        _contexts.clear()
        _check_worker(setup)
        try:
            job = prepare(setup.recipe, None)
        except SimgenError as error:
            raise SimgenError(f"On the worker {os.uname().nodename}: {error}") from None
        _contexts[setup.lease] = WorkerContext(job, setup.lease)
    return _contexts[setup.lease]


def _check_worker(setup: _WorkerSetup) -> None:
    worker = f"the worker {os.uname().nodename}"
    for file, folder, remedy in (
        (setup.lease, setup.lease.parents[1], "--out"),
        (setup.probe, setup.probe.parent, "SIMGEN_CACHE"),
    ):
        if not file.exists():
            raise SimgenError(
                f"{folder}: {worker} does not see this folder. Set {remedy} to one that all "
                "machines share under the same path."
            )
    for name, own in versions().items():
        if own != setup.versions.get(name):
            raise SimgenError(
                f"{name} is {setup.versions.get(name)} here, but {own} on {worker}. Start the "
                "workers from the same environment."
            )


@contextmanager
def _client_environment(setup: _WorkerSetup) -> Iterator[None]:
    own = os.environ.get("SIMGEN_CACHE")
    os.environ["SIMGEN_CACHE"] = str(setup.probe.parent)
    try:
        with chdir(setup.working_folder) if setup.working_folder.is_dir() else nullcontext():
            yield
    finally:
        del os.environ["SIMGEN_CACHE"]
        os.environ.update({} if own is None else {"SIMGEN_CACHE": own})


@contextmanager
def _warnings() -> Iterator[list[str]]:
    warnings: list[str] = []

    def collect(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.WARNING:
            warnings.append(record.getMessage())
        return True

    logger.addFilter(collect)
    try:
        yield warnings
    finally:
        logger.removeFilter(collect)
