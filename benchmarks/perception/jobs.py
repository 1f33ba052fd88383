"""Jobs run side by side, each in a process of its own. Their results are kept by content key."""

import json
import os
import shutil
import subprocess
import sys
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import dataclass
from functools import cached_property
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryFile
from threading import Event
from typing import Any, Literal

import numpy as np

from simgen import progress
from simgen.errors import SimgenError
from simgen.jit import thread_count
from simgen.progress import logger
from simgen.storage.cache import Arrays, Cache, key_of, under
from simgen.storage.versions import VERSIONS

from .configs import FRAMES_FILE
from .frames import Frames, digest, lists_as_text

RESULT_FILE, WEIGHTS_FILE = "result.json", "weights.npz"
BAD_INPUT = 2
_LOG_FILE = "worker.log"
_KIND = "bench"
_ENVIRONMENT = {
    # Otherwise glibc returns each large tensor's pages to the system, and faults them in again.
    "MALLOC_MMAP_THRESHOLD_": str(1 << 30),
    "MALLOC_TRIM_THRESHOLD_": str(1 << 30),
}


@dataclass(frozen=True, eq=False)
class TrainingJob:
    action: Literal["train", "compare"]
    config: str
    lists: Mapping[str, Frames]
    boxes: bool
    steps: int
    weights_of: "TrainingJob | None" = None

    @cached_property
    def key(self) -> str:
        """Of the frames' content, so a dataset may move, and benches share their equal rows."""
        content = {name: [digest(f, self.boxes) for f in fs] for name, fs in self.lists.items()}
        earlier = self.weights_of and self.weights_of.key
        return key_of(
            VERSIONS[_KIND], version("mmdet3d"), self.action, self.config, content, earlier
        )


def run_jobs(jobs: Sequence[TrainingJob], title: str, gpu: bool) -> dict[str, Any]:
    """Each job's result, by its key."""
    cache, distinct = Cache(), {job.key: job for job in jobs}
    pending = [job for key, job in distinct.items() if not cache.path(_KIND, key).exists()]
    if len(pending) < len(distinct):
        logger.info("Reusing %d of %d finished runs.", len(distinct) - len(pending), len(distinct))
    # These small networks gain little from a second thread, so each core takes its own job.
    processes = 1 if gpu else max(1, min(thread_count(), len(pending)))
    threads = str(max(1, thread_count() // processes))
    settings = dict.fromkeys(["OMP_NUM_THREADS", "MKL_NUM_THREADS"], threads)
    settings |= {"OPENBLAS_NUM_THREADS": "1"} | ({} if gpu else {"CUDA_VISIBLE_DEVICES": ""})
    with (
        progress.task(title, sum(job.steps for job in pending)) as advance,
        ThreadPoolExecutor(processes) as pool,
    ):
        workers = _WorkerPool(cache, os.environ | _ENVIRONMENT | settings, advance)
        futures = {pool.submit(workers.result, job): key for key, job in distinct.items()}
        try:
            return {futures[future]: future.result() for future in as_completed(futures)}
        finally:
            workers.stopped.set()
            pool.shutdown(cancel_futures=True)


class _WorkerPool:
    def __init__(self, cache: Cache, environment: dict[str, str], advance: progress.Advance):
        self._cache, self._environment, self._advance = cache, environment, advance
        self.stopped = Event()

    def result(self, job: TrainingJob) -> Any:
        return json.loads(self._stored(job, "result")["json"].tobytes())

    def _stored(self, job: TrainingJob, group: str) -> Arrays:
        # The entry's lock also keeps a second bench out of the job's folder.
        arrays = self._cache.get(_KIND, job.key, lambda: self._build(job), group)
        shutil.rmtree(self._folder(job), ignore_errors=True)
        return arrays

    def _folder(self, job: TrainingJob) -> Path:
        return self._cache.folder / f"{_KIND}-{job.key}.work"

    def _build(self, job: TrainingJob) -> Arrays:
        folder = self._folder(job)
        if folder.is_symlink():  # training would overwrite files in its target
            folder.unlink()
        folder.mkdir(mode=0o700, exist_ok=True)
        (folder / FRAMES_FILE).write_text(lists_as_text(job.lists), "utf-8")
        if job.weights_of is not None:
            np.savez(folder / WEIGHTS_FILE, **self._stored(job.weights_of, "weights"))
        self._work(job, folder)
        result = {"result/json": np.frombuffer((folder / RESULT_FILE).read_bytes(), np.uint8)}
        with np.load(folder / WEIGHTS_FILE) as weights:
            return result | ({} if job.weights_of else under("weights", weights))

    def _work(self, job: TrainingJob, folder: Path) -> None:
        command, done = [sys.executable, "-P", "-m", f"{__package__}.worker", job.action], 0
        with (
            TemporaryFile() as config,  # it is Python, so it stays out of a shareable cache
            (folder / _LOG_FILE).open("w") as log,
        ):
            config.write(job.config.encode())
            config.seek(0)
            process = subprocess.Popen(
                command,
                stdin=config,
                stdout=subprocess.PIPE,
                stderr=log,
                cwd=folder,
                env=self._environment,
            )
        with process:
            for count in map(int, process.stdout or ()):
                self._advance(count - done)
                done = count
                if self.stopped.is_set():
                    process.terminate()
        if process.returncode:
            raise _failure(folder, process.returncode)


def _failure(folder: Path, status: int) -> SimgenError:
    lines = (folder / _LOG_FILE).read_text("utf-8", "replace").strip().splitlines()
    cause = lines[-1] if lines and status > 0 else f"it was ended by signal {abs(status)}"
    if status == BAD_INPUT:
        return SimgenError(cause)
    return SimgenError(
        f"{folder / _LOG_FILE}: training stopped: {cause}. Run the command again to resume, or "
        "delete that file's folder to start this row anew."
    )
