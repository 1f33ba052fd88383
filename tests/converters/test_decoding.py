"""`Frame.decoding` changes when the same files give another scan, and is otherwise empty."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest

import simgen
from simgen import plugins

SIDECAR = "simgen_sidecar.json"


def frames(root, format):
    source = plugins.load("readers", format)(root)
    return source.read(source.scenes()[0]).frames


def decodings(root, format):
    return [frame.decoding for frame in frames(root, format)]


def edit(file, change):
    change(content := json.loads(file.read_text()))
    file.write_text(json.dumps(content))


def test_nuscenes_class_table(make_log, write, tmp_path):
    log = make_log()
    log = replace(log, frames=tuple(replace(f, labelled=f.number > 0) for f in log.frames))
    root = write("nuscenes", log)
    seen = [decodings(root, "nuscenes")]
    for name in ("flat.terrain", "flat.sidewalk"):
        edit(root / "v1.0-mini/category.json", lambda rows, name=name: rows[24].update(name=name))
        seen.append(decodings(root, "nuscenes"))
    assert 26 in frames(root, "nuscenes")[1].scan().label
    assert seen[0] == ["", "", ""]
    assert [len(set(of_frame)) for of_frame in zip(*seen, strict=True)] == [1, 3, 3]
    assert decodings(shutil.copytree(root, tmp_path / "copy"), "nuscenes") == seen[-1]


def test_nuscenes_sidecar_whose_rig_is_that_of_the_real_sensor(make_log, write):
    root = write("nuscenes", make_log(columns=1085, frames=1))
    assert decodings(root, "nuscenes") != [""]
    (root / "v1.0-mini" / SIDECAR).unlink()
    assert decodings(root, "nuscenes") == [""]


def test_semantickitti_ring_counts(make_log, write):
    root = write("semantickitti", make_log())
    before, ring = decodings(root, "semantickitti"), frames(root, "semantickitti")[1].scan().ring
    edit(file := next(root.rglob(SIDECAR)), lambda content: content["ring_counts"][1].reverse())
    assert (frames(root, "semantickitti")[1].scan().ring != ring).any()
    assert np.equal(before, decodings(root, "semantickitti")).tolist() == [True, False, True]
    file.unlink()
    assert decodings(root, "semantickitti") == ["", "", ""]


def test_folder_whose_file_names_set_the_columns(tmp_path):
    np.ones(20, "f4").tofile(file := tmp_path / "0.bin")
    assert (len(frames(tmp_path, "folder")[0].scan()), decodings(tmp_path, "folder")) == (5, [""])
    file.rename(tmp_path / "0.pcd.bin")
    assert len(frames(tmp_path, "folder")[0].scan()) == 4 and decodings(tmp_path, "folder") != [""]


@pytest.mark.parametrize(
    ("dataset", "scene"), [("nuscenes", "scene-0061"), ("semantickitti", "08"), ("kitti_raw", None)]
)
def test_real_datasets_need_none(sample_data, dataset, scene):
    assert {frame.decoding for frame in simgen.open_log(sample_data / dataset, scene).frames} == {
        ""
    }


@pytest.mark.parametrize(
    "format", ["nuscenes", "semantickitti", "kitti_raw", "kitti360", "waymo", "folder"]
)
def test_each_reader_has_a_version_of_its_own(format):
    assert vars(plugins.load("readers", format))["version"] >= 1
