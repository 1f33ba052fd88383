"""NeRF-LiDAR's ray-drop U-Net, sized for a CPU. It corrects the field's drop probability."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from simgen import progress
from simgen.arrays import Array, Bools, Floats
from simgen.device import device, one_torch_thread
from simgen.effects.raydrop import feature_loss
from simgen.effects.raydrop.features import CHANNELS, FIELD_LOGIT, MET, features
from simgen.log.taxonomy import Taxonomy
from simgen.sensors.pattern import RangeGrid
from simgen.world.protocol import Hits, Quality

_STEPS = {"draft": 120, "standard": 400, "best": 1500}
_CROPS, _CROP_COLUMNS = 4, 160
_WRAP = 16  # columns borrowed from the other end, since a revolution has no edge


@dataclass(frozen=True, eq=False)
class TrainingSet:
    """K scans rendered from a world that was fitted without them, and the real ones' ray drop."""

    images: Floats  # (K, R, C, CHANNELS) float16
    dropped: Bools  # (K, R, C)
    views: Floats  # (K, R, C, 2, 3) float16, rendered and real, for the feature loss
    pitch_rad: Floats  # (2,) of their sensor

    def arrays(self) -> dict[str, Array]:
        return {
            "images": self.images,
            "lost": self.dropped,
            "views": self.views,
            "pitch_rad": self.pitch_rad,
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> Self:
        return cls(arrays["images"], arrays["lost"], arrays["views"], arrays["pitch_rad"])


class _Network(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.top = nn.Conv2d(CHANNELS, 16, 3, padding=1)
        self.middle = nn.Conv2d(16, 32, 3, stride=2, padding=1)
        self.bottom = nn.Conv2d(32, 32, 3, stride=2, padding=1)
        self.bottom_up = nn.Conv2d(32, 32, 3, padding=1)
        self.middle_up = nn.Conv2d(32, 16, 3, padding=1)
        self.top_up = nn.Conv2d(16, 16, 1)
        self.out = nn.Conv2d(16, 1, 1)

    def forward(self, images: Tensor) -> Tensor:
        """(B, R, C) drop logits, from (B, R, C, CHANNELS) images."""
        top = self.top(images.permute(0, 3, 1, 2)).relu_()
        middle = self.middle(top).relu_()
        bottom = self.bottom_up(self.bottom(middle).relu_()).relu_()
        middle = self.middle_up(middle + functional.interpolate(bottom, middle.shape[2:])).relu_()
        top = self.top_up(top + functional.interpolate(middle, top.shape[2:])).relu_()
        logits: Tensor = self.out(top)[:, 0] + images[..., FIELD_LOGIT]
        return logits


class UNet:
    def __init__(self, arrays: Mapping[str, Array]) -> None:
        self._pitch_rad, self._network = arrays["pitch_rad"], _new_network()
        self._network.load_state_dict(
            {k: torch.tensor(arrays[k]) for k in self._network.state_dict()}
        )

    def __call__(self, hits: Hits, grid: RangeGrid | None, taxonomy: Taxonomy) -> Floats:
        if grid is None:  # no range image to correct it in
            return hits.drop
        image, drop = features(hits, grid, taxonomy), np.empty(grid.shape, np.float32)
        # A denser sensor is read as several interleaved ones, each like the one that was learnt.
        rings, columns = np.rint(self._pitch_rad / grid.pitch_rad).clip(1, grid.shape).astype(int)
        for ring, column in np.ndindex(rings, columns):
            part = image[ring::rings, column::columns]
            wrapped = part.take(np.arange(-_WRAP, part.shape[1] + _WRAP), axis=1, mode="wrap")
            with torch.inference_mode(), one_torch_thread():
                logits = self._network(torch.from_numpy(wrapped[None]).to(device()))
            drop[ring::rings, column::columns] = (
                logits[0, :, _WRAP:-_WRAP].sigmoid().numpy(force=True)
            )
        return drop.ravel()


@one_torch_thread()
def train(
    examples: Sequence[TrainingSet], quality: Quality, pyramid: feature_loss.Pyramid | None = None
) -> dict[str, Array]:
    """The arrays of a `UNet`. With a `pyramid`, it also aligns that network's features."""
    mask_rng = np.random.default_rng(1)  # its own, so that the crops are the same without it
    rng, network, steps = np.random.default_rng(0), _new_network(), _STEPS[quality]
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=0.05)
    schedule = torch.optim.lr_scheduler.OneCycleLR(
        optimiser, 6e-3, total_steps=steps, pct_start=0.1
    )
    for step in progress.counted(range(steps), "Training ray drop", steps):
        images, dropped, views = _crops(examples[step % len(examples)], rng)
        met, logits = images[..., MET], network(images)
        loss = functional.binary_cross_entropy_with_logits(logits, dropped, met, reduction="sum")
        loss = loss / met.sum().clamp(min=1)
        if pyramid is not None:
            loss = loss + feature_loss.loss(pyramid, logits, views, mask_rng)
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        schedule.step()
    weights = {name: tensor.numpy(force=True) for name, tensor in network.state_dict().items()}
    return weights | {"pitch_rad": np.median([example.pitch_rad for example in examples], axis=0)}


def _new_network() -> _Network:
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(0)
        network: _Network = _Network().to(device(), memory_format=torch.channels_last)  # type: ignore[call-overload]
    return network


def _crops(examples: TrainingSet, rng: np.random.Generator) -> list[Tensor]:
    """The same random columns of the images, the ray drop and the views."""
    scans, _, width = examples.dropped.shape
    windows = [
        (scan, (rng.integers(width) + rng.choice([-1, 1]) * np.arange(_CROP_COLUMNS)) % width)
        for scan in rng.integers(scans, size=_CROPS)
    ]
    crops = (
        np.stack([part[scan].take(columns, axis=1) for scan, columns in windows])
        for part in (examples.images, examples.dropped, examples.views)
    )
    return [torch.from_numpy(crop).to(device(), torch.float32) for crop in crops]
