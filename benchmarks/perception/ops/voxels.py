"""Points into voxels. As in mmcv, results go into tensors that the caller gives."""

import numpy as np
import torch
from torch import Tensor

from simgen.arrays import Floats, Ints
from simgen.jit import kernel

__all__ = [
    "dynamic_point_to_voxel_backward",
    "dynamic_point_to_voxel_forward",
    "dynamic_voxelize_forward",
    "hard_voxelize_forward",
]


def dynamic_voxelize_forward(
    points: Tensor, voxel_m: Tensor, bounds_m: Tensor, cells: Tensor, NDim: int = 3
) -> None:
    """Each point's cell as z, y, x, or -1 for a point out of bounds."""
    shape = ((bounds_m[3:] - bounds_m[:3]) / voxel_m).round()
    cell = ((points[:, :3] - bounds_m[:3]) / voxel_m).floor()
    inside = ((cell >= 0) & (cell < shape)).all(dim=1, keepdim=True)
    cells.copy_(torch.where(inside, cell.flip(1), -1))


def hard_voxelize_forward(
    points: Tensor,
    voxel_m: Tensor,
    bounds_m: Tensor,
    voxels: Tensor,
    voxel_cells: Tensor,
    counts: Tensor,
    voxel_count: Tensor,
    max_points: int,
    max_voxels: int,
    NDim: int = 3,
    deterministic: bool = True,
) -> None:
    """The first `max_points` points of each of the first `max_voxels` voxels that they meet."""
    cells = torch.empty(len(points), 3, dtype=torch.int32)
    dynamic_voxelize_forward(points, voxel_m, bounds_m, cells)
    voxel, distinct = _distinct(cells.numpy())
    outputs = voxels.numpy(), voxel_cells.numpy(), counts.numpy()
    voxel_count.fill_(_fill(points.detach().contiguous().numpy(), voxel, distinct, *outputs))


def dynamic_point_to_voxel_forward(
    features: Tensor, cells: Tensor, reduction: str
) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """The voxels' features and cells, each point's voxel or -1, and each voxel's point count."""
    voxel, distinct = _distinct(cells.numpy())
    counts = torch.from_numpy(np.bincount(voxel + 1, minlength=1)[1:]).int()
    largest = reduction == "max"
    reduced = features.new_full((len(distinct), features.shape[1]), -np.inf if largest else 0)
    _reduce(features.detach().numpy(), voxel, largest, reduced.numpy())
    if reduction == "mean":
        reduced /= counts[:, None]
    return reduced, torch.from_numpy(distinct), torch.from_numpy(voxel), counts


def dynamic_point_to_voxel_backward(
    of_features: Tensor,
    of_reduced: Tensor,
    features: Tensor,
    reduced: Tensor,
    voxel: Tensor,
    counts: Tensor,
    reduction: str,
) -> None:
    if reduction == "max":
        tensors = features, reduced, voxel, of_reduced.clone(), of_features
        _to_first_largest(*(tensor.detach().numpy() for tensor in tensors))
        return
    shared = of_reduced / counts[:, None] if reduction == "mean" else of_reduced
    of_features[voxel >= 0] = shared[voxel[voxel >= 0]]


def _distinct(cells: Ints) -> tuple[Ints, Ints]:
    """Each of (N, 3) cells' row among the distinct ones, or -1 if it is negative; and those."""
    first, second, third = cells.T.astype(np.int64)
    inside = (first | second | third) >= 0
    keys, rows = np.unique((first << 42 | second << 21 | third)[inside], return_inverse=True)
    voxel = np.full(len(cells), -1, np.int32)
    voxel[inside] = rows
    return voxel, (keys[:, None] >> (42, 21, 0) & (1 << 21) - 1).astype(cells.dtype)


@kernel
def _fill(
    points: Floats, voxel: Ints, distinct: Ints, voxels: Floats, cells: Ints, counts: Ints
) -> int:
    slots, used = np.full(len(distinct), -1), 0
    for point, own in enumerate(voxel):
        if own < 0:
            continue
        if slots[own] < 0 and used < len(voxels):
            slots[own], cells[used] = used, distinct[own]
            used += 1
        slot = slots[own]
        if slot >= 0 and counts[slot] < voxels.shape[1]:
            for channel in range(points.shape[1]):
                voxels[slot, counts[slot], channel] = points[point, channel]
            counts[slot] += 1
    return used


@kernel
def _reduce(features: Floats, voxel: Ints, largest: bool, reduced: Floats) -> None:
    for point, own in enumerate(voxel):
        for channel in range(features.shape[1] if own >= 0 else 0):
            old, new = reduced[own, channel], features[point, channel]
            reduced[own, channel] = max(old, new) if largest else old + new


@kernel
def _to_first_largest(
    features: Floats, reduced: Floats, voxel: Ints, unclaimed: Floats, of_features: Floats
) -> None:
    for point, own in enumerate(voxel):
        for channel in range(features.shape[1] if own >= 0 else 0):
            won = np.float32(features[point, channel] == reduced[own, channel])
            of_features[point, channel] = won * unclaimed[own, channel]
            unclaimed[own, channel] -= of_features[point, channel]
