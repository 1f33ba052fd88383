"""Helps CenterPoint in a short training. The network itself stays mmdet3d's."""

from typing import Any

from mmdet3d.registry import HOOKS
from mmengine.hooks import Hook
from torch import nn


@HOOKS.register_module()
class SmallOutputWeights(Hook):
    """Starts the outputs near their biases. mmdet3d starts them large, and allows no `init_cfg`."""

    def before_train(self, runner: Any) -> None:
        if runner.iter == 0:
            for task in runner.model.pts_bbox_head.task_heads:
                for name in task.heads:
                    nn.init.normal_(getattr(task, name)[-1].weight, std=0.01)
