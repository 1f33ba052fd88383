"""Our nuScenes output, loaded and scored by the official devkit."""

import importlib
import json
import pickle
import runpy
import shutil
from dataclasses import replace
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from nuscenes import NuScenes
from nuscenes.eval.detection.config import config_factory
from nuscenes.eval.detection.evaluate import DetectionEval
from nuscenes.eval.detection.utils import category_to_detection_name
from nuscenes.eval.lidarseg.evaluate import LidarSegEval
from nuscenes.eval.lidarseg.utils import LidarsegClassMapper
from nuscenes.utils.data_classes import LidarPointCloud
from nuscenes.utils.geometry_utils import points_in_box
from PIL import Image

from simgen.converters.nuscenes.reader import NuScenesSource
from simgen.converters.nuscenes.writer import NuScenesWriter
from simgen.log.log import Box
from simgen.log.poses import pose

matplotlib.use("Agg")


def load(root):
    return NuScenes("v1.0-mini", str(root), verbose=False)


@pytest.fixture(scope="module")
def nusc(make_log, write):
    return load(write("nuscenes", *(make_log(seed=seed) for seed in range(3))))


def counted_points(nusc):
    """Every box's `num_lidar_pts`, each checked against the devkit's own count."""
    for sample in nusc.sample:
        path, boxes, _ = nusc.get_sample_data(sample["data"]["LIDAR_TOP"])
        points = LidarPointCloud.from_file(path).points[:3]
        for box in boxes:
            count = nusc.get("sample_annotation", box.token)["num_lidar_pts"]
            assert type(count) is int and count == points_in_box(box, points).sum()
            yield count


def test_tables(nusc):
    assert [scene["name"] for scene in nusc.scene] == ["scene-0061", "scene-0103", "scene-0916"]
    assert nusc.scene[0]["description"] == "ring-road, synthetic"
    assert sorted(nusc.lidarseg_idx2name_mapping) == list(range(32))
    assert (np.diff([sample["timestamp"] for sample in nusc.sample]) > 0).all()
    assert all(len(sample["data"]) == 7 for sample in nusc.sample)
    for table in nusc.table_names:
        rows = getattr(nusc, table)
        assert len({row["token"] for row in rows}) == len(rows)
        for row in (row for row in rows if row.get("next")):
            assert nusc.get(table, row["next"])["prev"] == row["token"]
    speed_m_s = np.linalg.norm(nusc.box_velocity(nusc.instance[0]["first_annotation_token"]))
    assert speed_m_s == pytest.approx(8.0)


def test_front_camera_sees_the_car_ahead(nusc):
    path, boxes, _ = nusc.get_sample_data(nusc.sample[0]["data"]["CAM_FRONT"])
    with Image.open(path) as image:
        assert image.size == (1600, 900)
    np.testing.assert_allclose([box.center for box in boxes], [[0, 0.6, 10.4]], atol=1e-6)


def test_point_counts(nusc):
    assert min(counted_points(nusc)) > 0


def test_point_counts_with_points_exactly_on_faces(make_log, write):
    log = make_log(frames=1)
    scan = log.frames[0].scan()
    scan = replace(scan, points_m=np.round(scan.points_m))
    world_from_lidar = log.frames[0].world_from_lidar
    box = Box("block", 17, world_from_lidar @ pose((30, 0, -5)), np.array([2.0, 10.0, 6.0]))
    frame = replace(log.frames[0], load=lambda labels: scan, boxes=(box,))
    inside = (np.abs(scan.points_m - (30, 0, -5)) <= (1, 5, 3)).all(axis=1).sum()
    assert [*counted_points(load(write("nuscenes", replace(log, frames=(frame,)))))] == [inside]


def test_point_counts_of_a_real_scene(sample_data, write):
    log = NuScenesSource(sample_data / "nuscenes").read("scene-0061")
    assert sum(counted_points(load(write("nuscenes", replace(log, frames=log.frames[:3]))))) > 1000


@pytest.mark.filterwarnings("ignore::DeprecationWarning:nuscenes")
@pytest.mark.parametrize("labels", ["show_lidarseg", "show_panoptic"])
def test_labelled_sample_is_drawn(nusc, tmp_path, labels):
    picture = tmp_path / "sample.png"
    token = nusc.sample[1]["data"]["LIDAR_TOP"]
    nusc.render_sample_data(token, out_path=str(picture), verbose=False, **{labels: True})
    assert picture.stat().st_size > 10_000


