"""Carrying a few scans' labels, or those seen in images, to all the returns of a street.

The nearest label is often wrong: a kerb, a trunk and a wall may be centimetres apart. So a forest
learns what the classes look like in this very street, and labels then flow between neighbouring
voxels as far as it finds them alike. Where little arrives, the forest's own guess decides.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from simgen.arrays import Array, Floats, Ints
from simgen.world.ground import GroundMap
from simgen.world.protocol import NO_LABEL, Columns, Observations
from simgen.world.voxels import Groups

_ENOUGH = 0.8  # where this share of the returns has labels, the world's own fit does the rest
_VOXEL_M = 0.25
_CONTEXTS_M = (0.6, 1.5, 4.0)
_TREES, _MOST_TAUGHT = 24, 30_000
_LEAF, _NOISY_LEAF = 2, 12  # voxels: a large leaf outvotes a wrong patch
_NEIGHBOURS, _ROUNDS = 10, 30
_SHARPNESS = 6  # of the likeness of two voxels
# What pulls a voxel towards a class, where all its neighbours together pull with about 1.
_BY_LABEL, _BY_HINT, _BY_GUESS = 3.0, 0.03, 0.1


@dataclass(frozen=True, eq=False)
class PseudoLabels(Columns):
    """Classes that N points had in images. Any of them may be wrong."""

    points_m: Floats  # (N, 3)
    label: Ints  # (N,) uint16

    def arrays(self) -> dict[str, Array]:
        return {"points_m": self.points_m, "label": self.label}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> Self:
        return cls(arrays["points_m"], arrays["label"])

    def thinned(self) -> "PseudoLabels":
        """One in each voxel, or else a near image's wrong patch would outvote all the others."""
        return self[
            np.unique(Groups.of_voxels(self.points_m, _VOXEL_M).group, return_index=True)[1]
        ]


def propagate_labels(
    returns: Observations, ground: GroundMap, hints: PseudoLabels | None = None
) -> Ints:
    """The returns' labels, with more of them known. Those that were known stay."""
    known = returns.label != NO_LABEL
    if known.mean() >= _ENOUGH or not (known.any() or hints):
        return returns.label
    voxels = Groups.of_voxels(returns.ends_m, _VOXEL_M)
    centres_m = voxels.mean(returns.ends_m)
    tree, hinted, hint = cKDTree(centres_m), np.empty(0, int), np.empty(0, np.uint16)
    if hints is not None:
        hinted = tree.query(hints.points_m, distance_upper_bound=_VOXEL_M)[1]
        hinted, hint = hinted[hinted < voxels.count], hints.label[hinted < voxels.count]
    if not len(classes := np.union1d(returns.label[known], hint)):
        return returns.label
    sure, unsure = np.zeros((2, voxels.count, len(classes)), np.float32)
    np.add.at(sure, (voxels.group[known], np.searchsorted(classes, returns.label[known])), 1)
    np.add.at(unsure, (hinted, np.searchsorted(classes, hint)), 1)
    votes, looks = _BY_LABEL * sure + _BY_HINT * unsure, _looks(returns, voxels, centres_m, ground)
    guess = _guessed(looks, votes, _NOISY_LEAF if len(hint) > known.sum() else _LEAF)
    belief = _diffused(votes + _BY_GUESS * guess, _links(tree, guess))
    # Within a voxel that has labels, they place a border better than this could.
    settled = sure.any(axis=1)[voxels.group]
    return np.where(settled, returns.label, classes[belief.argmax(axis=1)][voxels.group])


def _looks(returns: Observations, voxels: Groups, centres_m: Floats, ground: GroundMap) -> Floats:
    """(V, F) each voxel's brightness, flatness, range, height and place, and its surroundings'."""
    brightness, flat = np.sqrt(np.nan_to_num(returns.intensity)), np.isfinite(returns.incidence)
    own = voxels.mean(np.c_[brightness, flat, np.log(returns.range_m)])
    own = np.c_[own, ground.above_m(centres_m)]
    columns = [own, centres_m[:, :2] @ [[1, 0, 0.7, 0.7], [0, 1, 0.7, -0.7]]]
    for size_m in _CONTEXTS_M:  # two grids, since one cuts surfaces where it happens to
        grids = (Groups.of_voxels(centres_m + shift * size_m, size_m) for shift in (0, 0.5))
        columns.append(np.sum([_surroundings(grid, centres_m, own) for grid in grids], axis=0))
    return np.concatenate(columns, axis=1, dtype=np.float32)


def _surroundings(cubes: Groups, centres_m: Floats, own: Floats) -> Floats:
    offset_m = centres_m - cubes.mean(centres_m)[cubes.group]
    moments = cubes.mean((offset_m[:, :, None] * offset_m[:, None]).reshape(-1, 9))
    spread_m = np.sqrt(np.linalg.eigvalsh(moments.reshape(-1, 3, 3)).clip(min=0))
    mean = cubes.mean(own)
    mottled = cubes.mean(own[:, :1] ** 2)[:, 0] - mean[:, 0] ** 2
    facts: Floats = np.c_[spread_m, np.sqrt(moments[:, 8]), mean, mottled, cubes.sum()]
    return facts[cubes.group]


def _guessed(looks: Floats, votes: Floats, leaf: int) -> Floats:
    """(V, classes) chances from a forest that learnt the voxels with votes."""
    from sklearn.ensemble import ExtraTreesClassifier

    taught = np.flatnonzero(votes.any(axis=1))
    taught = taught[:: 1 + len(taught) // _MOST_TAUGHT]
    forest = ExtraTreesClassifier(_TREES, min_samples_leaf=leaf, random_state=0)
    forest.fit(looks[taught], votes[taught].argmax(axis=1))
    guess = np.zeros_like(votes)
    guess[:, forest.classes_] = forest.predict_proba(looks)
    return guess


def _links(tree: cKDTree, guess: Floats) -> sparse.csr_array:
    """(V, V) how strongly each voxel pulls at its neighbours."""
    pairs = tree.query(tree.data, range(2, _NEIGHBOURS + 2), eps=0.3)
    own, (gap_m, other) = np.repeat(np.arange(tree.n), _NEIGHBOURS), map(np.ravel, pairs)
    own, gap_m, other = (column[other < tree.n] for column in (own, gap_m, other))
    root = np.sqrt(guess)
    alike = np.einsum("nk,nk->n", root[own], root[other]) ** _SHARPNESS
    weight = alike * _VOXEL_M / np.maximum(gap_m, _VOXEL_M) / (2 * _NEIGHBOURS)
    links = sparse.csr_array((weight.astype(np.float32), (own, other)), shape=(tree.n, tree.n))
    return links + links.T


def _diffused(pull: Floats, links: sparse.csr_array) -> Floats:
    strength = pull.sum(axis=1, keepdims=True)
    belief: Floats = pull / strength
    strength += links.sum(axis=1)[:, None]
    for _ in range(_ROUNDS):
        belief = (links @ belief + pull) / strength
    return belief
