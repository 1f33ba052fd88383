"""A cloud as a file or a message holds it, before anything is known of its sensor."""

from dataclasses import dataclass, fields, replace

import numpy as np

from simgen.arrays import Array, Bools, Floats, Ints
from simgen.log.poses import transform


@dataclass(frozen=True, eq=False)
class Cloud:
    """N points that are finite and not at the origin, in their stored order."""

    points_m: Floats  # (N, 3) float64, as they may be in world coordinates
    intensity: Floats  # (N,) on any scale; zero where there is none
    ring: Ints | None = None  # (N,) uint16, which may count any way, or be wrong
    time: Floats | None = None  # (N,) in any unit, from any zero
    label: Ints | None = None
    instance: Ints | None = None
    invalid: int = 0  # points that were left out

    def __len__(self) -> int:
        return len(self.points_m)

    @property
    def azimuth_rad(self) -> Floats:
        return np.asarray(np.arctan2(self.points_m[:, 1], self.points_m[:, 0]))

    def select(self, index: Bools | Ints) -> "Cloud":
        columns = {f.name: getattr(self, f.name) for f in fields(self)}
        kept: dict[str, Array] = {
            name: column[index] for name, column in columns.items() if np.ndim(column)
        }
        return replace(self, **kept)  # type: ignore[arg-type]

    def moved(self, new_from_old: Floats) -> "Cloud":
        return replace(self, points_m=transform(new_from_old, self.points_m))

    def thinned(self, count: int) -> "Cloud":
        """About so many points, chosen by place, so that a shuffled cloud gives the same ones."""
        stride = max(1, len(self) // count)
        return self.select(np.sort(np.argsort(self.points_m[:, 0])[::stride]))

    def without_duplicates(self) -> "Cloud":
        """The first of each group of points that have the very same coordinates."""
        x_m, y_m, z_m = self.points_m.T
        order = np.argsort(x_m + np.pi * y_m + np.e * z_m, kind="stable")  # equal points meet
        repeats = (np.diff(self.points_m[order], axis=0) == 0).all(axis=1)
        return self.select(np.delete(np.arange(len(self)), order[1:][repeats]))
