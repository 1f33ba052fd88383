"""Sparse 3D convolution: for each kernel offset, gather the rows, multiply, and add them back.

`pairs` is (K, 2, N): the input and the output row of each pair, for each of K kernel offsets.
`counts` is (K,): how many pairs each offset has. mmcv keeps both for the layers that share a key.
"""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from simgen.arrays import Array, Floats, Ints
from simgen.jit import inlined, kernel

__all__ = ["get_indice_pairs_3d_forward", "indice_conv_backward", "indice_conv_forward"]

_CHUNK = 128  # rows multiplied at once: few enough to stay in the processor's nearest cache
Triple = Sequence[int]


def get_indice_pairs_3d_forward(
    indices: Tensor,
    batch_size: int,
    out_shape: Triple,
    in_shape: Triple,
    size: Triple,
    stride: Triple,
    padding: Triple,
    dilation: Triple,
    out_padding: Triple,
    submanifold: int,
    transposed: int,
) -> tuple[Tensor, Tensor, Tensor]:
    """From (N, 4) active sites, batch first: the output's sites, `pairs` and `counts`."""
    if transposed:
        raise NotImplementedError("simgen has no stand-in for transposed sparse convolution.")
    if submanifold:  # as in mmcv, whatever the layer states
        stride, padding = (1, 1, 1), [length // 2 for length in size]
    axes = zip(in_shape, out_shape, size, stride, padding, dilation, strict=True)
    x, y, z = (_reached(*axis) for axis in axes)
    sites, grid = _array(indices), np.zeros((batch_size, *out_shape), np.int32)
    if submanifold:
        grid[tuple(sites.T)] = np.arange(1, len(sites) + 1)
    made, pairs, counts = _pair(sites, x, y, z, grid, not submanifold)
    out_sites = indices if submanifold else torch.from_numpy(made)
    return out_sites, torch.from_numpy(pairs), torch.from_numpy(counts)


def indice_conv_forward(
    features: Tensor,
    filters: Tensor,
    pairs: Tensor,
    counts: Tensor,
    out_rows: int,
    inverse: int,
    submanifold: int,
) -> Tensor:
    out = features.new_zeros(out_rows, filters.shape[-1])
    weights = _array(filters.flatten(end_dim=-3))
    _forward(_array(features), weights, pairs.numpy(), counts.numpy(), inverse, out.numpy())
    return out


def indice_conv_backward(
    features: Tensor,
    filters: Tensor,
    out_gradient: Tensor,
    pairs: Tensor,
    counts: Tensor,
    inverse: int,
    submanifold: int,
) -> tuple[Tensor, Tensor]:
    # Cylinder3D shares pairs between kernels of different sizes. mmcv then uses the first K
    # filters alone, and so do these loops.
    weights = _array(filters.flatten(end_dim=-3))
    arrays = _array(features), weights, _array(out_gradient), pairs.numpy(), counts.numpy()
    of_features, of_weights = _backward(*arrays, inverse)
    return torch.from_numpy(of_features), torch.from_numpy(of_weights).view(filters.shape)


def _array(tensor: Tensor) -> Array:
    return tensor.detach().contiguous().numpy()


def _reached(length: int, out_length: int, size: int, stride: int, pad: int, step: int) -> Ints:
    """(length, size) along one axis: the output that each input feeds at each offset, or -1."""
    out, rest = np.divmod(np.arange(length)[:, None] + pad - step * np.arange(size), stride)
    return np.where((rest == 0) & (out >= 0) & (out < out_length), out, -1)


@kernel
def _pair(
    sites: Ints, to_x: Ints, to_y: Ints, to_z: Ints, grid: Ints, grow: bool
) -> tuple[Ints, Ints, Ints]:
    """`grid` holds each output's row plus one. With `grow`, every site reached becomes one."""
    size_y, size_z = to_y.shape[1], to_z.shape[1]
    volume, rows = to_x.shape[1] * size_y * size_z, 0
    pairs, counts = np.empty((volume, 2, len(sites)), np.int32), np.zeros(volume, np.int32)
    made = np.empty((volume * len(sites) if grow else 0, 4), np.int32)
    for row in range(len(sites)):
        batch = sites[row, 0]
        for i in range(to_x.shape[1]):
            x = to_x[sites[row, 1], i]
            for j in range(size_y if x >= 0 else 0):
                y = to_y[sites[row, 2], j]
                for k in range(size_z if y >= 0 else 0):
                    z = to_z[sites[row, 3], k]
                    if z < 0:
                        continue
                    if grow and not grid[batch, x, y, z]:
                        made[rows, 0], made[rows, 1], made[rows, 2], made[rows, 3] = batch, x, y, z
                        rows += 1
                        grid[batch, x, y, z] = rows
                    # Written in any case and kept only if it counts: a branch here guesses badly.
                    offset, target = (i * size_y + j) * size_z + k, grid[batch, x, y, z]
                    pairs[offset, 0, counts[offset]] = row
                    pairs[offset, 1, counts[offset]] = target - 1
                    counts[offset] += target > 0
    return made[:rows].copy(), pairs, counts


@kernel
def _gather(source: Floats, rows: Ints, into: Floats) -> Floats:
    for at in range(len(rows)):
        row = np.uint32(rows[at])
        for channel in range(source.shape[1]):
            into[at, channel] = source[row, channel]
    return into[: len(rows)]


@inlined
def _add(values: Floats, rows: Ints, onto: Floats) -> None:
    for at in range(len(rows)):
        row = np.uint32(rows[at])
        for channel in range(onto.shape[1]):
            onto[row, channel] += values[at, channel]


@kernel
def _forward(
    features: Floats, weights: Floats, pairs: Ints, counts: Ints, inverse: int, out: Floats
) -> None:
    inputs = np.empty((_CHUNK, weights.shape[1]), np.float32)
    outputs = np.empty((_CHUNK, weights.shape[2]), np.float32)
    for offset in range(len(counts)):
        for start in range(0, counts[offset], _CHUNK):
            stop = min(start + _CHUNK, counts[offset])
            gathered = _gather(features, pairs[offset, inverse, start:stop], inputs)
            np.dot(gathered, weights[offset], outputs[: stop - start])
            _add(outputs, pairs[offset, 1 - inverse, start:stop], out)


@kernel
def _backward(
    features: Floats, weights: Floats, of_out: Floats, pairs: Ints, counts: Ints, inverse: int
) -> tuple[Floats, Floats]:
    of_features, of_weights = np.zeros_like(features), np.zeros_like(weights)
    inputs = np.empty((_CHUNK, weights.shape[1]), np.float32)
    outputs = np.empty((_CHUNK, weights.shape[2]), np.float32)
    for offset in range(len(counts)):
        backwards = weights[offset].T.copy()
        for start in range(0, counts[offset], _CHUNK):
            stop = min(start + _CHUNK, counts[offset])
            sources = pairs[offset, inverse, start:stop]
            gradient = _gather(of_out, pairs[offset, 1 - inverse, start:stop], outputs)
            of_weights[offset] += np.dot(_gather(features, sources, inputs).T, gradient)
            np.dot(gradient, backwards, inputs[: stop - start])
            _add(inputs, sources, of_features)
    return of_features, of_weights
