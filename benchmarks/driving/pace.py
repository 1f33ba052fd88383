"""How long a step of the environment takes, with all its sensor's rays.

python -m simgen.benchmarks.driving.pace RECIPE [SCENE]
"""

import argparse
import json
import time

import numpy as np

import simgen
from simgen.loop.env import STEP_S, DriveEnv

from . import policies
from .episodes import driven


def measure(env: DriveEnv) -> dict[str, float]:
    """Over one drive along the route. The reset, which may compile kernels, does not count."""
    drive = driven(env, policies.following(policies.oracle), 0)
    wall_s, cpu_s = np.diff([(time.perf_counter(), time.process_time()) for _ in drive], axis=0).T
    rings, columns = env.course.lidar.shape
    return {
        "rings": rings,
        "columns": columns,
        "steps": len(wall_s),
        "step_ms": 1000 * wall_s.mean(),
        "step_cpu_ms": 1000 * cpu_s.mean(),
        "slowest_step_cpu_ms": 1000 * cpu_s.max(),
        "times_real_time": STEP_S / wall_s.mean(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recipe")
    parser.add_argument("scene", nargs="?")
    given = parser.parse_args()
    figures = measure(simgen.make_env(given.recipe, given.scene))
    print(json.dumps({name: round(value, 1) for name, value in figures.items()}, indent=2))


if __name__ == "__main__":
    main()
