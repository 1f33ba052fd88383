"""RangeNet++ as an mmdet3d segmentor: project, label the range image, and vote by k-NN."""

from collections.abc import Sequence
from typing import Any

import torch
from mmdet3d.models.segmentors import Base3DSegmentor
from mmdet3d.registry import MODELS
from torch import Tensor
from torch.nn import functional

from simgen.effects.raydrop.darknet import DarkNet

Inputs = dict[str, list[Tensor]]  # `points`: (N, 5) x, y, z, intensity, ring as a share of all
_CHANNELS = 9
_FINEST_STEP_M = 0.05  # a little above a LiDAR's noise
_WINDOW, _VOTERS, _CUTOFF_M = 5, 5, 1.0  # the clean-up of the RangeNet++ paper


@MODELS.register_module()
class RangeNet(Base3DSegmentor):
    """Label `num_classes` is ignored. Training sees `train_columns` of each image, at random."""

    def __init__(
        self,
        num_classes: int,
        image_shape: tuple[int, int],
        widths: Sequence[int],
        blocks: Sequence[int],
        train_columns: int | None = None,
        data_preprocessor: dict[str, Any] | None = None,
    ) -> None:
        super().__init__(data_preprocessor=data_preprocessor)
        self.num_classes, self.image_shape = num_classes, tuple(image_shape)
        self.train_columns = train_columns or image_shape[1]
        self.network = DarkNet(_CHANNELS, num_classes, widths, blocks)
        self.lovasz = MODELS.build({"type": "LovaszLoss", "reduction": "none"})

    def extract_feat(self, batch_inputs: Inputs) -> list[Tensor]:
        return self.network.pyramid(self._images(batch_inputs))

    def encode_decode(self, batch_inputs: Inputs, batch_data_samples: Any = None) -> Tensor:
        logits: Tensor = self.network(self._images(batch_inputs))
        return logits

    _forward = encode_decode

    def loss(self, batch_inputs: Inputs, batch_data_samples: list[Any]) -> dict[str, Tensor]:
        images, labels, columns = [], [], self.image_shape[1]
        for points, sample in zip(batch_inputs["points"], batch_data_samples, strict=True):
            window = (torch.randint(columns, ()) + torch.arange(self.train_columns)) % columns
            shown = nearest_points(points, self.image_shape)[:, window]
            images.append(_image(points, shown))
            label = sample.gt_pts_seg.pts_semantic_mask
            labels.append(functional.pad(label, (0, 1), value=self.num_classes)[shown])
        label = torch.stack(labels)
        known = label != self.num_classes
        logits = self.network(torch.stack(images).permute(0, 3, 1, 2)).permute(0, 2, 3, 1)[known]
        if len(logits) < 2:  # mmdet3d's Lovász loss needs two
            return {"loss_ce": 0 * logits.sum()}
        return {
            "loss_ce": functional.cross_entropy(logits, label[known]),
            "loss_lovasz": self.lovasz(logits, label[known], ignore_index=None),
        }

    def predict(self, batch_inputs: Inputs, batch_data_samples: list[Any]) -> Any:
        probabilities = self.encode_decode(batch_inputs).softmax(dim=1)
        votes = [vote(*pair).T for pair in zip(batch_inputs["points"], probabilities, strict=True)]
        return self.postprocess_result(votes, batch_data_samples)

    def _images(self, batch_inputs: Inputs) -> Tensor:
        images = [_image(p, nearest_points(p, self.image_shape)) for p in batch_inputs["points"]]
        return torch.stack(images).permute(0, 3, 1, 2)


def nearest_points(points: Tensor, shape: Sequence[int]) -> Tensor:
    """(R, C) the nearest point in each pixel, or N where there is none."""
    ring, column = _pixels(points, shape)
    # Range in the high bits and the point in the low ones, so that one minimum finds both.
    ranked = (_range_m(points) * 1000).long() << 32 | torch.arange(len(points), device=ring.device)
    image = ranked.new_full((shape[0] * shape[1],), len(points))
    image.scatter_reduce_(0, ring * shape[1] + column, ranked, "amin", include_self=False)
    return (image & 0xFFFFFFFF).view(*shape)


def vote(points: Tensor, probabilities: Tensor) -> Tensor:
    """(N, classes) votes for each point, from (classes, R, C) probabilities of nearby pixels.

    Only the pixels nearest in range vote, so a point does not take the label of what hides it.
    """
    rings, columns = shape = probabilities.shape[1:]
    ring, column = _pixels(points, shape)
    steps = torch.arange(_WINDOW, device=points.device) - _WINDOW // 2
    up, along = torch.cartesian_prod(steps, steps).T
    pixels = (ring[:, None] + up).clamp(0, rings - 1) * columns + (
        column[:, None] + along
    ) % columns
    range_m = _range_m(points)
    shown_m = functional.pad(range_m, (0, 1), value=torch.inf)[nearest_points(points, shape)]
    closeness = torch.exp(-(up**2 + along**2) / 2)
    gap_m = (shown_m.take(pixels) - range_m[:, None]).abs() * (1 - closeness / closeness.sum())
    gap_m, voters = gap_m.topk(_VOTERS, largest=False)
    by_pixel = probabilities.flatten(1).T
    votes = (by_pixel[pixels.gather(1, voters)] * (gap_m < _CUTOFF_M)[..., None]).sum(dim=1)
    return votes + 1e-3 * by_pixel[ring * columns + column]  # decides where nobody votes


def _range_m(points: Tensor) -> Tensor:
    return (points[:, 0] ** 2 + points[:, 1] ** 2 + points[:, 2] ** 2).sqrt()


def _pixels(points: Tensor, shape: Sequence[int]) -> tuple[Tensor, Tensor]:
    azimuth_share = (
        torch.atan2(points[:, 1].contiguous(), points[:, 0].contiguous()) / (2 * torch.pi) + 0.5
    )
    return (points[:, 4] * shape[0]).long(), (azimuth_share * shape[1]).long() % shape[1]


def _image(points: Tensor, shown: Tensor) -> Tensor:
    """(R, C, _CHANNELS), each of about unit size, and zero where nothing returned.

    Beside RangeNet++'s own channels, it has the steps to the next column and ring. Roughness and
    slope are tiny beside the range itself, and a network is slow to find them there.
    """
    x_m, y_m, z_m, intensity = points[shown.clamp(max=len(points) - 1), :4].unbind(-1)
    range_m, returned = (x_m**2 + y_m**2 + z_m**2).sqrt(), shown < len(points)

    def step(values_m: Tensor, axis: int) -> Tensor:
        change_m = (values_m - values_m.roll(1, axis)) * returned.roll(1, axis)
        return (change_m / _FINEST_STEP_M).asinh() / 2

    channels = (
        *(range_m.log() - 2.5, x_m / 25, y_m / 25, z_m / 1.5, 6 * intensity.sqrt() - 1.5),
        *(step(range_m, 1), step(range_m, 0), step(z_m, 0), torch.ones_like(x_m)),
    )
    return torch.stack(channels, dim=-1) * returned[..., None]
