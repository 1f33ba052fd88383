"""The chain of sensor effects that a recipe asks for in one block."""

from simgen.effects.chain import SensorEffects
from simgen.effects.measured import (
    BeamResponse,
    MeasuredIntensityNoise,
    MeasuredRangeNoise,
    MixedReturns,
)
from simgen.effects.protocol import Effect
from simgen.effects.range_noise import RangeNoise
from simgen.effects.raydrop.models import Model, RayDrop
from simgen.reconstruction.scene import FittedScene
from simgen.sensors.model import SensorModel
from simgen.simulation.settings import SimulationSettings


def sensor_effects(
    settings: SimulationSettings, scene: FittedScene, raydrop: Model, model: SensorModel | None
) -> SensorEffects:
    sensor, sample = settings.sensor, settings.raydrop.sample
    noisy = sample if sensor.noise is None else sensor.noise == "source"
    built_in: list[Effect] = [RayDrop(raydrop, scene.log.taxonomy, sample)]
    own_beams = settings.lidar is None and sensor.beam_errors
    if model and own_beams:
        built_in.append(BeamResponse(model))
    if sensor.range_noise_m:
        built_in.append(RangeNoise(sensor.range_noise_m))
    elif model and noisy:
        built_in += [MixedReturns(model.divergence_rad), MeasuredRangeNoise(model)]
    if sensor.speckle:
        built_in.append(scene.intensity_noise)
    elif model and noisy:
        built_in.append(MeasuredIntensityNoise(model, own_beams))
    return SensorEffects(built_in, settings.effects)
