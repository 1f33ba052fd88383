import gc
from pathlib import Path
from weakref import WeakSet

import numpy as np
import pytest
from shell import Made

from simgen.converters.semantickitti.reader import SemanticKittiSource


def inserted_points(made):
    """How many points each inserted object has, through the id that the manifest gives it."""
    log, counts = made.log(), []
    numbers = {box.track: box.instance for frame in log.frames for box in frame.boxes}
    instance = np.concatenate([frame.scan().instance for frame in log.frames])
    for name in made.manifest["clips"][0]["inserted"]:
        counts.append(int((instance == numbers.get(name, name)).sum()))
    return [count for count in counts if count]


@pytest.mark.parametrize("formats", [("nuscenes", "semantickitti"), ("semantickitti", "nuscenes")])
def test_there_and_back_carries_inserted_objects_and_waypoints(run, cli, formats):
    made = run(
        poses={"mode": "lateral", "offsets_m": 1},
        objects={"insert": {"class": "car", "count": 3}},
        output={"format": formats[0]},
        samples=2,
    )
    there = Made(Path("there"), cli("convert", "--to", formats[1], "--out", "there"))
    assert f"Using the latest run: {made.root}" in there.said.err
    back = Made(Path(f"out/there-{formats[0]}"), cli("convert", "there", "--to", formats[0]))
    assert inserted_points(made) == inserted_points(there) == inserted_points(back) != []
    for converted in (there, back):
        (clip,) = converted.manifest["clips"]
        assert clip["scans_read"] == made.manifest["clips"][0]["scans_read"]
        assert (converted.root / f"waypoints/{clip['name']}.json").is_file()
        np.testing.assert_allclose(converted.poses(), made.poses(), atol=1e-6)


def test_one_scene_is_in_memory_at_a_time(cli, three_scenes, monkeypatch):
    alive, held = WeakSet(), []

    def read(source, scene, real=SemanticKittiSource.read):
        gc.collect()
        held.append(len(alive))
        alive.add(log := real(source, scene))
        return log

    monkeypatch.setattr(SemanticKittiSource, "read", read)
    assert cli("convert", three_scenes, "--to", "semantickitti").status == 0
    assert set(held) == {0}
