import json
from dataclasses import replace

import pytest

import simgen


@pytest.fixture(scope="session")
def three_scenes(tmp_path_factory):
    """Sequences 00 to 02, of two scans each, cut down to what lies near so that fits are quick."""

    def near(frame):
        scan = frame.scan()
        scan = scan.select((scan.points_m**2).sum(axis=1) < 14**2)
        return replace(frame, load=lambda labels: scan, boxes=(), shots=())

    log = simgen.open_log("demo", "street-0")
    log = replace(log, rig=replace(log.rig, cameras=()))
    logs = [replace(log, frames=tuple(map(near, log.frames[n : n + 2]))) for n in (0, 8, 16)]
    return simgen.write_log(logs, tmp_path_factory.mktemp("three") / "source", "semantickitti")


@pytest.fixture(scope="session")
def recipe_of():
    """Writes a recipe for two clips of each of `three_scenes`, with changes."""

    def recipe_of(file, source, **keys):
        recipe = {
            "name": "small",
            "sources": [str(source)],
            "reconstruction": {"backend": "surfel", "quality": "draft", "refine_poses": False},
            "raydrop": {"model": "field"},
            "sensor": {"lidar": {"elevations_deg": [-25, -15, -10, -5], "columns": 180}},
            "poses": {"mode": "perturb"},
            "samples": 12,
            "output": {"format": "nuscenes"},
        }
        file.write_text(json.dumps(recipe | keys))
        return file

    return recipe_of
