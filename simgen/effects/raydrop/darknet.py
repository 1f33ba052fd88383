"""The network of RangeNet++ (Milioto et al. 2019), for the feature loss and for the bench."""

from collections.abc import Sequence
from itertools import pairwise

from torch import Tensor, nn

_SLOPE = 0.1


def _normed(convolution: nn.Conv2d | nn.ConvTranspose2d) -> nn.Sequential:
    norm = nn.BatchNorm2d(convolution.out_channels)
    return nn.Sequential(convolution, norm, nn.LeakyReLU(_SLOPE, inplace=True))


class _Residual(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.squeeze = _normed(nn.Conv2d(width, width // 2, 1, bias=False))
        self.expand = _normed(nn.Conv2d(width // 2, width, 3, padding=1, bias=False))

    def forward(self, features: Tensor) -> Tensor:
        change: Tensor = self.expand(self.squeeze(features))
        return features + change


class DarkNet(nn.Module):
    """An encoder and a decoder for (B, channels, R, C) range images.

    Each stage halves the columns, so C must be a multiple of 2 ** len(blocks). The rings are too
    few to halve. `widths` has the stem's channels and then each stage's.
    """

    def __init__(
        self, channels: int, classes: int, widths: Sequence[int], blocks: Sequence[int]
    ) -> None:
        super().__init__()
        self.stem = _normed(nn.Conv2d(channels, widths[0], 3, padding=1, bias=False))
        self.down, self.up = nn.ModuleList(), nn.ModuleList()
        for (narrow, wide), count in zip(pairwise(widths), blocks, strict=True):
            halve = nn.Conv2d(narrow, wide, 3, stride=(1, 2), padding=1, bias=False)
            double = nn.ConvTranspose2d(wide, narrow, (1, 4), (1, 2), (0, 1), bias=False)
            self.down.append(nn.Sequential(_normed(halve), *map(_Residual, [wide] * count)))
            self.up.append(nn.Sequential(_normed(double), _Residual(narrow)))
        self.head = nn.Conv2d(widths[0], classes, 3, padding=1)

    def pyramid(self, images: Tensor) -> list[Tensor]:
        """The encoder's features, from the finest to the coarsest."""
        levels = [self.stem(images)]
        for stage in self.down:
            levels.append(stage(levels[-1]))
        return levels

    def forward(self, images: Tensor) -> Tensor:
        """(B, classes, R, C) logits."""
        *skips, features = self.pyramid(images)
        for stage, skip in zip(reversed(self.up), reversed(skips), strict=True):
            features = stage(features) + skip
        logits: Tensor = self.head(features)
        return logits
