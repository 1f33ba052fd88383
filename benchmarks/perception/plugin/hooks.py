"""Initialisation for a short training. The networks themselves stay mmdet3d's."""

from typing import Any

import torch
from mmdet3d.registry import HOOKS
from mmengine.hooks import Hook
from torch import nn

# A pillar's point is x, y, z, intensity and ring, then its offsets from their mean and the centre.
_SPREADS = (0.003, 0.003, 0, 2, 0.3, 0.5, 0.5, 0.5, 1, 1, 0)  # about one over each input's size
_Z, _ABOVE_CENTRE = 2, 10
_LEVELS_M = (-2.2, 0.5)  # from below the road to above a car, seen from a sensor on a roof
_GAIN = 8  # a batch norm follows, so this only makes the optimiser's steps count for less


@HOOKS.register_module()
class SmallOutputWeights(Hook):
    """Starts the outputs near their biases. mmdet3d starts them large, and allows no `init_cfg`."""

    def before_train(self, runner: Any) -> None:
        if runner.iter == 0:
            for task in runner.model.pts_bbox_head.task_heads:
                for name in task.heads:
                    nn.init.normal_(getattr(task, name)[-1].weight, std=0.01)


@HOOKS.register_module()
class PillarHeights(Hook):
    """Starts each channel of the pillar encoder as the height of a pillar's top or bottom.

    With random weights, x and y drown all else. And a pillar is padded with zeros, which win the
    maximum over whatever lies below the sensor, as cars do.
    """

    def before_train(self, runner: Any) -> None:
        if runner.iter == 0:
            encoder = runner.model.pts_voxel_encoder
            stored = encoder.pfn_layers[0].linear.weight.data
            weight = torch.randn(stored.shape) * torch.tensor(_SPREADS)
            sign = torch.where(torch.arange(len(weight)) % 4 < 3, 1, -1)
            # The two heights differ by a constant, which a point has and the padding lacks.
            level_m = torch.linspace(*_LEVELS_M, len(weight))
            weight[:, _ABOVE_CENTRE] = sign * level_m / encoder.z_offset
            weight[:, _Z] = sign - weight[:, _ABOVE_CENTRE]
            stored.copy_(_GAIN * weight)


@HOOKS.register_module()
class QuickStatistics(Hook):
    """Raises batch norms' momentum. mmdet3d's average over 100 steps, and start from a guess."""

    def __init__(self, momentum: float) -> None:
        self._momentum = momentum

    def before_train(self, runner: Any) -> None:
        for module in runner.model.modules():
            if isinstance(module, nn.BatchNorm1d | nn.BatchNorm2d):
                module.momentum = self._momentum
