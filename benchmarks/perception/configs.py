"""A row's whole mmdet3d config. Rows differ in their frames and in nothing else."""

from collections.abc import Sequence
from pprint import pformat
from typing import Any

from .budgets import Budget
from .classes import ClassSet
from .models import Node, Setup

FRAMES_FILE = "frames.json"  # in the folder where the config runs
PRETRAINING_SHARE = 0.7  # of the steps, in a row that has both kinds of data
_AUGMENTATIONS = ("RandomFlip3D", "GlobalRotScaleTrans")
_CHECKPOINTS = 20
_WARM_UP_SHARE = 0.05
_SETTLING_STEPS = 500  # after which the stock batch norms have forgotten how they started


def stage_steps(parts: Sequence[str], steps: int) -> list[int]:
    first = round(PRETRAINING_SHARE * steps)
    return [steps] if len(parts) == 1 else [first, steps - first]


def config_text(
    setup: Setup, classes: ClassSet, budget: Budget, steps: int, parts: Sequence[str], seed: int
) -> str:
    """`parts` name the lists of `FRAMES_FILE` to train on, one after the other."""
    from mmengine import Config

    load = {"type": "LoadSimgenFrame", "classes": classes.name, "use_dim": setup.point_columns}
    truth = ["gt_bboxes_3d", "gt_labels_3d"] if classes.boxes else ["pts_semantic_mask"]
    augment = [step for step in setup.stock.train_pipeline if step.type in _AUGMENTATIONS]
    pipeline = [
        load,
        *setup.before_augmentation,
        *augment,
        *setup.after_augmentation,
        _pack("points", *truth),
    ]
    batch = setup.stock.train_dataloader.batch_size if budget.stock else setup.cpu_batch
    config = {
        "default_scope": "mmdet3d",
        "custom_imports": {"imports": [f"{__package__}.plugin"]},
        "work_dir": ".",
        "randomness": {"seed": seed},
        "model": setup.model,
        "train_dataloader": {
            "batch_size": batch,
            "num_workers": 4 if budget.stock else 0,
            "sampler": {
                "type": "StagedSampler",
                "samples": [batch * count for count in stage_steps(parts, steps)],
            },
            "dataset": {
                "type": "SimgenDataset",
                "ann_file": FRAMES_FILE,
                "parts": list(parts),
                "pipeline": pipeline,
            },
        },
        "test_pipeline": [load, _pack("points")],
        "train_cfg": {"type": "IterBasedTrainLoop", "max_iters": steps},
        **(_stock_schedule(setup.stock, steps) if budget.stock else _short_schedule(setup, steps)),
        "default_hooks": {
            "logger": {"type": "LoggerHook", "interval": 100, "log_metric_by_epoch": False},
            "checkpoint": {
                "type": "CheckpointHook",
                "by_epoch": False,
                "interval": max(5, steps // _CHECKPOINTS),
                "max_keep_ckpts": 2,
            },
        },
        "custom_hooks": [*setup.hooks, *_batch_norm_hooks(steps)],
        "log_processor": {"by_epoch": False},
    }
    plain = Config(config).to_dict().items()
    return "".join(f"{key} = {pformat(value, compact=True, width=100)}\n" for key, value in plain)


def _pack(*keys: str) -> Node:
    return {"type": "Pack3DDetInputs", "keys": list(keys)}


def _batch_norm_hooks(steps: int) -> list[Node]:
    return [{"type": "QuickStatistics", "momentum": 0.5}] if steps < _SETTLING_STEPS else []


def _stock_schedule(stock: Any, steps: int) -> Node:
    """Epochs become shares of the steps, since rows have different numbers of frames."""

    def scaled(epochs: int) -> int:
        return round(epochs * steps / int(stock.train_cfg.max_epochs))

    def in_steps(scheduler: Node) -> Node:
        if not scheduler["by_epoch"]:
            return scheduler
        changed = {k: v for k, v in scheduler.items() if k != "convert_to_iter_based"}
        changed |= {k: scaled(v) for k, v in scheduler.items() if k in ("begin", "end", "T_max")}
        if "milestones" in scheduler:
            changed["milestones"] = list(map(scaled, scheduler["milestones"]))
        return changed | {"by_epoch": False}

    schedulers = list(map(in_steps, stock.param_scheduler))
    return {"optim_wrapper": stock.optim_wrapper, "param_scheduler": schedulers}


def _short_schedule(setup: Setup, steps: int) -> Node:
    warm = max(2, round(_WARM_UP_SHARE * steps))
    optimiser = {"type": "OrthogonalAdamW", "lr": setup.cpu_rate}
    optimiser |= {"betas": (0.9, 0.99), "fused": True}
    return {
        "optim_wrapper": {"type": "OptimWrapper", "optimizer": optimiser},
        "param_scheduler": [
            {"type": "LinearLR", "start_factor": 0.05, "end": warm, "by_epoch": False},
            {"type": "PolyLR", "power": 1.0, "begin": warm, "end": steps, "by_epoch": False},
        ],
    }
