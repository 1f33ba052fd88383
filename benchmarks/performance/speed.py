"""Times and memory of `simgen run`, as ratios to a peer that is timed in the same run.

    python -m simgen.benchmarks.performance.speed DATASET SCENE --holdout 5,15,25,35

Times come from whole commands in fresh processes, so they include what a user waits for.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from simgen.api import open_log

from .poisson import time_poisson
from .rays import rays_per_s


@dataclass(frozen=True)
class Timed:
    seconds: float
    peak_gb: float


def of_lidar(source: dict[str, Any], backend: str, folder: Path) -> dict[str, float]:
    recipe = {"sources": [source], "reconstruction": {"backend": backend}}
    driving = recipe | {"poses": {"mode": "perturb"}}
    crowded = driving | {"objects": {"insert": [{"class": "car", "count": 10}]}}
    fit = _run(recipe | {"poses": {"mode": "holdout"}}, folder)
    plain_s, crowded_s = (_frame_s(keys, folder, 40, 440) for keys in (driving, crowded))
    peer_fit_s, peer_frame_s = time_poisson(source["path"], source["scenes"][0], source["holdout"])
    return {
        "fit_s": fit.seconds,
        "peer_fit_s": peer_fit_s,
        "fit_ratio": fit.seconds / peer_fit_s,
        "frame_s": plain_s,
        "peer_frame_s": peer_frame_s,
        "frame_ratio": plain_s / peer_frame_s,
        "ten_objects_ratio": crowded_s / plain_s,
        "peak_gb": fit.peak_gb,
    }


def of_rays(source: dict[str, Any], backend: str, folder: Path) -> dict[str, float]:
    rates = rays_per_s(source, folder / "cache")
    ratios = {f"field_over_{name}": rates["field"] / rates[name] for name in ("surfel", "embree")}
    return {f"{name}_mrays_s": rate / 1e6 for name, rate in rates.items()} | ratios


def of_cameras(source: dict[str, Any], backend: str, folder: Path) -> dict[str, float]:
    """With the log's cameras at a quarter of their size, and the LiDAR's fit already made."""
    recipe = {"sources": [source], "reconstruction": {"backend": backend}}
    sensor = {"sensor": {"cameras": "source", "image_scale": 0.25}}
    held_out, driving = (recipe | {"poses": {"mode": mode}} for mode in ("holdout", "perturb"))
    _, plain, fit = (_run(keys, folder) for keys in (held_out, held_out, held_out | sensor))
    cameras = len(open_log(source["path"], *source["scenes"]).rig.cameras)
    return {
        "colour_fit_s": fit.seconds - plain.seconds,
        "colour_peak_gb": fit.peak_gb,
        "image_s": _frame_s(driving | sensor, folder, 8, 48) / cameras,  # with its share of a scan
    }


def of_start(source: dict[str, Any], backend: str, folder: Path) -> dict[str, float]:
    commands = {"help_s": ["--help"], "dry_run_s": ["run", "demo", "--dry-run"]}
    return {
        name: statistics.median(_simgen(words, folder).seconds for _ in range(5))
        for name, words in commands.items()
    }


PARTS = {"lidar": of_lidar, "rays": of_rays, "cameras": of_cameras, "start": of_start}


def _frame_s(recipe: dict[str, Any], folder: Path, few: int, many: int) -> float:
    """The difference of two runs leaves start-up and loading out."""
    short, long = (_run(recipe | {"samples": count}, folder) for count in (few, many))
    return (long.seconds - short.seconds) / (many - few)


def _run(recipe: dict[str, Any], folder: Path) -> Timed:
    (folder / "recipe.yaml").write_text(json.dumps(recipe, default=str))
    return _simgen(["run", "recipe.yaml", "--out", "dataset", "--force"], folder)


def _simgen(words: list[str], folder: Path) -> Timed:
    command = [sys.executable, "-m", "simgen", *words]
    environment, start_s = os.environ | {"SIMGEN_CACHE": str(folder / "cache")}, time.perf_counter()
    process = subprocess.Popen(command, cwd=folder, env=environment, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(process.returncode)
    return Timed(time.perf_counter() - start_s, usage.ru_maxrss * 1024 / 1e9)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("dataset", type=Path)
    parser.add_argument("scene")
    parser.add_argument("--holdout", default="5,15,25,35", help="frame numbers, with commas")
    parser.add_argument("--backend", default="nerf")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=["lidar", "rays", "start"])
    given = parser.parse_args()
    holdout = [int(number) for number in given.holdout.split(",")]
    source = {"path": given.dataset.absolute(), "scenes": [given.scene], "holdout": holdout}
    figures: dict[str, float] = {}
    with tempfile.TemporaryDirectory() as folder:
        for part in given.parts:
            figures |= PARTS[part](source, given.backend, Path(folder))
    print(json.dumps({name: round(value, 3) for name, value in figures.items()}, indent=2))


if __name__ == "__main__":
    main()
