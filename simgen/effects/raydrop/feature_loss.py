"""NeRF-LiDAR's feature alignment: after ray drop, a fixed network should see a real scan.

A view is a range image of (R, C, 3): whether the ray returned, its range and its intensity.
It is all zero where nothing returned, so multiplying by a mask drops rays.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import cache
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from simgen import hub, progress
from simgen.arrays import Array, Floats, Ints
from simgen.device import device
from simgen.effects.raydrop.darknet import DarkNet
from simgen.files import expanded
from simgen.log.taxonomy import KINDS, Taxonomy
from simgen.world.organised import OrganisedScan
from simgen.world.protocol import Quality

Pyramid = Callable[[Tensor], Sequence[Tensor]]  # features of (B, 3, R, C) views, finest first
_Labelled = tuple[Floats, Ints]  # a real view, and each pixel's place in KINDS

_WEIGHT, _LEVELS = 0.2, 4  # the paper's
_UNKNOWN = KINDS.index("noise")  # also the kind of a pixel without a label
_STEPS = {"draft": 80, "standard": 300, "best": 1000}
_CROPS, _CROP_COLUMNS = 4, 128


def view(range_m: Floats, intensity: Floats) -> Floats:
    """`range_m` is not finite where nothing returned."""
    returned = np.isfinite(range_m)
    channels = np.stack([returned, np.log1p(range_m) / 2, 2 * np.sqrt(intensity.clip(0))], axis=-1)
    return np.where(returned[..., None], channels, 0).astype(np.float16)


def sampled_mask(drop_logits: Tensor, rng: np.random.Generator) -> Tensor:
    """1 for rays drawn to return and 0 for the rest, with the gradient of a Gumbel-softmax."""
    # For two choices, the difference of their Gumbel noises is logistic and softmax is a sigmoid.
    noise = drop_logits.new_tensor(rng.logistic(size=drop_logits.shape))
    soft = (noise - drop_logits).sigmoid()
    return (soft > 0.5) + (soft - soft.detach())


def loss(pyramid: Pyramid, drop_logits: Tensor, views: Tensor, rng: np.random.Generator) -> Tensor:
    """The paper's equation 14, from (B, R, C) logits and (B, R, C, 2, 3) rendered and real views.

    Each level is measured against the size of its real features, so one weight suits any network.
    """
    rendered, real = views.permute(3, 0, 4, 1, 2)
    kept = sampled_mask(drop_logits, rng)[:, None]
    with torch.no_grad():
        targets = pyramid(real)
    levels = zip(pyramid(rendered * kept), targets, strict=True)
    gaps = [(ours - theirs).abs().mean() / (theirs.abs().mean() + 1e-6) for ours, theirs in levels]
    weighted = [2.0 ** (level - len(gaps)) * gap for level, gap in enumerate(gaps, start=1)]
    return _WEIGHT * torch.stack(weighted).sum()


def rangenet(scans: Iterable[tuple[OrganisedScan, Taxonomy]], quality: Quality) -> Pyramid:
    """The encoder of a small RangeNet++, trained on these real, labelled scans."""
    labelled = [(view(t.image.range_m, t.intensity), names.kinds(t.label)) for t, names in scans]
    rng, steps = np.random.default_rng(0), _STEPS[quality]
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(0)
        network: Any = DarkNet(3, len(KINDS), widths=(16, 32, 32, 32), blocks=(1, 1, 1))
    network.to(device(), memory_format=torch.channels_last)
    optimiser = torch.optim.AdamW(network.parameters())
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 8e-3, total_steps=steps)
    for _ in progress.counted(range(steps), "Training RangeNet++", steps):
        views, kinds = _crops(labelled, rng)
        logits, known = network(views.permute(0, 3, 1, 2)), (kinds != _UNKNOWN).sum()
        error = functional.cross_entropy(logits, kinds, ignore_index=_UNKNOWN, reduction="sum")
        optimiser.zero_grad()
        (error / known.clamp(min=1)).backward()
        optimiser.step()
        schedule.step()
    pyramid: Pyramid = network.eval().requires_grad_(False).pyramid
    return pyramid


class ImageNetwork:
    """A pretrained Hugging Face image model as a `Pyramid`. It reads a view as red, green, blue."""

    def __init__(self, model: Any) -> None:
        self._model = model.to(device()).eval().requires_grad_(False)

    def __call__(self, views: Tensor) -> list[Tensor]:
        states = self._model(pixel_values=2 * views - 1, output_hidden_states=True).hidden_states
        return [states[round(at)] for at in np.linspace(0, len(states) - 1, _LEVELS + 1)[1:]]

    def weights(self) -> list[Array]:
        return hub.weights(self._model)


@cache
def image_network(name: str) -> ImageNetwork:
    """By its name on the Hugging Face hub, or from a folder. Runs no code that a model brings."""
    remedy = (
        "Name a Hugging Face image model that has safetensors weights and takes any image size, "
        "such as microsoft/resnet-50, or a folder that holds one."
    )
    with hub.loading("raydrop.image_model", name, remedy) as transformers:
        options = {"use_safetensors": True, "trust_remote_code": False}
        model = transformers.AutoModel.from_pretrained(str(expanded(name)), **options)
        network = ImageNetwork(model.float())
        network(torch.zeros(1, 3, 32, _CROP_COLUMNS, device=device()))
    return network


def _crops(labelled: Sequence[_Labelled], rng: np.random.Generator) -> tuple[Tensor, Tensor]:
    rings = len(labelled[rng.integers(len(labelled))][0])
    alike = [scan for scan in labelled if len(scan[0]) == rings]  # sources may differ in sensor
    views, kinds = [], []
    for image, kind in (alike[at] for at in rng.integers(len(alike), size=_CROPS)):
        columns = rng.integers(kind.shape[1]) + rng.choice([-1, 1]) * np.arange(_CROP_COLUMNS)
        views.append(image.take(columns, axis=1, mode="wrap"))
        kinds.append(kind.take(columns, axis=1, mode="wrap"))
    return (
        torch.from_numpy(np.stack(views).astype(np.float32)).to(device()),
        torch.from_numpy(np.stack(kinds).astype(np.int64)).to(device()),
    )
