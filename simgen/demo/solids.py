"""All the geometry of the synthetic scene."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from simgen.assets.procedural import procedural_solids
from simgen.demo.ground import ground
from simgen.demo.layout import Layout
from simgen.demo.scenery import scenery
from simgen.demo.traffic import SyntheticActor
from simgen.log.taxonomy import NUSCENES
from simgen.world.shapes import Material, Shapes, Solid, placed


class Solids:
    """A hit's `label` is the number of its solid, which indexes the three tables here."""

    def __init__(
        self, layout: Layout, actors: Sequence[SyntheticActor], rng: np.random.Generator
    ) -> None:
        self.materials: list[Material] = []
        classes: list[int] = []
        instances: list[int] = []

        def numbered(solids: Sequence[Solid], instance: int) -> list[Solid]:
            first = len(self.materials)
            self.materials.extend(solid.material for solid in solids)
            classes.extend(solid.label for solid in solids)
            instances.extend([instance] * len(solids))
            return [replace(solid, label=number) for number, solid in enumerate(solids, first)]

        self.moving: list[tuple[SyntheticActor, Shapes]] = []  # each in its box's frame
        still = numbered([*ground(layout), *scenery(layout, rng)], instance=0)
        for instance, actor in enumerate(actors, start=1):
            place = np.eye(4) if actor.speed_m_s else actor.pose(layout, 0.0)
            model = procedural_solids(actor.kind, actor.model, actor.size_m)
            solids = numbered(placed(model, place, NUSCENES.id_of(actor.kind)), instance)
            if actor.speed_m_s:
                self.moving.append((actor, Shapes(solids)))
            else:
                still += solids
        self.still = Shapes(still)
        self.classes, self.instances = np.array([classes, instances], np.uint16)
