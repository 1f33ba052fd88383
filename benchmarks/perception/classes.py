"""The classes that models learn and are scored on."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simgen.arrays import Ints
from simgen.log.taxonomy import GROUND, NUSCENES, SEMANTICKITTI, VEHICLES, Taxonomy


@dataclass(frozen=True, eq=False)
class ClassSet:
    name: str
    taxonomy: Taxonomy
    members: dict[str, set[int]]  # each class's labels in the taxonomy
    metric: str = "mIoU"
    boxes: bool = False  # of objects to detect, not of points

    @property
    def names(self) -> list[str]:
        return list(self.members)

    @property
    def ignored(self) -> int:
        """The index of whatever belongs to no class."""
        return len(self.members)

    def indices(self, labels: Ints, taxonomy: Taxonomy) -> Ints:
        return self._table[taxonomy.translate(labels, self.taxonomy)]

    @cached_property
    def _table(self) -> Ints:
        table = np.full(1 << 16, self.ignored, np.uint8)
        for index, labels in enumerate(self.members.values()):
            table[list(labels)] = index
        return table


def _nuscenes(kinds: Iterable[str]) -> dict[str, set[int]]:
    unscored = {5, 7, 8, 19, 20}  # scooters, prams, wheelchairs and emergency vehicles
    return {kind: NUSCENES.ids_named(kind) - unscored for kind in kinds}


def _semantickitti() -> dict[str, set[int]]:
    merged = {"bus": "other-vehicle", "on-rails": "other-vehicle", "lane-marking": "road"}
    members: dict[str, set[int]] = {}
    for label, category in SEMANTICKITTI.by_id.items():
        if category.kind not in ("noise", "other") and category.name != "other-structure":
            members.setdefault(merged.get(category.name, category.name), set()).add(label)
    return members


def _five(taxonomy: Taxonomy) -> dict[str, set[int]]:
    def of(*kinds: str) -> set[int]:
        return {label for label, category in taxonomy.by_id.items() if category.kind in kinds}

    names = "road", "vegetation", "terrain", "vehicle", "manmade"
    return {name: of(*VEHICLES) if name == "vehicle" else of(name) for name in names}


# In the order of CenterPoint's heads.
DETECTED = (
    *("car", "truck", "construction_vehicle", "bus", "trailer"),
    *("barrier", "motorcycle", "bicycle", "pedestrian", "traffic_cone"),
)
_SETS = (
    ClassSet("nuscenes-paper", NUSCENES, _five(NUSCENES)),
    ClassSet("nuscenes-all", NUSCENES, _nuscenes([*DETECTED, *GROUND, "manmade", "vegetation"])),
    ClassSet("semantickitti-paper", SEMANTICKITTI, _five(SEMANTICKITTI)),
    ClassSet("semantickitti-all", SEMANTICKITTI, _semantickitti()),
    ClassSet("boxes-paper", NUSCENES, _nuscenes(["car"]), "car AP", boxes=True),
    ClassSet("boxes-all", NUSCENES, _nuscenes(DETECTED), "mAP", boxes=True),
)
CLASS_SETS = {classes.name: classes for classes in _SETS}
CHOICES = ("paper", "all")


def class_set(choice: str, taxonomy: Taxonomy, boxes: bool) -> ClassSet:
    return CLASS_SETS[f"{'boxes' if boxes else taxonomy.name}-{choice}"]
