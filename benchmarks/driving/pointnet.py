"""PointNet++, from a cloud to four waypoints. It is small, so that a CPU trains it in a minute."""

from itertools import pairwise

import torch
from torch import Tensor, nn

from simgen.scenario.ego import WAYPOINTS_M

from .grouping import grouped

_UNIT_M = 10.0


def _layers(*widths: int) -> nn.Sequential:
    steps = (
        (nn.Linear(a, b, bias=False), nn.BatchNorm1d(b), nn.ReLU(True)) for a, b in pairwise(widths)
    )
    return nn.Sequential(*(layer for step in steps for layer in step))


def _pooled(layers: nn.Module, members: Tensor) -> Tensor:
    """(..., K, A) features of each group's members to (..., B) of the group."""
    each: Tensor = layers(members.flatten(0, -2))
    return each.view(*members.shape[:-1], -1).max(dim=-2).values


class _SetAbstraction(nn.Module):
    """Fewer points, each with the features of its surroundings."""

    def __init__(
        self, centres: int, members: int, radius_m: float, widths: tuple[int, ...]
    ) -> None:
        super().__init__()
        self._grouping, self._radius_m = (centres, members, radius_m), radius_m
        self.layers = _layers(3 + widths[0], *widths[1:])

    def forward(self, points_m: Tensor, features: Tensor) -> tuple[Tensor, Tensor]:
        groups = torch.from_numpy(grouped(points_m.numpy(), *self._grouping))
        rows = (groups + points_m.shape[1] * torch.arange(len(groups))[:, None, None]).flatten()
        members_m, features = (
            each.flatten(0, 1).index_select(0, rows).unflatten(0, groups.shape)
            for each in (points_m, features)
        )
        offsets = (members_m - members_m[:, :, :1]) / self._radius_m
        return members_m[:, :, 0], _pooled(self.layers, torch.cat([offsets, features], dim=-1))


class PointNet(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.fine = _SetAbstraction(64, 8, 2.5, (3, 32, 32))
        self.coarse = _SetAbstraction(16, 8, 8.0, (32, 64, 64))
        self.whole = _layers(3 + 64, 128)
        self.head = nn.Sequential(_layers(128, 128, 64, 32), nn.Linear(32, 2 * len(WAYPOINTS_M)))
        self._straight_m = torch.tensor([[ahead_m, 0.0] for ahead_m in WAYPOINTS_M.tolist()])

    def forward(self, points_m: Tensor) -> Tensor:
        """(B, N, 3) in the ego's frame to (B, 4, 2), forward and left."""
        points_m, features = self.coarse(*self.fine(points_m, points_m / _UNIT_M))
        whole = _pooled(self.whole, torch.cat([points_m / _UNIT_M, features], dim=-1))
        bends_m: Tensor = self.head(whole)
        return self._straight_m + bends_m.view(len(points_m), -1, 2)
