"""A fitted neural field, as a `World`."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from simgen.arrays import Array, Floats, Ints
from simgen.world.nerf.bricks import Bricks
from simgen.world.nerf.heads import Heads, view_of
from simgen.world.nerf.space import Space
from simgen.world.protocol import Hits


@dataclass(frozen=True, eq=False)
class Field:
    bricks: Bricks
    heads: Heads
    classes: Ints  # the label of each of the class head's outputs

    def cast(self, origins_m: Floats, directions: Floats, max_range_m: float) -> Hits:
        space = self.bricks.space
        origins, directions = space.to_grid(origins_m), np.ascontiguousarray(directions, np.float32)
        depth, incidence = self.bricks.march(origins, directions, max_range_m / space.cell_m)
        if depth.min(initial=np.inf) == np.inf:  # as is common for small, far objects
            return Hits.none(len(depth))
        range_m = depth * np.float32(space.cell_m)
        reached = np.where(depth < np.inf, depth, np.nan)  # the heads pass over NaN
        points = origins + directions * reached[:, None]
        intensity, drop, number = self.heads.predict(
            points, view_of(directions, range_m, incidence)
        )
        return Hits(range_m, incidence, intensity, drop, self.classes[number.astype(np.intp)])

    def arrays(self) -> dict[str, Array]:
        space = self.bricks.space
        return {
            "corner_m": space.corner_m,
            "cell_m": np.array(space.cell_m),
            "shape": np.array(space.shape),
            "places": self.bricks.places,
            "values": self.bricks.values,
            "features": self.heads.table.astype(np.float16),
            "weights": self.heads.weights,
            "classes": self.classes,
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> "Field":
        space = Space(arrays["corner_m"], float(arrays["cell_m"]), tuple(arrays["shape"].tolist()))
        heads = Heads(arrays["features"].astype(np.float32), arrays["weights"])
        return cls(Bricks(space, arrays["places"], arrays["values"]), heads, arrays["classes"])
