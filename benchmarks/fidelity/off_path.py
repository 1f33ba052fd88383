"""How well the synthetic street is rendered off the recorded path, against its exact truth.

python -m simgen.benchmarks.fidelity.off_path
"""

import json
import tempfile
from pathlib import Path

import numpy as np

from simgen.api import open_log, run
from simgen.arrays import Floats
from simgen.demo.source import LIDAR, scene_of
from simgen.evaluate.fidelity import f22
from simgen.evaluate.projection import FARTHEST_M
from simgen.log.poses import Trajectory
from simgen.recipe.loading import load_recipe

OFFSETS_M = (0.0, 1.6, -1.6, 3.5)  # 3.5 m to the right are the parked cars


def measure() -> dict[float, float]:
    """For each offset to the left, `f22` over the held-out frames."""
    keys = {"poses": {"mode": "lateral", "offsets_m": OFFSETS_M}, "objects": {}, "samples": None}
    keys |= {"reconstruction": {"quality": "standard"}}
    keys |= {"raydrop": {"model": "none"}, "output": {"format": "nuscenes"}}
    scene, scores = scene_of("street-0"), {}
    with tempfile.TemporaryDirectory() as folder:
        root = run(load_recipe("demo", keys), Path(folder, "out"))
        clips = json.loads((root / "simgen.json").read_text())["clips"]
        for offset_m, clip in zip(OFFSETS_M, clips, strict=True):
            if clip["replaced_frames"]:
                raise RuntimeError(f"the drive at {offset_m} m was moved nearer to the path")
            log = open_log(root, clip["name"])
            times_s = np.array([frame.time_s for frame in log.frames])
            path = Trajectory(times_s, np.array([frame.world_from_lidar for frame in log.frames]))
            pairs = (
                (log.frames[n].scan().points_m, scene.scan(LIDAR, path, times_s[n], None).points_m)
                for n in clip["held_out"]
            )
            scores[offset_m] = float(np.mean([_f_score(*pair) for pair in pairs]))
    return scores


def _f_score(made_m: Floats, true_m: Floats) -> float:
    return f22(*(p[np.linalg.norm(p, axis=1) < FARTHEST_M] for p in (true_m, made_m)))


def main() -> None:
    scores = measure()
    for offset_m, score in scores.items():
        print(f"{offset_m:+.1f} m: f22 {score:.3f}, {score / scores[0.0]:.3f} of that on the path")


if __name__ == "__main__":
    main()
