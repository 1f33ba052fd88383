"""Training the network on views."""

from collections.abc import Sequence

import numpy as np
import torch

from simgen import progress

from .cloud import sampled
from .pointnet import PointNet
from .views import TrainingSample

BATCH = 32
_LEARNING_RATE = 6e-3


def train(
    views: Sequence[TrainingSample], steps: int, seed: int, advance: progress.Advance
) -> PointNet:
    rng = np.random.default_rng([seed, 0])
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(int(rng.integers(2**32)))
        network = PointNet()
    optimiser = torch.optim.AdamW(network.parameters(), _LEARNING_RATE, fused=True)
    for step in range(steps):
        optimiser.param_groups[0]["lr"] = _LEARNING_RATE * min((step + 1) / 50, 1 - step / steps)
        batch = [views[number] for number in rng.integers(len(views), size=BATCH)]
        clouds_m = torch.from_numpy(np.array([sampled(view.points_m, rng) for view in batch]))
        wanted_m = torch.from_numpy(np.array([view.waypoints_m for view in batch], np.float32))
        optimiser.zero_grad()
        torch.nn.functional.l1_loss(network(clouds_m), wanted_m).backward()
        optimiser.step()
        advance(1)
    return network.eval()
