"""The datasets' class lists, and the coarse kinds through which the rest of simgen reads them."""

from dataclasses import dataclass
from functools import cached_property
from itertools import chain, count

import numpy as np

from simgen.arrays import Array, Bools, Ints

VEHICLES = ("car", "truck", "bus", "trailer", "construction_vehicle")
CYCLES = ("bicycle", "motorcycle")
OBJECTS = (*VEHICLES, *CYCLES, "pedestrian", "barrier", "traffic_cone")
GROUND = ("road", "sidewalk", "terrain", "other_ground")
KINDS = (*OBJECTS, *GROUND, "vegetation", "manmade", "other", "noise")


@dataclass(frozen=True)
class Category:
    id: int
    name: str
    kind: str  # one of KINDS
    # The nearest class in nuScenes or in SemanticKITTI: the same one of the two for a whole
    # taxonomy. Without it, and for any other target, a class is translated by its name and kind.
    counterpart: int = 0
    moving_id: int | None = None  # where the taxonomy has a class for the same thing in motion


@dataclass(frozen=True)
class Taxonomy:
    """A dataset's classes. The first category of each kind is the usual one."""

    name: str
    categories: tuple[Category, ...]

    @cached_property
    def by_id(self) -> dict[int, Category]:
        """Categories by id. A moving class gives the category of the thing at rest."""
        moving = {c.moving_id: c for c in self.categories if c.moving_id is not None}
        return {c.id: c for c in self.categories} | moving

    def kind_of(self, label: int) -> str:
        return self.by_id[label].kind if label in self.by_id else "noise"

    def id_of(self, kind: str) -> int:
        """The usual class of a kind, or else that of other vehicles, other objects or noise."""
        if kind not in KINDS:
            raise IndexError(f"'{kind}' is not one of {KINDS}")
        choices = chain(
            (c.id for c in self.categories if c.kind == kind),
            (c.id for c in self.categories if kind in VEHICLES and c.name == "other-vehicle"),
            (c.id for c in self.categories if c.kind == "other" and kind != "noise"),
            (c.id for c in self.categories if c.kind == "noise"),
            (label for label in count() if label not in self.by_id),  # which counts as noise
        )
        return next(choices)

    def ids_named(self, name: str) -> set[int]:
        """The classes that a user means by a kind or by a class's own name."""
        return {label for label, c in self.by_id.items() if name in (c.name, c.kind)}

    def kinds(self, labels: Ints) -> Ints:
        """Each label's place in KINDS."""
        return self._kind_table[labels]

    def is_kind(self, labels: Ints, *kinds: str) -> Bools:
        return np.isin(self.kinds(labels), [KINDS.index(kind) for kind in kinds])

    def at_rest(self, labels: Ints) -> Ints:
        return _changed({label: c.id for label, c in self.by_id.items()})[labels]

    def in_motion(self, labels: Ints) -> Ints:
        return _changed({label: c.moving_id or c.id for label, c in self.by_id.items()})[labels]

    def unknown(self, labels: Ints) -> list[int]:
        """The ids among these that have no category. They are of the kind noise, and are kept."""
        return [n for n in np.flatnonzero(np.bincount(labels)).tolist() if n not in self.by_id]

    def translate(self, labels: Ints, target: "Taxonomy") -> Ints:
        """Unknown ids become noise in any other taxonomy, where they could mean another class."""
        if target == self:
            return labels
        by_counterpart, mapping = target == self._counterpart_taxonomy, {}
        for category in self.categories:
            mapping[category.id] = nearest = target._nearest(category, by_counterpart)
            if category.moving_id is not None:
                moving_id = target.by_id[nearest].moving_id if nearest in target.by_id else None
                mapping[category.moving_id] = moving_id or nearest
        return _table(mapping, default=target.id_of("noise"))[labels]

    def _nearest(self, foreign: Category, by_counterpart: bool) -> int:
        """The class for a category of another taxonomy."""
        stated = self.kind_of(foreign.counterpart) != "noise" or foreign.kind == "noise"
        if by_counterpart and stated and foreign.counterpart in self.by_id:
            return foreign.counterpart
        same = (c.id for c in self.categories if (c.name, c.kind) == (foreign.name, foreign.kind))
        return next(same, self.id_of(foreign.kind))

    @cached_property
    def _counterpart_taxonomy(self) -> "Taxonomy | None":
        """The built-in taxonomy in which most counterparts are of their own category's kind."""
        stated = [c for c in self.categories if c.counterpart and c.kind != "noise"]

        def agreeing(other: Taxonomy) -> int:
            return sum(other.kind_of(c.counterpart) == c.kind for c in stated)

        best = max(NUSCENES, SEMANTICKITTI, key=agreeing)
        return best if 2 * agreeing(best) > len(stated) else None

    @cached_property
    def _kind_table(self) -> Ints:
        places = {label: KINDS.index(c.kind) for label, c in self.by_id.items()}
        return _table(places, default=KINDS.index("noise"))


