"""Whether memory and the time for a frame stay flat when a job is ten times as large.

    python -m simgen.benchmarks.performance.scale [frames] [source]

Each figure is of a whole command in a fresh process, on the synthetic street. Times are the
processor's, in all threads, so other work on the machine hardly moves them.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from simgen.log.log import Frame, Log, Rig, Scan

_TIMES = 10
_FRAME_S = 0.5
_RECIPE = {"reconstruction": {"quality": "draft"}, "raydrop": {"model": "field"}}
_BUSY = {
    "poses": {"mode": "perturb"},
    "objects": {"insert": [{"class": "car", "count": [2, 6]}]},
}

Figures = dict[str, dict[str, float]]


@dataclass(frozen=True)
class ResourceUse:
    frames: int
    core_s: float
    peak_gb: float


def more_frames(folder: Path, few: int, lidar: str) -> Figures:
    """From one fit. A run of one frame gives the cost of starting, which is taken off."""
    recipe = _RECIPE | _BUSY | {"sources": ["demo"], "sensor": {"lidar": lidar}}
    _run(folder, "fit", recipe | {"samples": 1}, 1)
    counts = 1, few, _TIMES * few
    runs = [_run(folder, f"run-{n}", recipe | {"samples": n}, n) for n in counts]
    conversions = [_convert(folder, f"run-{n}", n) for n in counts]
    return {"run": _compared(*runs), "convert": _compared(*conversions)}


def longer_source(folder: Path, few: int) -> Figures:
    """One drive, fitted and replayed whole, and converted."""
    runs: list[ResourceUse] = []
    conversions: list[ResourceUse] = []
    for frames in (2, 2, few, _TIMES * few):  # the first only compiles the kernels
        source = f"source-{len(runs)}"
        # Elsewhere, as a command's peak memory starts at that of the process which starts it.
        with ProcessPoolExecutor(1) as pool:
            pool.submit(_write_drive, folder / source, frames, seed=int(not runs)).result()
        runs.append(_run(folder, f"{source}-replay", _RECIPE | {"sources": [source]}, frames))
        conversions.append(_convert(folder, source, frames))
    return {"source run": _compared(*runs[1:]), "source convert": _compared(*conversions[1:])}


def _compared(start: ResourceUse, small: ResourceUse, large: ResourceUse) -> dict[str, float]:
    small_s, large_s = (
        (use.core_s - start.core_s) / (use.frames - start.frames) for use in (small, large)
    )
    return {
        f"peak_gb_{small.frames}": small.peak_gb,
        f"peak_gb_{large.frames}": large.peak_gb,
        "peak_ratio": large.peak_gb / small.peak_gb,
        f"frame_core_s_{small.frames}": small_s,
        f"frame_core_s_{large.frames}": large_s,
        "frame_ratio": large_s / small_s,
    }


def _write_drive(root: Path, count: int, seed: int) -> None:
    import numpy as np

    from simgen import write_log
    from simgen.demo.scene import EGO_FROM_LIDAR, SyntheticScene
    from simgen.demo.source import LIDAR
    from simgen.log.taxonomy import NUSCENES

    scene = SyntheticScene(seed, count * _FRAME_S)

    def scan(number: int, labels: bool) -> Scan:
        rng = np.random.default_rng(number)
        return scene.scan(LIDAR, scene.lidar_path, number * _FRAME_S, rng)

    def frame(number: int) -> Frame:
        pose = scene.lidar_path.at(time_s := number * _FRAME_S)
        near = (
            box
            for box in scene.boxes(time_s)
            if np.linalg.norm((box.world_from_box - pose)[:3, 3]) < LIDAR.max_range_m
        )
        return Frame(number, time_s, pose, partial(scan, number), True, tuple(near))

    rig = Rig(EGO_FROM_LIDAR, LIDAR.timing, *LIDAR.shape)
    log = Log("drive", tuple(map(frame, range(count))), rig, NUSCENES, synthetic=True)
    write_log(log, root, "nuscenes")


def _run(folder: Path, name: str, recipe: dict[str, Any], frames: int) -> ResourceUse:
    (folder / "recipe.yaml").write_text(json.dumps(recipe))
    return _simgen(folder, frames, "run", "recipe.yaml", "--out", name)


def _convert(folder: Path, name: str, frames: int) -> ResourceUse:
    arguments = "convert", name, "--to", "semantickitti", "--out", f"{name}-converted"
    return _simgen(folder, frames, *arguments)


def _simgen(folder: Path, frames: int, *arguments: str) -> ResourceUse:
    process = subprocess.Popen(
        [sys.executable, "-m", "simgen", *arguments],
        cwd=folder,
        env=os.environ | {"SIMGEN_CACHE": str(folder / "cache")},
        stdout=sys.stderr,
    )
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(process.returncode)
    return ResourceUse(frames, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e9)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="frames, source; by default both")
    parser.add_argument("--frames", type=int, default=200, help="of the smaller run")
    parser.add_argument("--lidar", default="source", help="the sensor of those runs")
    parser.add_argument("--source-frames", type=int, default=40, help="of the shorter source")
    given = parser.parse_args()
    parts = {
        "frames": partial(more_frames, few=given.frames, lidar=given.lidar),
        "source": partial(longer_source, few=given.source_frames),
    }
    if unknown := set(given.parts) - set(parts):
        parser.error(f"there is no part '{min(unknown)}'")
    figures: Figures = {}
    for part in given.parts or parts:
        with tempfile.TemporaryDirectory() as folder:
            figures |= parts[part](Path(folder))
    rounded = {job: {k: round(v, 4) for k, v in own.items()} for job, own in figures.items()}
    print(json.dumps(rounded, indent=2))


if __name__ == "__main__":
    main()