@pytest.mark.parametrize("split", ["mini_val", "all"])
def test_boxes_score_perfectly_as_their_own_predictions(nusc, tmp_path, split):
    samples = nusc.sample[3:] if split == "mini_val" else nusc.sample
    results = {sample["token"]: [] for sample in samples}
    for row in (nusc.get("sample_annotation", token) for s in samples for token in s["anns"]):
        results[row["sample_token"]].append(
            {
                **row,
                "velocity": nusc.box_velocity(row["token"])[:2].tolist(),
                "detection_name": category_to_detection_name(row["category_name"]),
                "detection_score": 1.0,
                "attribute_name": nusc.get("attribute", row["attribute_tokens"][0])["name"],
            }
        )
    file = tmp_path / "results.json"
    file.write_text(json.dumps({"meta": {}, "results": results}))
    config = config_factory("detection_cvpr_2019")
    metrics, _ = DetectionEval(nusc, config, str(file), split, str(tmp_path), False).evaluate()
    for name in ("car", "pedestrian"):
        assert metrics.mean_dist_aps[name] == pytest.approx(1.0)
        assert metrics.get_label_tp(name, "attr_err") == 0


def test_labels_score_perfectly_as_their_own_predictions(nusc, tmp_path):
    folder = tmp_path / "lidarseg/mini_val"
    folder.mkdir(parents=True)
    for row in nusc.lidarseg:
        labels = np.fromfile(f"{nusc.dataroot}/{row['filename']}", np.uint8)
        coarse = LidarsegClassMapper(nusc).convert_label(labels).clip(1).astype(np.uint8)
        coarse.tofile(folder / f"{row['token']}_lidarseg.bin")
    assert LidarSegEval(nusc, str(tmp_path), "mini_val").evaluate()["miou"] == 1.0


@pytest.mark.parametrize("labelled", [(), (1,)])
def test_loads_with_few_or_no_labels(make_log, write, labelled):
    log = make_log()
    frames = tuple(replace(f, labelled=f.number in labelled, boxes=()) for f in log.frames)
    root = write("nuscenes", replace(log, frames=frames))
    assert len(getattr(load(root), "lidarseg", ())) == (len(frames) if labelled else 0)
    assert (root / "lidarseg").exists() == bool(labelled)


@pytest.fixture(scope="module")
def partly_labelled(make_log, write):
    """One frame of the first scene has labels, and none of the second."""
    log = make_log()
    logs = (
        replace(log, frames=tuple(replace(f, labelled=f.number == only) for f in log.frames))
        for only in (1, None)
    )
    return write("nuscenes", *logs)


def test_unlabelled_samples_are_ignored_by_others_and_unlabelled_for_us(partly_labelled):
    nusc, source = load(partly_labelled), NuScenesSource(partly_labelled)
    labelled = [frame.labelled for name in source.scenes() for frame in source.read(name).frames]
    assert labelled == [False, True, False, False, False, False]
    for sample, has_labels in zip(nusc.sample, labelled, strict=True):
        token = sample["data"]["LIDAR_TOP"]
        points = LidarPointCloud.from_file(nusc.get_sample_data_path(token)).nbr_points()
        lidarseg = np.fromfile(partly_labelled / nusc.get("lidarseg", token)["filename"], "u1")
        panoptic = np.load(partly_labelled / nusc.get("panoptic", token)["filename"])["data"]
        assert len(lidarseg) == len(panoptic) == points
        assert LidarsegClassMapper(nusc).convert_label(lidarseg).any() == has_labels
        assert panoptic.any() == has_labels


def test_mmdet3d_converts_a_partly_labelled_dataset(partly_labelled, tmp_path):
    package = pytest.importorskip("mmdet3d").__path__[0]
    importlib.import_module("simgen.benchmarks.perception.plugin")  # for want of compiled mmcv
    converter = runpy.run_path(f"{package}/.mim/tools/dataset_converters/nuscenes_converter.py")
    root = shutil.copytree(partly_labelled, tmp_path / "copy")
    converter["create_nuscenes_infos"](str(root), "our", version="v1.0-mini")
    infos = [i for file in root.glob("*.pkl") for i in pickle.loads(file.read_bytes())["infos"]]
    assert [Path(info["pts_semantic_mask_path"]).is_file() for info in infos] == 6 * [True]


def test_write_returns_instance_tokens(make_log, tmp_path):
    writer = NuScenesWriter(tmp_path, 1)
    tokens = writer.write(0, make_log())
    writer.finish()
    nusc = load(tmp_path)
    category = nusc.get("category", nusc.get("instance", tokens["waiting"])["category_token"])
    assert (len(tokens), category["name"]) == (3, "human.pedestrian.adult")
