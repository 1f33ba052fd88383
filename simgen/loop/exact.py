"""A synthetic street as it really is, in the place of its fit."""

from functools import cached_property
from typing import cast

import numpy as np

from simgen.assets.asset import Asset
from simgen.demo.source import LIDAR, scene_of
from simgen.demo.truth import GroundTruth
from simgen.reconstruction.block import FittedBlock
from simgen.reconstruction.preprocess import PreprocessedLog
from simgen.reconstruction.scene import FittedScene
from simgen.world.protocol import FittedWorld


class ExactScene(FittedScene):
    """Nothing is fitted, and nothing is stored."""

    @cached_property
    def preprocessed(self) -> PreprocessedLog:
        tracks = [actor.track for actor in self._truth.actors]
        return PreprocessedLog(np.eye(4), LIDAR, self.log.trajectory(), tracks)

    def block(self, block: int) -> FittedBlock:
        truth = self._truth
        return FittedBlock(cast(FittedWorld, truth.background), truth.actors, truth.ground)

    def measurement(self, block: int) -> None:
        return None

    def assets(self, block: int) -> list[Asset]:
        return []

    @cached_property
    def _truth(self) -> GroundTruth:
        return GroundTruth.of(scene_of(self.log.name))
