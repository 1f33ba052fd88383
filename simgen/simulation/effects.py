"""The chain of sensor effects that a recipe asks for in one scene."""

from simgen.effects.chain import SensorEffects
from simgen.effects.protocol import Effect
from simgen.effects.range_noise import RangeNoise
from simgen.effects.raydrop.models import Model, RayDrop
from simgen.reconstruction.scene import FittedScene
from simgen.simulation.settings import SimulationSettings


def sensor_effects(
    settings: SimulationSettings, scene: FittedScene, raydrop: Model
) -> SensorEffects:
    built_in: list[Effect] = [RayDrop(raydrop, scene.log.taxonomy, settings.raydrop.sample)]
    if settings.sensor.range_noise_m:
        built_in.append(RangeNoise(settings.sensor.range_noise_m))
    if settings.sensor.speckle:
        built_in.append(scene.intensity_noise)
    return SensorEffects(built_in, settings.effects)
