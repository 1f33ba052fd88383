"""A real Dask scheduler and worker processes on 127.0.0.1."""

import logging
import os
import socket
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
from interruptions import file_hashes

import simgen
from simgen.pipeline import cluster
from simgen.progress import logger

distributed = pytest.importorskip("distributed")

LOCAL = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"

# The first worker to come to its second scan dies there, with half a clip written.
DYING_WORKER = """
import os, signal, sys
scans = set()
def watch(event, arguments):
    if event == "open" and str(arguments[0]).endswith(".pcd.bin"):
        scans.add(str(arguments[0]))
        if len(scans) == 2:
            try:
                os.mkdir({died!r})
            except FileExistsError:
                return
            os.kill(os.getpid(), signal.SIGKILL)
sys.addaudithook(watch)
"""


class Dask(ExitStack):
    def __init__(self, folder):
        super().__init__()
        self._folder, self._file = folder, folder / "scheduler.json"

    def start(self, role, *options, **environment):
        command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *LOCAL, *options]
        command += ["--scheduler-file", self._file]
        process = subprocess.Popen(command, cwd=self._folder, env=os.environ | environment)
        self.callback(process.wait)
        self.callback(process.kill)
        return process

    def worker(self, *options):
        """On one core, and with a cache of its own that it must not use."""
        threads = dict.fromkeys(("NUMBA_NUM_THREADS", "OMP_NUM_THREADS"), "1")
        options = "--nthreads", "1", "--no-nanny", *options
        return self.start("worker", *options, **threads, SIMGEN_CACHE=str(self._folder / "own"))

    def address(self, workers):
        with distributed.Client(scheduler_file=str(self._file), set_as_default=False) as client:
            if workers:
                client.wait_for_workers(workers, timeout=120)
            return client.scheduler.address


class OnNoWorkers(logging.Handler):
    """Acts when a run says that it has no workers. Unless told otherwise, it ends the wait."""

    def act(self):
        pytest.fail("All workers are gone.")

    def emit(self, record):
        if "has no workers" in record.getMessage():
            self.act()


@pytest.fixture
def on_no_workers(monkeypatch):
    monkeypatch.setattr(cluster, "_POLL_S", 0.2)
    logger.addHandler(handler := OnNoWorkers())
    yield handler
    logger.removeHandler(handler)


@pytest.fixture
def dask(tmp_path, on_no_workers):
    (tmp_path / "dask").mkdir()
    with Dask(tmp_path / "dask") as dask:
        dask.scheduler = dask.start("scheduler", "--port", "0")
        yield dask


def test_two_workers_of_which_one_is_killed_write_the_bytes_of_a_local_run(
    cli, dask, recipe_of, three_scenes, tmp_path, monkeypatch
):
    (tmp_path / "dying.py").write_text(DYING_WORKER.format(died=str(tmp_path / "died")))
    workers = [dask.worker("--preload", tmp_path / "dying.py") for _ in range(2)]
    recipe = recipe_of(
        Path("recipe.yaml"),
        three_scenes,
        sources=[{"path": str(three_scenes), "scenes": ["00", "02"]}],
        reconstruction={"quality": "draft"},
        raydrop={"model": "unet"},
        objects={"insert": {"class": "pedestrian", "count": 1}},
    )
    monkeypatch.setenv("SIMGEN_CACHE", str(tmp_path / "local cache"))
    expected = file_hashes(simgen.run(recipe, "local"))

    monkeypatch.setenv("SIMGEN_CACHE", str(tmp_path / "shared cache"))
    said = cli("run", recipe, "--out", "out", "--cluster", dask.address(workers=2))
    assert said.status == 0, said.err
    assert {worker.poll() for worker in workers} == {None, -9}
    assert file_hashes(tmp_path / "out") == expected
    assert said.err.count("warning: The logs show no") == 1  # though each worker found that
    assert not (tmp_path / "dask/own").exists()

    monkeypatch.setattr(cluster, "versions", lambda: {"simgen": "0.0"})
    with pytest.raises(simgen.SimgenError, match=r"simgen is 0\.0 here, but .* on the worker"):
        simgen.run(recipe, "other", cluster=dask.address(workers=1))


def test_a_run_waits_for_workers_until_the_scheduler_is_lost(
    cli, dask, on_no_workers, recipe_of, three_scenes, monkeypatch
):
    address, on_no_workers.act = dask.address(workers=0), dask.scheduler.kill
    monkeypatch.setattr(cluster, "_CONNECT_S", 1)
    said = cli("run", recipe_of(Path("r.yaml"), three_scenes), "--cluster", address)
    assert said.status == 1 and f"error: {address}: the scheduler was lost" in said.err


def test_an_address_at_which_nothing_answers(cli, recipe_of, three_scenes, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_S", 0.2)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        said = cli("run", recipe_of(Path("r.yaml"), three_scenes), "--cluster", address)
    assert said.status == 2 and "no Dask scheduler answers" in said.err
    assert not Path("out").exists()


def test_without_dask_the_error_names_the_extra(cli, recipe_of, three_scenes, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    said = cli("run", recipe_of(Path("r.yaml"), three_scenes), "--cluster", "unused")
    assert said.status == 2 and "[cluster]" in said.err
