"""Intensity noise from one return to the next, which a fitted world averages away.

It is strongest in foliage. A network that never met it takes a real tree for something else.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from simgen.arrays import Floats, Ints
from simgen.effects.protocol import Returns
from simgen.log.taxonomy import KINDS, Taxonomy
from simgen.render.scene import IdealScan
from simgen.sensors.pattern import image_shape
from simgen.world.organised import OrganisedScan

_FEWEST = 200  # returns of a kind in the real scans; with fewer, it takes the noise of all
_DIFFERENCE_PER_SCALE = 2.61  # the mean of |2b - a - c| for three draws of Laplace noise of scale 1


@dataclass(frozen=True, eq=False)
class IntensityNoise:
    """Laplace noise in proportion to the root of intensity, with a scale for each kind."""

    scales: Floats  # (len(KINDS),) of the real scans
    taxonomy: Taxonomy

    @classmethod
    def measure(cls, scans: Iterable[OrganisedScan], taxonomy: Taxonomy) -> "IntensityNoise":
        sums = np.zeros((3, len(KINDS)))
        for scan in scans:
            sums += _second_differences(np.sqrt(scan.intensity.clip(0)), taxonomy.kinds(scan.label))
        sums = np.where(sums[2] >= _FEWEST, sums, sums.sum(axis=1, keepdims=True))
        return cls(_scales(sums), taxonomy)

    def __call__(self, returns: Returns, scan: IdealScan, rng: np.random.Generator) -> Returns:
        """Adds what this scan lacks of the real variance: the world's own texture counts too."""
        hits, shape = scan.hits, image_shape(scan.pattern, scan.rays)
        root, kind = np.sqrt(hits.intensity.clip(0)), self.taxonomy.kinds(hits.label)
        seen = np.where(np.isfinite(hits.range_m), root, np.nan)
        own = _scales(_second_differences(seen.reshape(shape), kind.reshape(shape)))
        scale = np.sqrt((self.scales**2 - own**2).clip(0))[kind]
        # Dividing by the factor's mean square keeps every surface as bright as it was.
        factor = (1 + scale * rng.laplace(size=len(root))) ** 2 / (1 + 2 * scale**2)
        intensity = (returns.intensity * factor[returns.ray]).clip(0, 1).astype(np.float32)
        return replace(returns, intensity=intensity)


def _second_differences(root: Floats, kind: Ints) -> Floats:
    """(3, kinds) sums of their sizes, of values and of counts, within one kind along the rings."""
    difference = np.abs(np.diff(root, 2))
    middle = kind[:, 1:-1]
    whole = np.isfinite(difference) & (kind[:, :-2] == middle) & (kind[:, 2:] == middle)
    weights = difference[whole], root[:, 1:-1][whole], None
    return np.array([np.bincount(middle[whole], weight, len(KINDS)) for weight in weights])


def _scales(sums: Floats) -> Floats:
    return np.asarray(sums[0] / sums[1].clip(min=1e-9) / _DIFFERENCE_PER_SCALE)
