"""Muon (Jordan et al. 2024), which gets a small network further than AdamW in the same time.

torch's own takes no convolutions, and works in bfloat16, which most CPUs can only emulate.
"""

from typing import Any

import torch
from mmdet3d.registry import OPTIMIZERS
from torch import Tensor

_MOMENTUM = 0.9
_NARROWEST = 8  # a narrower matrix is an output layer, whose few rows differ too much in scale
_ADAM_SIZE = 0.2  # the usual root mean square of AdamW's steps, so that one rate suits both
_MIN_EIGENVALUE = 1e-5  # of the largest squared singular value: smaller ones are not raised to 1


@OPTIMIZERS.register_module()
class OrthogonalAdamW(torch.optim.AdamW):
    """Matrices step along their orthogonalised momentum. All else is left to AdamW."""

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        for group in self.param_groups:
            for weight in group["params"]:
                if weight.grad is None or min(_as_matrix(weight).shape) < _NARROWEST:
                    continue
                if not (state := self.state[weight]):  # AdamW loads no state without a `step`
                    state |= {"step": torch.zeros(()), "exp_avg": torch.zeros_like(weight)}
                momentum = state["exp_avg"].lerp_(weight.grad, 1 - _MOMENTUM)
                update = orthogonalised(_as_matrix(weight.grad.lerp_(momentum, _MOMENTUM)))
                size = group["lr"] * _ADAM_SIZE * max(update.shape) ** 0.5
                weight.mul_(1 - group["lr"] * group["weight_decay"])
                weight.sub_(update.reshape(weight.shape), alpha=size)
                weight.grad = None
        return super().step(closure)


def orthogonalised(matrix: Tensor) -> Tensor:
    """The matrix with the same singular vectors, and singular values of 1."""
    if matrix.shape[0] > matrix.shape[1]:
        return orthogonalised(matrix.T).T
    squares, vectors = torch.linalg.eigh(matrix @ matrix.T)
    gains = squares.clamp(min=_MIN_EIGENVALUE * float(squares[-1]) + 1e-30).rsqrt()
    whitening: Tensor = (vectors * gains) @ vectors.T
    return whitening @ matrix


def _as_matrix(weight: Tensor) -> Tensor:
    """Sparse convolutions have their outputs last, and all other layers first."""
    return weight.flatten(end_dim=-2) if weight.ndim == 5 else weight.reshape(len(weight), -1)
