"""A fitted neural field, as a `World`."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from simgen.arrays import Array, Floats, Ints
from simgen.jit import ONE, aligned, f32, kernel, parallel_for
from simgen.world.nerf.bricks import Bricks, march
from simgen.world.nerf.heads import Heads, predict, view_of
from simgen.world.nerf.space import Space
from simgen.world.protocol import Hits


@dataclass(frozen=True, eq=False)
class Field:
    bricks: Bricks
    heads: Heads
    classes: Ints  # the label of each of the class head's outputs

    def cast(self, origins_m: Floats, directions: Floats, max_range_m: float) -> Hits:
        space, count = self.bricks.space, len(origins_m)
        rays = (np.ascontiguousarray(part, np.float32) for part in (origins_m, directions))
        grid = space.corner_m, f32(space.cell_m), f32(max_range_m / space.cell_m)
        fitted = *self.bricks.tables, self.heads.table, self.heads.weights, self.classes
        found, label = np.empty((4, count), np.float32), np.empty(count, np.uint16)
        parallel_for(_cast, count, *rays, *grid, *fitted, found, label, grain=2048)
        return Hits(found[0], found[1], found[2], found[3], label)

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
        heads = Heads(aligned(arrays["features"].shape), arrays["weights"])
        heads.table[:] = arrays["features"]
        return cls(Bricks(space, arrays["places"], arrays["values"]), heads, arrays["classes"])


@kernel
def _cast(
    start: int,
    stop: int,
    origins_m: Floats,
    directions: Floats,
    corner_m: Floats,
    cell_m: float,
    limit: float,
    index: Ints,
    cells: Ints,
    values: Ints,
    table: Floats,
    weights: Floats,
    classes: Ints,
    found: Floats,
    label: Ints,
) -> None:
    """All in one call: a frame casts at a hundred objects, and Python would hold the GIL."""
    count, chunk_directions = stop - start, directions[start:stop]
    points, marched = np.empty((count, 3), np.float32), np.empty((2, count), np.float32)
    for n in range(count):
        for axis in range(3):
            points[n, axis] = (origins_m[start + n, axis] - corner_m[axis]) * (ONE / cell_m)
    march(0, count, points, chunk_directions, limit, index, cells, values, marched)
    for n in range(count):
        reached = marched[0, n] if marched[0, n] < np.inf else f32(np.nan)  # the heads skip NaN
        for axis in range(3):
            points[n, axis] += reached * chunk_directions[n, axis]
        marched[0, n] *= cell_m
    attributes = np.empty((3, count), np.float32)
    predict(
        0,
        count,
        points,
        view_of(chunk_directions, marched[0], marched[1]),
        table,
        weights,
        attributes,
    )
    for n in range(count):
        found[0, start + n], found[1, start + n] = marched[0, n], marched[1, n]
        found[2, start + n], found[3, start + n] = attributes[0, n], attributes[1, n]
        label[start + n] = classes[int(attributes[2, n])]
