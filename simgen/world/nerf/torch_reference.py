"""The field in plain torch: the definition that the kernels are tested against, and the CUDA path.

Gradients come from autograd here, and every ray is sampled densely, with no empty-space skipping.
"""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from simgen.arrays import Array, Floats, Ints
from simgen.device import device
from simgen.world.nerf import bricks, density, heads
from simgen.world.nerf.grid import ADAGRAD_FLOOR, PRIME_Y, PRIME_Z
from simgen.world.nerf.space import BRICK


def _tensor(array: Array) -> Tensor:
    return torch.tensor(array, device=device())


def encode(table: Tensor, scales: Floats, points: Tensor) -> Tensor:
    """(N, L, F) trilinear features of (N, 3) points."""
    corners = _tensor(np.array(list(np.ndindex(2, 2, 2))))
    levels = []
    for level, scale in zip(table, scales.tolist(), strict=True):
        scaled = points[:, None] * scale
        i, j, k = (scaled.long() + corners).unbind(-1)
        weight = torch.where(corners == 1, scaled.frac(), 1 - scaled.frac()).prod(-1)
        slot = (i + (j * PRIME_Y ^ k * PRIME_Z)) % len(level)
        levels.append((weight[..., None] * level[slot]).sum(1))
    return torch.stack(levels, 1)


def field_at(table: Tensor, points: Tensor) -> Tensor:
    return density.EMPTY + encode(table, density.SCALES, points).sum((1, 2))


