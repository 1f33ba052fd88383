"""Times and memory of `simgen run`, as ratios to a peer that is timed in the same run.

    python -m simgen.benchmarks.speed DATASET SCENE --holdout 5,15,25,35

Every figure comes from whole commands in fresh processes, so it includes what a user waits for.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .poisson import time_poisson

_FEW, _MANY = 40, 440  # frames: their difference leaves start-up and loading out


@dataclass(frozen=True)
class Cost:
    seconds: float
    peak_gb: float


def measure(dataset: Path, scene: str, holdout: list[int], backend: str) -> dict[str, float]:
    source = {"path": str(dataset.absolute()), "scenes": [scene], "holdout": holdout}
    recipe = {"sources": [source], "reconstruction": {"backend": backend}}
    driving = recipe | {"poses": {"mode": "perturb"}}
    crowded = driving | {"objects": {"insert": [{"class": "car", "count": 10}]}}
    with tempfile.TemporaryDirectory() as folder:

        def frame_s(keys: dict[str, Any]) -> float:
            few, many = (_run(keys | {"samples": n}, Path(folder)) for n in (_FEW, _MANY))
            return (many.seconds - few.seconds) / (_MANY - _FEW)

        fit = _run(recipe | {"poses": {"mode": "holdout"}}, Path(folder))
        plain_s, crowded_s = frame_s(driving), frame_s(crowded)
    peer_fit_s, peer_frame_s = time_poisson(dataset, scene, holdout)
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


def _run(recipe: dict[str, Any], folder: Path) -> Cost:
    (folder / "recipe.yaml").write_text(json.dumps(recipe))
    command = [sys.executable, "-m", "simgen", "run", "recipe.yaml", "--out", "out", "--force"]
    environment, start_s = os.environ | {"SIMGEN_CACHE": str(folder / "cache")}, time.perf_counter()
    process = subprocess.Popen(command, cwd=folder, env=environment, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(process.returncode)
    return Cost(time.perf_counter() - start_s, usage.ru_maxrss * 1024 / 1e9)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("dataset", type=Path)
    parser.add_argument("scene")
    parser.add_argument("--holdout", default="5,15,25,35", help="frame numbers, with commas")
    parser.add_argument("--backend", default="nerf")
    given = parser.parse_args()
    holdout = [int(number) for number in given.holdout.split(",")]
    figures = measure(given.dataset, given.scene, holdout, given.backend)
    print(json.dumps({name: round(value, 3) for name, value in figures.items()}, indent=2))


if __name__ == "__main__":
    main()
