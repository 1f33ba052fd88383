"""Each site's intensity, class and ray-drop probability."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial import cKDTree
from scipy.special import expit, logit

from simgen.arrays import Array, Bools, Floats, Ints
from simgen.world.protocol import NO_LABEL, Hits, Observations
from simgen.world.surface.sites import Sites
from simgen.world.voxels import Groups

_RANGE_EDGES_M = np.array([4, 7, 10, 14, 19, 25, 32, 40, 50, 60, 70, 80, 100], np.float32)
_INCIDENCE_EDGES = np.array([0.04, 0.08, 0.15, 0.3, 0.6], np.float32)
_INTENSITY_EDGES = np.array([0.01, 0.03, 0.07, 0.15, 0.25, 0.4], np.float32)
_BINS = tuple(len(e) + 1 for e in (_RANGE_EDGES_M, _INCIDENCE_EDGES, _INTENSITY_EDGES))
_PATCHES = (12, 4, 1.5)  # voxels wide, coarse to fine: each corrects what the last one left
_MIN_VARIANCE = 1e-3  # views that differ less than this say nothing about their effect
_PRIOR_RAYS = 2.0  # the weight of the coarser estimate


@dataclass(frozen=True, eq=False)
class SurfaceAttributes:
    """Of S sites. Each keeps its mean view, so that intensity can be corrected for a new one."""

    intensity: Floats  # (S,) float32
    view: Floats  # (S, 2) float32, the mean log range and incidence behind that intensity
    label: Ints  # (S,) uint16
    drop_logit: Floats  # (S,) float32, added to the table's
    intensity_slopes: Floats  # (2,) float32, by log range and by incidence
    drop_table: Floats  # logits by range, incidence and intensity, flattened

    def arrays(self) -> dict[str, Array]:
        return {
            "intensity": self.intensity,
            "view": self.view,
            "label": self.label,
            "drop_logit": self.drop_logit,
            "intensity_slopes": self.intensity_slopes,
            "drop_table": self.drop_table,
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> Self:
        return cls(
            arrays["intensity"],
            arrays["view"],
            arrays["label"],
            arrays["drop_logit"],
            arrays["intensity_slopes"],
            arrays["drop_table"],
        )

    def hits(self, site: Ints, range_m: Floats, incidence: Floats) -> Hits:
        change = (_view(range_m, incidence) - self.view[site]) * self.intensity_slopes
        intensity = (self.intensity[site] + change[:, 0] + change[:, 1]).clip(0, 1)
        usual = self.drop_table[_bin(range_m, incidence, self.intensity[site])]
        drop = expit(usual + self.drop_logit[site])
        return Hits(range_m, incidence, intensity, drop, self.label[site])


@dataclass(frozen=True, eq=False)
class DropSamples:
    """N measured rays, cast again at the finished surface."""

    site: Ints
    range_m: Floats
    incidence: Floats
    dropped: Bools


def fit_attributes(
    seen: Observations, sites: Sites, drop_samples: DropSamples
) -> SurfaceAttributes:
    patches = [Groups.of_voxels(sites.points_m, width * sites.voxel_m) for width in _PATCHES]
    intensity, view, slopes = _fit_intensity(seen, sites, patches[-1])
    drop_logit, table = _fit_drop(drop_samples, intensity, patches)
    return SurfaceAttributes(intensity, view, _vote(seen, sites), drop_logit, slopes, table)


def _view(range_m: Floats, incidence: Floats) -> Floats:
    return np.stack([np.log(range_m.clip(min=1)), incidence], axis=1)


def _bin(range_m: Floats, incidence: Floats, intensity: Floats) -> Ints:
    bins = (
        np.searchsorted(_RANGE_EDGES_M, range_m),
        np.searchsorted(_INCIDENCE_EDGES, incidence),
        np.searchsorted(_INTENSITY_EDGES, intensity),
    )
    return np.asarray(np.ravel_multi_index(bins, _BINS))


def _fit_intensity(
    seen: Observations, sites: Sites, patches: Groups
) -> tuple[Floats, Floats, Floats]:
    rays = np.flatnonzero((sites.of_ray >= 0) & seen.fired & np.isfinite(seen.intensity))
    by_site = Groups(sites.of_ray[rays], len(sites))
    cosine = np.einsum("ij,ij->i", seen.directions[rays], sites.normals[by_site.group])
    measured = np.c_[seen.intensity[rays], _view(seen.range_m[rays], np.abs(cosine))]
    means, counts = by_site.mean(measured), by_site.sum()
    # Only differences within a site tell the view's effect from the material's.
    measured -= means[by_site.group]
    moments = np.einsum("ni,nj->ij", measured, measured, dtype=float)
    ridge = (1 + _MIN_VARIANCE * len(rays)) * np.eye(2)
    slopes = np.linalg.solve(moments[1:, 1:] + ridge, moments[1:, 0])
    # One or two returns are mostly noise, so a site is shrunk towards its neighbours.
    totals = counts[:, None] * means
    around = patches.mean(totals) / patches.mean(counts[:, None]).clip(min=1e-6)
    means = (totals + _PRIOR_RAYS * around[patches.group]) / (counts[:, None] + _PRIOR_RAYS)
    means = means[_nearest_known(sites.points_m, counts > 0)].astype(np.float32)
    return means[:, 0], means[:, 1:], slopes.astype(np.float32)


def _fit_drop(
    drop_samples: DropSamples, intensity: Floats, patches: list[Groups]
) -> tuple[Floats, Floats]:
    """Drop logits by range, incidence and intensity, then a residual logit for each site."""
    dropped = drop_samples.dropped.astype(np.float32)
    bin_of = _bin(drop_samples.range_m, drop_samples.incidence, intensity[drop_samples.site])
    bins, overall = Groups(bin_of, int(np.prod(_BINS))), (dropped.sum() + 0.1) / (len(dropped) + 2)
    table = logit((bins.sum(dropped) + 10 * overall) / (bins.sum() + 10))
    own = np.zeros(len(intensity))
    for patch in patches:
        expected = expit(table[bin_of] + own[drop_samples.site])
        by_patch = Groups(patch.group[drop_samples.site], patch.count)
        drops, expected_drops = by_patch.sum(dropped), by_patch.sum(expected)
        drop_ratio = (drops + _PRIOR_RAYS / 2) / (expected_drops + _PRIOR_RAYS / 2)
        rays = by_patch.sum() + _PRIOR_RAYS / 2
        own += np.log(drop_ratio * (rays - expected_drops) / (rays - drops))[patch.group]
    return own.astype(np.float32), table.astype(np.float32)


def _vote(seen: Observations, sites: Sites) -> Ints:
    rays = np.flatnonzero((sites.of_ray >= 0) & (seen.label != NO_LABEL))
    label = Groups(sites.of_ray[rays], len(sites)).commonest(seen.label[rays], NO_LABEL)
    return label[_nearest_known(sites.points_m, label != NO_LABEL)]


def _nearest_known(points_m: Floats, known: Bools) -> Ints:
    """For each site the nearest that is known, or itself if none is."""
    nearest = np.arange(len(points_m))
    if known.any():
        tree = cKDTree(points_m[known], balanced_tree=False)
        nearest[~known] = nearest[known][tree.query(points_m[~known], eps=0.5)[1]]
    return nearest
