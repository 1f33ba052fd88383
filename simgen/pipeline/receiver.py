"""What a real LiDAR makes of the rays' exact hits: it loses some, and measures the rest roughly."""

import numpy as np

from simgen.arrays import Bools
from simgen.pipeline.fitted import FittedScene
from simgen.raydrop.models import Model, returns
from simgen.recipe.schema import Recipe
from simgen.render.frames import with_range_noise
from simgen.render.scene import Sight
from simgen.sensors.lidar import Lidar


class Receiver:
    def __init__(self, recipe: Recipe, scene: FittedScene, lidar: Lidar, raydrop: Model) -> None:
        self._lidar, self._raydrop, self._taxonomy = lidar, raydrop, scene.log.taxonomy
        self._sample, self._range_noise_m = recipe.raydrop.sample, recipe.sensor.range_noise_m
        self._speckle = scene.speckle if recipe.sensor.speckle else None

    def measure(self, sight: Sight, rng: np.random.Generator) -> tuple[Sight, Bools]:
        """The sight with its noise, and which of its rays came back."""
        lidar = self._lidar
        drop = self._raydrop(sight.hits, lidar, self._taxonomy)  # it learnt from hits without noise
        returned = returns(sight.hits, drop, lidar.columns, rng, self._sample)
        sight = with_range_noise(sight, lidar, self._range_noise_m, rng)
        if self._speckle:
            sight = self._speckle.added(sight, lidar.columns, rng)
        return sight, returned
