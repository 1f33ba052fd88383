"""The manual's configs train with mmdet3d's own datasets and loaders."""

import re
from pathlib import Path

import numpy as np
import pytest

import simgen

pytest.importorskip("mmdet3d")

import mmdet3d
from mmengine import Config
from mmengine.runner import Runner

MANUAL = Path(__file__).parents[3] / "docs" / "training.md"


@pytest.fixture
def runner_on(cli, generated):
    def runner_on(format, smaller):
        Path("out").mkdir()
        generated(format).rename("out/demo")
        assert cli("infos", "out/demo").status == 0
        blocks = re.findall(r"```python\n(.*?)```", MANUAL.read_text(), re.DOTALL)
        Path("configs").symlink_to(Path(mmdet3d.__file__).parent / ".mim" / "configs")
        Path("mine.py").write_text(next(block for block in blocks if f"{format}_infos" in block))
        config = Config.fromfile("mine.py")
        brief = {"batch_size": 2, "num_workers": 0, "persistent_workers": False}
        config.merge_from_dict({"train_dataloader": brief, "train_cfg.max_epochs": 1} | smaller)
        config.work_dir, config.default_hooks.checkpoint = "work", None
        return Runner.from_cfg(config)

    return runner_on


def assert_trains(runner):
    runner.train()
    assert runner.iter > 0 and np.isfinite(runner.message_hub.get_scalar("train/loss").current())


def test_centerpoint_on_nuscenes(runner_on):
    smaller = {
        "model.pts_backbone": {"out_channels": [8, 8, 8], "layer_nums": [0, 0, 0]},
        "model.pts_neck": {"in_channels": [8, 8, 8], "out_channels": [8, 8, 8]},
        "model.pts_bbox_head": {"in_channels": 24, "share_conv_channel": 8},
        "model.pts_bbox_head.separate_head.head_conv": 8,
    }
    runner = runner_on("nuscenes", smaller)
    assert_trains(runner)
    info = runner.train_dataloader.dataset.get_data_info(1)
    boxes, frames = info["ann_info"]["gt_bboxes_3d"], simgen.open_log("out/demo").frames

    from nuscenes import NuScenes

    tables = NuScenes("v1.0-mini", "out/demo", verbose=False)
    _, (car, _), _ = tables.get_sample_data(tables.sample[1]["data"]["LIDAR_TOP"])
    expected = [*car.center, *car.wlh[[1, 0, 2]], car.orientation.yaw_pitch_roll[0]]
    (found,) = np.c_[boxes.gravity_center, boxes.dims, boxes.yaw]  # the unseen car is left out
    assert found == pytest.approx(expected, abs=1e-4)
    shift_m = frames[2].boxes[0].world_from_box[:3, 3] - frames[0].boxes[0].world_from_box[:3, 3]
    forward, left, _ = shift_m @ frames[1].world_from_lidar[:3, :3]  # in one second
    assert boxes.tensor[0, 7:].tolist() == pytest.approx([-left, forward], abs=1e-4)


def test_cylinder3d_on_semantickitti(runner_on):
    smaller = {"model.backbone.base_channels": 4, "model.decode_head.channels": 16}
    runner = runner_on("semantickitti", smaller)
    assert_trains(runner)
    dataset = runner.train_dataloader.dataset
    labels = dataset[0]["data_samples"].gt_pts_seg.pts_semantic_mask.unique().tolist()
    assert [dataset.metainfo["classes"][label] for label in labels] == ["car", "road", "building"]
