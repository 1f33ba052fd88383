"""Grouping points by the voxels that they lie in."""

from dataclasses import dataclass

import numpy as np

from simgen.arrays import Floats, Ints

_BITS = 21  # for each axis: more than 50 km of the finest voxels


@dataclass(frozen=True, eq=False)
class Groups:
    """N items in G groups."""

    group: Ints  # (N,)
    count: int

    @classmethod
    def of_voxels(cls, points_m: Floats, size_m: float) -> "Groups":
        key = np.zeros(len(points_m), np.int64)
        for axis_m in points_m.T:
            key = key << _BITS | np.floor(axis_m / size_m).astype(np.int64) % (1 << _BITS)
        keys, group = np.unique(key, return_inverse=True)
        return cls(group, len(keys))

    def sum(self, values: Floats | None = None) -> Floats:
        """(G,) sums of (N,) values, or the groups' sizes."""
        return np.bincount(self.group, values, self.count).astype(float)

    def mean(self, values: Floats) -> Floats:
        """(G, K) float32 means of (N, K) values, and 0 for an empty group."""
        sizes = self.sum().clip(min=1)
        return np.stack([self.sum(column) / sizes for column in values.T], 1, dtype=np.float32)

    def commonest(self, values: Ints, default: int) -> Ints:
        """(G,) the most frequent of (N,) uint16 values."""
        pairs, votes = np.unique(self.group.astype(np.int64) << 16 | values, return_counts=True)
        pairs = pairs[np.argsort(-votes, kind="stable")]
        groups, first = np.unique(pairs >> 16, return_index=True)
        commonest = np.full(self.count, default, np.uint16)
        commonest[groups] = pairs[first] & 0xFFFF
        return commonest
