"""A back end that keeps one height for each cell of a grid: enough for terrain, not for trees."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import distance_transform_edt

from simgen.arrays import Array, Floats, Ints
from simgen.world.protocol import Backend, FitSettings, Hits, Observations

FILL_M = 2.0  # an empty cell this near to a return takes its values, to close gaps between rings


@dataclass(frozen=True, eq=False)
class HeightMap:
    corner_m: Floats  # (2,) the least x and y
    cell_m: Floats  # ()
    height_m: Floats  # (X, Y), minus infinity where nothing was seen
    intensity: Floats  # (X, Y)
    label: Ints  # (X, Y)

    def arrays(self) -> dict[str, Array]:
        return dict(vars(self))

    def cast(self, origins_m: Floats, directions: Floats, max_range_m: float) -> Hits:
        """March each ray in steps of one cell, until it is below a cell's top."""
        hits, rays = Hits.none(len(directions)), np.arange(len(directions))
        for far_m in np.arange(self.cell_m, max_range_m, self.cell_m):
            at_m = origins_m[rays] + far_m * directions[rays]
            cells = np.floor((at_m[:, :2] - self.corner_m) / self.cell_m).astype(int)
            below = ((cells >= 0) & (cells < self.height_m.shape)).all(axis=1)
            below[below] = at_m[below, 2] <= self.height_m[tuple(cells[below].T)]
            ended, cell, rays = rays[below], tuple(cells[below].T), rays[~below]

            down = np.maximum(-directions[ended, 2], 1e-6)
            to_top_m = (origins_m[ended, 2] - self.height_m[cell]) / down
            hits.range_m[ended] = to_top_m.clip(far_m - self.cell_m, far_m)  # or the cell's side
            hits.incidence[ended], hits.drop[ended] = down, 0.0
            hits.intensity[ended], hits.label[ended] = self.intensity[cell], self.label[cell]
        return hits


class HeightMapBackend(Backend):
    def fit(self, seen: Observations, settings: FitSettings) -> HeightMap:
        returns, cell_m = seen[seen.hit & seen.fired], np.array(2 * settings.detail_m)
        ends_m = returns.ends_m
        corner_m = ends_m[:, :2].min(axis=0) - FILL_M
        cells = ((ends_m[:, :2] - corner_m) / cell_m).astype(int)

        # Each cell's highest return, by its place in `returns`.
        upwards = np.argsort(ends_m[:, 2])
        rank = np.full(cells.max(axis=0) + int(FILL_M / cell_m) + 1, -1)
        np.maximum.at(rank, tuple(cells[upwards].T), np.arange(len(upwards)))
        gap, nearest = distance_transform_edt(rank < 0, return_indices=True)
        top = upwards[rank[tuple(nearest)]]

        height_m = np.where(gap * cell_m <= FILL_M, ends_m[top, 2], -np.inf)
        intensity = np.nan_to_num(returns.intensity[top])
        return HeightMap(corner_m, cell_m, height_m, intensity, returns.label[top])

    def load(self, arrays: Mapping[str, Array]) -> HeightMap:
        return HeightMap(**arrays)
