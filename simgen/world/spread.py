"""How much range and intensity vary from one return to the next, at each place of a scene."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from simgen.arrays import Array, Floats, Ints
from simgen.jit import kernel, parallel_for
from simgen.world.voxel_hash import key_of_cell, keys_of, row_of, table_of

_SIZE_M = 0.3
_PRIOR_RETURNS = 1.0  # the weight of the scene's mean, which is all that an unseen place has


@dataclass(frozen=True, eq=False)
class SpreadMap:
    """The local mean of K values, each relative to the whole scene's mean."""

    keys: Ints  # (V,)
    sums: Floats  # (V, 2 K) float32, the count and the sum of each value

    @classmethod
    def fit(cls, points_m: Floats, values: Floats) -> Self:
        """From (N, K) values, with NaN for those that are not known."""
        keys, voxel = np.unique(keys_of(points_m, _SIZE_M), return_inverse=True)
        columns = []
        for own in values.T:
            known = np.isfinite(own)
            centred = own[known] - own[known].sum() / max(known.sum(), 1)
            columns += [np.bincount(voxel[known], w, len(keys)) for w in (None, centred)]
        return cls(keys, np.stack(columns, axis=1).astype(np.float32))

    def arrays(self) -> dict[str, Array]:
        return {"keys": self.keys, "sums": self.sums}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> Self:
        return cls(arrays["keys"], arrays["sums"])

    def at(self, points_m: Floats) -> Floats:
        """(N, K), interpolated trilinearly."""
        sums = np.zeros((len(points_m), self.sums.shape[1]), np.float32)
        parallel_for(_interpolate, len(sums), points_m, self._table, self.sums, sums, grain=8192)
        return np.asarray(sums[:, 1::2] / (sums[:, ::2] + np.float32(_PRIOR_RETURNS)))

    @cached_property
    def _table(self) -> Ints:
        return table_of(self.keys)


@kernel
def _interpolate(
    start: int, stop: int, points_m: Floats, table: Ints, values: Floats, sums: Floats
) -> None:
    for n in range(start, stop):
        x, y, z = (
            points_m[n, 0] / _SIZE_M - 0.5,
            points_m[n, 1] / _SIZE_M - 0.5,
            points_m[n, 2] / _SIZE_M - 0.5,
        )
        i, j, k = math.floor(x), math.floor(y), math.floor(z)
        for a, b, c in np.ndindex(2, 2, 2):
            row = row_of(table, key_of_cell(i + a, j + b, k + c))
            if row >= 0:
                share = (1 - abs(x - i - a)) * (1 - abs(y - j - b)) * (1 - abs(z - k - c))
                for m in range(values.shape[1]):
                    sums[n, m] += share * values[row, m]
