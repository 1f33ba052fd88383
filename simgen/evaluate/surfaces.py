"""Roughness and intensity of each kind of surface, in real and in generated scans."""

from collections import defaultdict

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from simgen.arrays import Bools, Floats
from simgen.evaluate.rings import RingScan
from simgen.log.poses import rotate
from simgen.log.taxonomy import GROUND, KINDS, OBJECTS, Taxonomy
from simgen.world.heights import RAISED_M, heights_m

_SIDES = ("real", "generated")
_KINDS = (*GROUND, "manmade", "vegetation", *OBJECTS)
_HALF = 3  # neighbours on either side
_MOST_RETURNS = 10_000  # that are kept of one surface in one scan
_FEWEST_RETURNS = 100  # for a median


def roughness_mm(scan: RingScan) -> Floats:
    """(N,) from each range to the mean of its six neighbours, or NaN if one of them was dropped."""
    rough_mm, width = np.full(len(scan.range_m), np.nan), 2 * _HALF + 1
    if len(rough_mm) >= width:
        own_m = scan.range_m[_HALF:-_HALF]
        around_m = (sliding_window_view(scan.range_m, width).sum(axis=1) - own_m) / (width - 1)
        unbroken = scan.firing[width - 1 :] - scan.firing[: 1 - width] == width - 1
        rough_mm[_HALF:-_HALF] = np.where(unbroken, 1000 * np.abs(own_m - around_m), np.nan)
    return rough_mm


class SurfaceMedians:
    """Pools the returns of the frames that it is given."""

    def __init__(self) -> None:
        # By surface and side, each frame's (2, returns) roughness and intensity.
        self._returns: dict[tuple[str, str], list[Floats]] = defaultdict(list)

    def add(
        self,
        real: RingScan,
        generated: RingScan,
        taxonomies: tuple[Taxonomy, Taxonomy],
        ego_from_lidar: Floats,
    ) -> None:
        """Each scan goes by its own labels, if both have some, and by height in any case."""
        labelled = real.scan.label is not None and generated.scan.label is not None
        for side, own, taxonomy in zip(_SIDES, (real, generated), taxonomies, strict=True):
            raised = heights_m(rotate(ego_from_lidar, own.scan.points_m.astype(float))) > RAISED_M
            surfaces: dict[str, Bools] = {"ground_level": ~raised, "raised": raised}
            if labelled and own.scan.label is not None:
                # The output's classes may be coarser: SemanticKITTI has none for barriers.
                kinds = taxonomies[1].kinds(taxonomy.translate(own.scan.label, taxonomies[1]))
                surfaces |= {kind: kinds == KINDS.index(kind) for kind in _KINDS}
            values = np.array([roughness_mm(own), own.scan.intensity], np.float32)
            for name, on in surfaces.items():
                index = np.flatnonzero(on)
                self._returns[name, side].append(
                    values[:, index[:: 1 + len(index) // _MOST_RETURNS]]
                )

    def figures(self) -> dict[str, dict[str, dict[str, float | None]]]:
        """By surface and side, for the surfaces of which the real scans hold enough."""
        figures = {
            name: {side: self._medians(name, side) for side in _SIDES}
            for name in (*_KINDS, "ground_level", "raised")
            if (name, "real") in self._returns
        }
        return {name: own for name, own in figures.items() if own["real"]["intensity"] is not None}

    def _medians(self, name: str, side: str) -> dict[str, float | None]:
        rough_mm, intensity = np.hstack(self._returns[name, side])
        return {"roughness_mm": _median(rough_mm), "intensity": _median(intensity)}


def _median(values: Floats) -> float | None:
    values = values[np.isfinite(values)]
    return float(np.median(values)) if len(values) >= _FEWEST_RETURNS else None