def _brick_at(index: Tensor, points: Tensor) -> Tensor:
    """Each point's brick, or a negative number in empty space and outside the box."""
    size = BRICK * torch.tensor(index.shape, device=index.device)
    inside = ((points > 0.01) & (points < size - 0.01)).all(-1)
    i, j, k = (torch.where(inside[..., None], points, 0).long() // BRICK).unbind(-1)
    return torch.where(inside, index[i, j, k], -1)


def ray_loss(table: Tensor, index: Tensor, rays: Tensor, jitter: Tensor) -> Tensor:
    """The negative log-likelihood of each ray's measured range, weighted and summed."""
    clear_until, opaque_at = rays[:, density.CLEAR_UNTIL, None], rays[:, density.OPAQUE_AT, None]
    numbers = torch.arange(int(clear_until.max().clamp(0) / density.STEP) + 1, device=rays.device)
    along = density.STEP * (numbers + jitter[:, None])
    deeper = opaque_at + density.SOLID_DEPTH * jitter[:, None]
    depth = torch.cat([opaque_at, deeper, clear_until, along], 1)
    points = rays[:, None, :3] + depth[..., None] * rays[:, None, 3:6]
    ends = (_brick_at(index.clamp(0), points[:, :3]) >= 0).all(1, keepdim=True)
    passed = (along < clear_until) & (_brick_at(index, points[:, 3:]) >= 0)
    ray, sample = torch.cat([ends, ends, ends & (clear_until > 0), passed], 1).nonzero().T
    field, opaque = field_at(table, points[ray, sample]), (sample < 2).float()
    # Summed along a ray, these are minus the logs of its transmittance and of its end's opacity.
    loss = functional.binary_cross_entropy_with_logits(field, opaque, reduction="none")
    matters = (field.sigmoid() - opaque).abs() >= density.NEGLIGIBLE
    return torch.sum(loss * rays[ray, density.WEIGHT] * matters)


def predict(table: Tensor, weights: Tensor, points: Tensor, view: Tensor) -> Tensor:
    """(N, outputs) before any sigmoid, softmax or gain."""

    def with_bias(units: Tensor) -> Tensor:
        padded = functional.pad(units, (0, heads.WIDTH - 1 - units.shape[1]))
        return functional.pad(padded, (0, 1), value=1.0)

    inputs = with_bias(torch.cat([encode(table, heads.SCALES, points).flatten(1), view], 1))
    return with_bias((inputs @ weights[: heads.WIDTH - 1].T).relu()) @ weights[heads.WIDTH :].T


def heads_loss(outputs: Tensor, targets: Tensor) -> Tensor:
    (intensity, drop, number), known = targets.nan_to_num().T, targets.isfinite()
    scaled = intensity / heads.INTENSITY_GAIN
    losses = (
        functional.huber_loss(outputs[:, heads.INTENSITY], scaled, reduction="none", delta=2.0),
        functional.binary_cross_entropy_with_logits(outputs[:, heads.DROP], drop, reduction="none"),
        functional.cross_entropy(outputs[:, heads.CLASSES :], number.long(), reduction="none"),
    )
    return (torch.stack(losses, 1) * known).sum()


def render(table: Tensor, index: Tensor, origins: Tensor, directions: Tensor, far: float) -> Tensor:
    """(N,) median depths, straight from the hash grid, as `Bricks.march` gives them."""
    depth = bricks.STEP * torch.arange(1, int(far / bricks.STEP) + 1, device=table.device)
    points = origins[:, None] + depth[:, None] * directions[:, None]
    sampled = _brick_at(index, points) >= 0
    field = torch.full(sampled.shape, bricks.OUTSIDE, device=table.device)
    field[sampled] = field_at(table, points[sampled])
    before = functional.pad(field[:, :-1], (1, 0), value=bricks.OUTSIDE)
    optical = bricks.STEP / density.STEP * functional.softplus(field) * (field > bricks.MIN_FIELD)
    spent = optical.cumsum(1) - optical > bricks.MEDIAN_OPTICAL_DEPTH
    going = ((field > 0) | (spent & (field < before))).cumsum(1) == 0
    last = going.sum(1, keepdim=True).clamp(max=len(depth) - 1)
    end, before_end = field.gather(1, last)[:, 0], before.gather(1, last)[:, 0]
    surface = depth[last[:, 0]] - bricks.STEP * end / (end - before_end)
    foliage = depth[torch.where(going, field, bricks.OUTSIDE).argmax(1)]
    foliage = torch.where(
        (optical * going).sum(1) > bricks.MEDIAN_OPTICAL_DEPTH, foliage, torch.inf
    )
    return torch.where(end > 0, surface, foliage)


class _Adagrad:
    def __init__(self, table: Floats, rate: float) -> None:
        self.table, self._rate = _tensor(table).requires_grad_(), rate
        self._squares = torch.zeros_like(self.table[..., :1])

    def step(self, gradient: Tensor, lr_scale: float) -> None:
        self._squares += gradient.square().sum(-1, keepdim=True)
        self.table.data -= lr_scale * self._rate * gradient / (self._squares + ADAGRAD_FLOOR).sqrt()


class TorchDensityTrainer:
    def __init__(self, table: Floats, index: Ints, rate: float) -> None:
        self._adagrad, self._index = _Adagrad(table, rate), _tensor(index)

    @property
    def table(self) -> Floats:
        return self._adagrad.table.numpy(force=True)

    def step(self, rays: Floats, jitter: Floats, lr_scale: float) -> None:
        table = self._adagrad.table
        loss = ray_loss(table, self._index, _tensor(rays), _tensor(jitter))
        self._adagrad.step(torch.autograd.grad(loss, table)[0], lr_scale)


class TorchHeadsTrainer:
    def __init__(self, untrained: heads.Heads, rate: float) -> None:
        self._weights = untrained.weights.copy()
        self._adagrad, self._adam = _Adagrad(untrained.table, rate), heads.Adam(self._weights)

    @property
    def trained(self) -> heads.Heads:
        return heads.Heads(self._adagrad.table.numpy(force=True), self._weights)

    def step(self, points: Floats, view: Floats, targets: Floats, lr_scale: float) -> None:
        table, weights = self._adagrad.table, _tensor(self._weights).requires_grad_()
        loss = heads_loss(predict(table, weights, _tensor(points), _tensor(view)), _tensor(targets))
        by_table, by_weights = torch.autograd.grad(loss, (table, weights))
        self._adagrad.step(by_table, lr_scale)
        self._adam.step(by_weights.numpy(force=True) / len(points), lr_scale)