def _table(mapping: dict[int, int], default: int = 0) -> Array:
    table = np.full(1 << 16, default, np.uint16)
    table[list(mapping)] = list(mapping.values())
    return table


def _changed(mapping: dict[int, int]) -> Array:
    """A table that leaves all other ids as they are."""
    table = np.arange(1 << 16, dtype=np.uint16)
    table[list(mapping)] = list(mapping.values())
    return table


NUSCENES = Taxonomy(
    "nuscenes",
    (
        Category(0, "noise", "noise", 1),
        Category(29, "static.other", "other", 99),
        Category(1, "animal", "other", 99),
        Category(2, "human.pedestrian.adult", "pedestrian", 30),
        Category(3, "human.pedestrian.child", "pedestrian", 30),
        Category(4, "human.pedestrian.construction_worker", "pedestrian", 30),
        Category(5, "human.pedestrian.personal_mobility", "pedestrian", 99),
        Category(6, "human.pedestrian.police_officer", "pedestrian", 30),
        Category(7, "human.pedestrian.stroller", "pedestrian", 99),
        Category(8, "human.pedestrian.wheelchair", "pedestrian", 99),
        Category(9, "movable_object.barrier", "barrier", 99),
        Category(10, "movable_object.debris", "other", 99),
        Category(11, "movable_object.pushable_pullable", "other", 99),
        Category(12, "movable_object.trafficcone", "traffic_cone", 99),
        Category(13, "static_object.bicycle_rack", "other", 99),
        Category(14, "vehicle.bicycle", "bicycle", 11),
        Category(16, "vehicle.bus.rigid", "bus", 13),
        Category(15, "vehicle.bus.bendy", "bus", 13),
        Category(17, "vehicle.car", "car", 10),
        Category(18, "vehicle.construction", "construction_vehicle", 20),
        Category(23, "vehicle.truck", "truck", 18),
        Category(19, "vehicle.emergency.ambulance", "truck", 20),
        Category(20, "vehicle.emergency.police", "car", 10),
        Category(21, "vehicle.motorcycle", "motorcycle", 15),
        Category(22, "vehicle.trailer", "trailer", 20),
        Category(24, "flat.driveable_surface", "road", 40),
        Category(25, "flat.other", "other_ground", 49),
        Category(26, "flat.sidewalk", "sidewalk", 48),
        Category(27, "flat.terrain", "terrain", 72),
        Category(28, "static.manmade", "manmade", 50),
        Category(30, "static.vegetation", "vegetation", 70),
        Category(31, "vehicle.ego", "noise", 0),
    ),
)

SEMANTICKITTI = Taxonomy(
    "semantickitti",
    (
        Category(0, "unlabeled", "noise", 0),
        Category(1, "outlier", "noise", 0),
        Category(10, "car", "car", 17, 252),
        Category(11, "bicycle", "bicycle", 14),
        Category(13, "bus", "bus", 16, 257),
        Category(15, "motorcycle", "motorcycle", 21),
        Category(16, "on-rails", "bus", 15, 256),
        Category(18, "truck", "truck", 23, 258),
        Category(20, "other-vehicle", "trailer", 22, 259),
        Category(30, "person", "pedestrian", 2, 254),
        Category(31, "bicyclist", "bicycle", 14, 253),
        Category(32, "motorcyclist", "motorcycle", 21, 255),
        Category(40, "road", "road", 24),
        Category(44, "parking", "road", 24),
        Category(48, "sidewalk", "sidewalk", 26),
        Category(49, "other-ground", "other_ground", 25),
        Category(50, "building", "manmade", 28),
        Category(51, "fence", "manmade", 28),
        Category(52, "other-structure", "manmade", 28),
        Category(60, "lane-marking", "road", 24),
        Category(70, "vegetation", "vegetation", 30),
        Category(71, "trunk", "vegetation", 30),
        Category(72, "terrain", "terrain", 27),
        Category(80, "pole", "manmade", 28),
        Category(81, "traffic-sign", "manmade", 28),
        Category(99, "other-object", "other", 29),
    ),
)

TAXONOMIES = {taxonomy.name: taxonomy for taxonomy in (NUSCENES, SEMANTICKITTI)}
