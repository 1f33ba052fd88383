"""What every world offers, whatever it is made of."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal, Protocol, Self

import numpy as np

from simgen.arrays import Array, Bools, Floats, Ints
from simgen.log.poses import rotate, transform

NO_LABEL = 0xFFFF
Quality = Literal["draft", "standard", "best"]


class Columns:
    """Lets a dataclass of equally long arrays be indexed and joined like one."""

    def _columns(self) -> list[Array]:
        return list(vars(self).values())

    def __len__(self) -> int:
        return len(self._columns()[0])

    def __getitem__(self, index: Bools | Ints | slice) -> Self:
        return type(self)(*(column[index] for column in self._columns()))

    @classmethod
    def join(cls, parts: list[Self]) -> Self:
        return cls(*map(np.concatenate, zip(*(part._columns() for part in parts), strict=True)))


@dataclass(frozen=True, eq=False)
class Hits(Columns):
    """What N rays met. Where `range_m` is infinite, the other values mean nothing."""

    range_m: Floats  # (N,) float32
    incidence: Floats  # (N,) float32, the cosine between ray and normal: 1 is head-on
    intensity: Floats  # (N,) float32, 0 to 1
    drop: Floats  # (N,) float32, the probability that the ray is dropped
    label: Ints  # (N,) uint16, NO_LABEL where the world knows no classes

    @classmethod
    def none(cls, count: int) -> Self:
        range_m, incidence, intensity, drop = np.repeat(
            np.array([[np.inf], [0], [0], [1]], np.float32), count, axis=1
        )
        return cls(range_m, incidence, intensity, drop, np.full(count, NO_LABEL, np.uint16))

    def keep_nearer(self, rays: Ints, other: "Hits") -> Ints:
        """Overwrite these rays' hits where `other` has nearer ones. Returns the rays changed."""
        nearer = (other.range_m < self.range_m.take(rays)).nonzero()[0]
        if len(rays := rays.take(nearer)):
            for mine, theirs in zip(self._columns(), other._columns(), strict=True):
                mine.put(rays, theirs.take(nearer))
        return rays


class World(Protocol):
    """Static geometry that rays hit: a background, or an object in its box's frame."""

    def cast(self, origins_m: Floats, directions: Floats, max_range_m: float) -> Hits:
        """Follow rays from (N, 3) origins along (N, 3) unit directions, both float32."""


@dataclass(frozen=True, eq=False)
class Observations(Columns):
    """N measured rays, in the frame of the world that is to be fitted to them."""

    origins_m: Floats  # (N, 3) float32
    directions: Floats  # (N, 3) float32
    range_m: Floats  # (N,) float32, to the return; NaN for a dropped ray
    hit: Bools  # (N,) whether the return lies on this world; if not, the way to it was free
    incidence: Floats  # (N,) float32, NaN where the surface is not flat
    fired: Bools  # (N,) false for a ray that the others merely imply
    intensity: Floats  # (N,) float32, NaN where it is not known
    label: Ints  # (N,) uint16, or NO_LABEL

    @property
    def ends_m(self) -> Floats:
        return self.origins_m + self.directions * self.range_m[:, None]

    def moved(self, a_from_b: Floats) -> "Observations":
        a_from_b = a_from_b.astype(np.float32)
        origins_m = transform(a_from_b, self.origins_m)
        return replace(self, origins_m=origins_m, directions=rotate(a_from_b, self.directions))


@dataclass(frozen=True)
class FitSettings:
    detail_m: float  # the smallest feature that the rays can resolve
    quality: Quality
    seed: int
    blur: float = (
        0.0  # of `detail_m`, up to 1: attributes must hold for points that are this far off
    )


class FittedWorld(World, Protocol):
    def arrays(self) -> dict[str, Array]:
        """All that `Backend.load` needs to make this world again."""


class Backend(Protocol):
    """A way to make worlds from rays. Back ends register under `simgen.backends`."""

    def fit(self, seen: Observations, settings: FitSettings) -> FittedWorld: ...

    def load(self, arrays: Mapping[str, Array]) -> FittedWorld: ...
