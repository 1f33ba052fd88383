"""The stand-in operators, through mmcv's and mmdet3d's own layers."""

import math

import pytest
import torch
from torch.nn import functional

pytest.importorskip("mmdet3d")
pytest.importorskip("simgen.benchmarks.perception.plugin")

from mmcv import ops
from mmdet3d.models.data_preprocessors.voxelize import VoxelizationByGridShape

SHAPE = [9, 8, 7]


@pytest.fixture
def cloud():
    """Sparse features, and the same as a dense grid, both leading back to one leaf."""
    torch.manual_seed(0)
    sites = (torch.rand(2, *SHAPE) < 0.4).nonzero()
    sites = sites[torch.randperm(len(sites))]
    leaf = torch.randn(len(sites), 3, requires_grad=True)
    return ops.SparseConvTensor(leaf, sites.int(), SHAPE, 2), densely(leaf, sites, SHAPE), leaf


def densely(features, sites, shape):
    grid = features.new_zeros(2, *shape, features.shape[1])
    return grid.index_put(tuple(sites.long().T), features).permute(0, 4, 1, 2, 3)


def assert_same(sparse, dense, leaves):
    """In the values at the active sites, and in the gradients."""
    expected = dense.permute(0, 2, 3, 4, 1)[tuple(sparse.indices.long().T)]
    torch.testing.assert_close(sparse.features, expected, atol=1e-4, rtol=1e-4)
    weights = torch.randn_like(expected)
    ours, theirs = (
        torch.autograd.grad(out, leaves, weights) for out in (sparse.features, expected)
    )
    torch.testing.assert_close(ours, theirs, atol=1e-3, rtol=1e-3)


@pytest.mark.parametrize("size", [(3, 3, 3), (1, 3, 3), (3, 1, 3), (3, 1, 1)])
def test_submanifold_convolution_is_the_dense_one_at_the_active_sites(cloud, size):
    sparse, dense, leaf = cloud
    layer = ops.SubMConv3d(3, 5, size, padding=1, bias=False)
    expected = functional.conv3d(dense, layer.weight.permute(4, 3, 0, 1, 2), padding="same")
    out = layer(sparse)
    assert torch.equal(out.indices, sparse.indices)
    assert_same(out, expected, [leaf, layer.weight])


@pytest.mark.parametrize("stride", [(2, 2, 2), (2, 2, 1)])
def test_strided_convolution_and_its_inverse_are_the_dense_ones(cloud, stride):
    sparse, dense, leaf = cloud
    down = ops.SparseConv3d(3, 4, 3, list(stride), padding=1, bias=False, indice_key="pool")
    up = ops.SparseInverseConv3d(4, 2, 3, indice_key="pool", bias=False)
    pooled = functional.conv3d(dense, down.weight.permute(4, 3, 0, 1, 2), None, stride, 1)
    out = down(sparse)
    torch.testing.assert_close(densely(out.features, out.indices, out.spatial_shape), pooled)
    extra = [(length - 1) % step for length, step in zip(SHAPE, stride, strict=True)]
    weight = up.weight.permute(3, 4, 0, 1, 2)
    restored = functional.conv_transpose3d(pooled, weight, None, stride, 1, extra)
    assert_same(up(out), restored, [leaf, down.weight, up.weight])


def test_a_larger_kernel_that_shares_a_key_uses_its_first_filters(cloud):
    sparse, dense, leaf = cloud
    ops.SubMConv3d(3, 3, (1, 3, 3), indice_key="shared")(sparse)
    layer = ops.SubMConv3d(3, 5, 3, bias=False, indice_key="shared")
    expected = functional.conv3d(dense, layer.weight[:1].permute(4, 3, 0, 1, 2), padding="same")
    assert_same(layer(sparse), expected, [leaf, layer.weight])


@pytest.mark.parametrize(
    ("reduction", "values", "gradient"),
    [
        ("max", [7, 4], [0, 1, 10, 0, 0]),
        ("sum", [7, 9], [10, 1, 10, 0, 10]),
        ("mean", [7, 3], [10 / 3, 1, 10 / 3, 0, 10 / 3]),
    ],
)
def test_scatter_reduces_each_voxel_and_leaves_out_strays(reduction, values, gradient):
    features = torch.tensor([[1.0], [7], [4], [99], [4]], requires_grad=True)
    cells = torch.tensor([[1, 0, 2], [0, 5, 0], [1, 0, 2], [-1, -1, -1], [1, 0, 2]]).int()
    reduced, voxels = ops.dynamic_scatter(features, cells, reduction)
    assert voxels.tolist() == [[0, 5, 0], [1, 0, 2]] and reduced.ravel().tolist() == values
    reduced.backward(torch.tensor([[1.0], [10]]))
    assert features.grad.ravel().tolist() == pytest.approx(gradient)


def test_voxels_fill_in_the_order_of_the_points_up_to_their_limits():
    x_m = torch.tensor([3.5, 4.5, 0.5, 3.6, 3.7, 1.5])
    points = torch.stack([x_m, torch.full([6], 1.5), torch.full([6], 0.5)], dim=1)
    bounds_m, voxel_m = [0, 0, 0, 4, 2, 1], [1, 1, 1]
    voxels, cells, counts = VoxelizationByGridShape(bounds_m, 2, voxel_m, max_voxels=2)(points)
    assert cells.tolist() == [[0, 1, 3], [0, 1, 0]] and counts.tolist() == [2, 1]
    torch.testing.assert_close(voxels[..., 0], torch.tensor([[3.5, 3.6], [0.5, 0]]))
    dynamic = VoxelizationByGridShape(bounds_m, -1, voxel_m)(points)
    assert dynamic[:2].tolist() == [[0, 1, 3], [-1, -1, -1]]


def test_suppression_follows_the_rotated_outlines():
    diagonal = math.pi / 4
    boxes = torch.tensor(
        [
            [1, 1, 6, 1, diagonal],  # along the best one: IoU 0.62
            [0, 0, 6, 1, diagonal],
            [0, 0, 6, 1, -diagonal],  # across it: IoU 1/11
            [1, -1, 6, 1, diagonal],  # beside it, and across the last
        ]
    )
    scores = torch.tensor([0.8, 0.9, 0.7, 0.6])
    assert ops.nms_rotated(boxes, scores, 0.2)[1].tolist() == [1, 2, 3]
    assert ops.nms_rotated(boxes, scores, 0.08)[1].tolist() == [1, 3]


def test_an_operator_without_a_stand_in_says_what_to_install():
    with pytest.raises(NotImplementedError, match="full mmcv"):
        ops.nms(torch.ones(2, 4), torch.ones(2), 0.5)
