"""A job's folder lies in a cache that may be shared, so it holds data and never code."""

import pickle
from pathlib import Path

from simgen.benchmarks.perception.jobs import run_jobs
from simgen.storage.cache import Cache


class TouchesWhenUnpickled:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_a_worker_runs_nothing_from_its_folder_and_retrains_a_pickled_checkpoint(
    plan_of, tmp_path, monkeypatch
):
    monkeypatch.setenv("SIMGEN_CACHE", str(tmp_path / "cache"))
    job, marker = next(iter(plan_of().jobs.values()))[0], tmp_path / "marker"
    folder = Cache().folder / f"bench-{job.key}.work"
    folder.mkdir(parents=True)
    (folder / "iter_10.pth").write_bytes(pickle.dumps(TouchesWhenUnpickled(marker)))
    (folder / "last_checkpoint").write_text(str(folder / "iter_10.pth"))
    (folder / "config.py").mkdir()  # so the config can be neither written nor read here
    try:
        outcome = run_jobs([job], "Training", gpu=False)[job.key]
    finally:
        assert not marker.exists()
    assert [step for step, _ in outcome["loss"]] == list(range(1, 21))
