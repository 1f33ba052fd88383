"""Propagating a few scans' labels, or pseudo-labels from images, to all the returns of a block.

The nearest label is often wrong: a kerb, a trunk and a wall may be centimetres apart. So an
extra-trees classifier is fitted to this block's labelled voxels, and its predictions weight the
edges of a k-NN voxel graph for label propagation. Far from any label, the classifier decides.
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
_TREES, _MAX_TRAINING_VOXELS = 24, 30_000
_LEAF, _NOISY_LEAF = 2, 12  # voxels: a large leaf outvotes a wrong patch
_NEIGHBOURS, _ROUNDS = 10, 30
_SHARPNESS = 6  # exponent on the affinity of two voxels
# Weights of the unary terms. Those of a voxel's edges sum to about 1.
_LABEL_WEIGHT, _PSEUDO_LABEL_WEIGHT, _CLASSIFIER_WEIGHT = 3.0, 0.03, 0.1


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
    returns: Observations, ground: GroundMap, pseudo_labels: PseudoLabels | None = None
) -> Ints:
    """The returns' labels, with more of them known. Those that were known stay."""
    known = returns.label != NO_LABEL
    if known.mean() >= _ENOUGH or not (known.any() or pseudo_labels):
        return returns.label
    voxels = Groups.of_voxels(returns.ends_m, _VOXEL_M)
    centres_m = voxels.mean(returns.ends_m)
    tree, pseudo_voxel, pseudo_label = cKDTree(centres_m), np.empty(0, int), np.empty(0, np.uint16)
    if pseudo_labels is not None:
        pseudo_voxel = tree.query(pseudo_labels.points_m, distance_upper_bound=_VOXEL_M)[1]
        pseudo_voxel, pseudo_label = (
            pseudo_voxel[pseudo_voxel < voxels.count],
            pseudo_labels.label[pseudo_voxel < voxels.count],
        )
    if not len(classes := np.union1d(returns.label[known], pseudo_label)):
        return returns.label
    true_votes, pseudo_votes = np.zeros((2, voxels.count, len(classes)), np.float32)
    np.add.at(true_votes, (voxels.group[known], np.searchsorted(classes, returns.label[known])), 1)
    np.add.at(pseudo_votes, (pseudo_voxel, np.searchsorted(classes, pseudo_label)), 1)
    votes, features = (
        _LABEL_WEIGHT * true_votes + _PSEUDO_LABEL_WEIGHT * pseudo_votes,
        _features(returns, voxels, centres_m, ground),
    )
    predicted = _classify(
        features, votes, _NOISY_LEAF if len(pseudo_label) > known.sum() else _LEAF
    )
    belief = _propagate(votes + _CLASSIFIER_WEIGHT * predicted, _affinities(tree, predicted))
    # Within a voxel that has labels, they place a border better than this could.
    has_labels = true_votes.any(axis=1)[voxels.group]
    return np.where(has_labels, returns.label, classes[belief.argmax(axis=1)][voxels.group])


def _features(
    returns: Observations, voxels: Groups, centres_m: Floats, ground: GroundMap
) -> Floats:
    """(V, F) intensity, planarity, range, height and position, of each voxel and around it."""
    brightness, flat = np.sqrt(np.nan_to_num(returns.intensity)), np.isfinite(returns.incidence)
    own = voxels.mean(np.c_[brightness, flat, np.log(returns.range_m)])
    own = np.c_[own, ground.above_m(centres_m)]
    columns = [own, centres_m[:, :2] @ [[1, 0, 0.7, 0.7], [0, 1, 0.7, -0.7]]]
    for size_m in _CONTEXTS_M:  # two grids, since one cuts surfaces where it happens to
        grids = (Groups.of_voxels(centres_m + shift * size_m, size_m) for shift in (0, 0.5))
        columns.append(np.sum([_context_features(grid, centres_m, own) for grid in grids], axis=0))
    return np.concatenate(columns, axis=1, dtype=np.float32)


def _context_features(cubes: Groups, centres_m: Floats, own: Floats) -> Floats:
    offset_m = centres_m - cubes.mean(centres_m)[cubes.group]
    moments = cubes.mean((offset_m[:, :, None] * offset_m[:, None]).reshape(-1, 9))
    spread_m = np.sqrt(np.linalg.eigvalsh(moments.reshape(-1, 3, 3)).clip(min=0))
    mean = cubes.mean(own)
    intensity_variance = cubes.mean(own[:, :1] ** 2)[:, 0] - mean[:, 0] ** 2
    statistics: Floats = np.c_[
        spread_m, np.sqrt(moments[:, 8]), mean, intensity_variance, cubes.sum()
    ]
    return statistics[cubes.group]


def _classify(features: Floats, votes: Floats, leaf: int) -> Floats:
    """(V, classes) probabilities from extra-trees, trained on the voxels with votes."""
    from sklearn.ensemble import ExtraTreesClassifier

    labelled = np.flatnonzero(votes.any(axis=1))
    labelled = labelled[:: 1 + len(labelled) // _MAX_TRAINING_VOXELS]
    classifier = ExtraTreesClassifier(_TREES, min_samples_leaf=leaf, random_state=0)
    classifier.fit(features[labelled], votes[labelled].argmax(axis=1))
    predicted = np.zeros_like(votes)
    predicted[:, classifier.classes_] = classifier.predict_proba(features)
    return predicted


def _affinities(tree: cKDTree, predicted: Floats) -> sparse.csr_array:
    """(V, V) edge weights: the Bhattacharyya coefficient of the predictions, over distance."""
    pairs = tree.query(tree.data, range(2, _NEIGHBOURS + 2), eps=0.3)
    own, (gap_m, other) = np.repeat(np.arange(tree.n), _NEIGHBOURS), map(np.ravel, pairs)
    own, gap_m, other = (column[other < tree.n] for column in (own, gap_m, other))
    root = np.sqrt(predicted)
    similarity = np.einsum("nk,nk->n", root[own], root[other]) ** _SHARPNESS
    weight = similarity * _VOXEL_M / np.maximum(gap_m, _VOXEL_M) / (2 * _NEIGHBOURS)
    affinities = sparse.csr_array((weight.astype(np.float32), (own, other)), shape=(tree.n, tree.n))
    return affinities + affinities.T


def _propagate(unary: Floats, affinities: sparse.csr_array) -> Floats:
    strength = unary.sum(axis=1, keepdims=True)
    belief: Floats = unary / strength
    strength += affinities.sum(axis=1)[:, None]
    for _ in range(_ROUNDS):
        belief = (affinities @ belief + unary) / strength
    return belief
