"""A synthetic street as it really is, in the place of its fit."""

from functools import cached_property
from typing import cast

import numpy as np

from simgen.actors.asset import Asset
from simgen.demo.source import LIDAR, street_of
from simgen.demo.truth import Truth
from simgen.pipeline.fitted import FittedScene
from simgen.pipeline.reconstruct import Street
from simgen.pipeline.survey import Survey
from simgen.world.protocol import FittedWorld


class ExactScene(FittedScene):
    """Nothing is fitted, and nothing is stored."""

    @cached_property
    def survey(self) -> Survey:
        tracks = [actor.track for actor in self._truth.actors]
        return Survey(np.zeros(3), LIDAR, self.log.trajectory(), tracks)

    def street(self, block: int) -> Street:
        truth = self._truth
        return Street(cast(FittedWorld, truth.background), truth.actors, truth.ground)

    def assets(self, block: int) -> list[Asset]:
        return []

    @cached_property
    def _truth(self) -> Truth:
        return Truth.of(street_of(self.log.name))
