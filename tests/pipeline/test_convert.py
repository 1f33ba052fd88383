import gc
import json
import shutil
from dataclasses import replace
from pathlib import Path
from weakref import WeakSet

import numpy as np
import pytest
from shell import Made

import simgen
from simgen.converters.semantickitti.reader import SemanticKittiSource
from simgen.converters.semantickitti.writer import SemanticKittiWriter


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


@pytest.mark.parametrize("name", ["../../beside", "{tmp_path}/beside"])
def test_a_scenes_name_cannot_fetch_a_file_from_outside(cli, three_scenes, tmp_path, name):
    source = simgen.write_log(simgen.open_log(three_scenes, "00"), tmp_path / "source", "nuscenes")
    (source / "waypoints").mkdir()
    (tmp_path / "beside.json").write_text('{"format": 1, "waypoints_m": []}')
    table = source / "v1.0-mini/scene.json"
    (scene,) = json.loads(table.read_text())
    table.write_text(json.dumps([scene | {"name": name.format(tmp_path=tmp_path)}]))
    assert cli("convert", source, "--to", "semantickitti", "--out", "out").status == 0
    assert not Path("out/waypoints").exists()


def test_a_link_among_the_waypoints_copies_no_other_file(cli, three_scenes, tmp_path):
    source = Path(shutil.copytree(three_scenes, "source"))
    (source / "waypoints").mkdir()
    (tmp_path / "mine").write_text("mine")
    (source / "waypoints/00.json").symlink_to(tmp_path / "mine")
    said = cli("convert", source, "--to", "semantickitti", "--out", "out")
    assert said.status == 2 and "00.json: is damaged" in said.err and not Path("out").exists()


@pytest.mark.parametrize(("name", "given"), [("a b", ["a b"]), ("../a", None), ("/a", None)])
def test_a_writer_gets_no_name_that_leads_outside(three_scenes, tmp_path, monkeypatch, name, given):
    seen = []

    def init(writer, root, count, names, real=SemanticKittiWriter.__init__):
        seen.append(names)
        real(writer, root, count, names)

    monkeypatch.setattr(SemanticKittiWriter, "__init__", init)
    log = replace(simgen.open_log(three_scenes, "00"), name=name)
    simgen.write_log(log, tmp_path / "out", "semantickitti")
    assert seen == [given]
