"""Each model's part of an mmdet3d config: as mmdet3d ships it, or cut down for a CPU."""

import math
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from .classes import ClassSet

Node = dict[str, Any]
_CYLINDER3D = "cylinder3d/cylinder3d_4xb4-3x_semantickitti.py"
_CENTERPOINT = "centerpoint/centerpoint_pillar02_second_secfpn_8xb4-cyclic-20e_nus-3d.py"


@dataclass(frozen=True)
class Setup:
    stock: Any  # the config that gives the augmentation, and on a GPU the schedule
    model: Node
    point_columns: int
    cpu_batch: int
    cpu_rate: float
    before_augmentation: list[Node] = field(default_factory=list)  # the stock flips and rotations
    after_augmentation: list[Node] = field(default_factory=list)
    hooks: list[Node] = field(default_factory=list)


def cylinder3d(classes: ClassSet, rings: int, reduced: bool) -> Setup:
    changes: Node = {
        "decode_head.num_classes": classes.ignored,
        "decode_head.ignore_index": classes.ignored,
    }
    if reduced:
        grid, width = [120, 120, 20], 8
        bounds = [0, -math.pi, -3, 50, math.pi, 3]
        changes |= {
            "data_preprocessor.voxel_layer.grid_shape": grid,
            "data_preprocessor.voxel_layer.point_cloud_range": bounds,
            "voxel_encoder.grid_shape": grid,
            "voxel_encoder.point_cloud_range": bounds,
            "voxel_encoder.feat_channels": [32, 32],
            "backbone.grid_size": grid,
            "backbone.base_channels": width,
            "backbone.backbone_depth": 2,
            "decode_head.channels": 4 * width,
        }
    stock = _stock(_CYLINDER3D, changes)
    crop = [{"type": "RandomSector", "share": 0.25}] if reduced else []
    return Setup(stock, stock.model, 4, cpu_batch=2, cpu_rate=8e-3, before_augmentation=crop)


def rangenet(classes: ClassSet, rings: int, reduced: bool) -> Setup:
    model: Node = {
        "type": "RangeNet",
        "data_preprocessor": {"type": "Det3DDataPreprocessor"},
        "num_classes": classes.ignored,
        "image_shape": [rings, 1024 if rings <= 32 else 2048],
        "widths": [32, 64, 128, 256, 512, 1024],  # DarkNet-53
        "blocks": [1, 2, 8, 8, 4],
    }
    if reduced:
        model |= {
            "image_shape": [min(rings, 32), 512],
            "widths": [16, 32, 48, 64],
            "blocks": [1, 1, 2],
            "train_columns": 64,
        }
    # mmdet3d has no config for it, so it borrows that of the other segmentor.
    return Setup(_stock(_CYLINDER3D, {}), model, 5, cpu_batch=4, cpu_rate=8e-3)


def centerpoint(classes: ClassSet, rings: int, reduced: bool) -> Setup:
    changes: Node = {}
    if reduced:
        side = 192
        pillar_m = [102.4 / side, 102.4 / side, 8]  # over the stock range
        changes = {
            "data_preprocessor.voxel_layer.voxel_size": pillar_m,
            "data_preprocessor.voxel_layer.max_num_points": 8,
            "data_preprocessor.voxel_layer.max_voxels": (12000, 12000),
            "pts_voxel_encoder.voxel_size": pillar_m,
            "pts_voxel_encoder.feat_channels": [16],
            "pts_middle_encoder.in_channels": 16,
            "pts_middle_encoder.output_shape": (side, side),
            "pts_backbone.in_channels": 16,
            "pts_backbone.out_channels": [32, 48],
            "pts_backbone.layer_nums": [1, 2],
            "pts_backbone.layer_strides": [2, 2],
            "pts_neck.in_channels": [32, 48],
            "pts_neck.out_channels": [16, 16],
            "pts_neck.upsample_strides": [1, 2],
            "pts_bbox_head.in_channels": 32,
            "pts_bbox_head.share_conv_channel": 32,
            "pts_bbox_head.num_heatmap_convs": 1,
            "pts_bbox_head.common_heads": dict.fromkeys(["reg", "rot", "vel"], (2, 1))
            | {"height": (1, 1), "dim": (3, 1)},
            "pts_bbox_head.separate_head": {"head_conv": 32, "final_kernel": 1},
            "pts_bbox_head.loss_bbox.loss_weight": 0.75,
            "pts_bbox_head.bbox_coder.voxel_size": pillar_m[:2],
            "pts_bbox_head.bbox_coder.out_size_factor": 2,
            "pts_bbox_head.bbox_coder.score_threshold": 0.03,
            "train_cfg.pts": {"grid_size": [side, side, 1], "voxel_size": pillar_m},
            "train_cfg.pts.out_size_factor": 2,
            "train_cfg.pts.min_radius": 1,
            # The centre counts most, since AP is judged by it, and one sweep shows no velocity.
            "train_cfg.pts.code_weights": [1, 1, *[0.3] * 6, 0, 0],
            "test_cfg.pts": {"voxel_size": pillar_m[:2], "score_threshold": 0.03},
            "test_cfg.pts.out_size_factor": 2,
            "test_cfg.pts.nms_type": "circle",  # as good, and it needs no yaw
        }
    stock = _stock(_CENTERPOINT, changes)
    head = stock.model.pts_bbox_head
    head.tasks = [task for task in head.tasks if set(task.class_names) <= set(classes.names)]
    filters = [s for s in stock.train_pipeline if s.type in ("ObjectRangeFilter", "PointShuffle")]
    hooks = [{"type": "SmallOutputWeights"}, {"type": "PillarHeights"}] if reduced else []
    paste = [{"type": "PasteObjects", "count": 10}]
    return Setup(
        stock,
        stock.model,
        5,
        cpu_batch=1,
        cpu_rate=0.02,
        before_augmentation=paste,
        after_augmentation=filters,
        hooks=hooks,
    )


SETUPS = {setup.__name__: setup for setup in (cylinder3d, rangenet, centerpoint)}


def _stock(name: str, model_changes: Node) -> Any:
    from mmengine import Config

    package = find_spec("mmdet3d")  # importing it takes seconds
    assert package is not None and package.origin is not None
    config = Config.fromfile(Path(package.origin).parent / ".mim" / "configs" / name)
    for key, value in model_changes.items():
        config.merge_from_dict({f"model.{key}": value})
    return config
