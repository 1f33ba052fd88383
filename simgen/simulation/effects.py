"""The chain of sensor effects that a recipe asks for in one block."""

from dataclasses import replace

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
from simgen.simulation.edits import EditedBlock
from simgen.simulation.like import target_response
from simgen.simulation.settings import SimulationSettings


def sensor_effects(
    settings: SimulationSettings, scene: FittedScene, raydrop: Model, block: EditedBlock
) -> SensorEffects:
    sensor, sample = settings.sensor, settings.raydrop.sample
    noisy = sample if sensor.noise is None else sensor.noise == "source"
    like = settings.like
    model = like.model if like else block.sensor
    own_beams = sensor.beam_errors and (sensor.takes_beams_of_like if like else not settings.lidar)
    built_in: list[Effect] = []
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
    if like:
        built_in = [replace(target_response(like, settings, scene, block), effects=built_in)]
    return SensorEffects(
        [RayDrop(raydrop, scene.log.taxonomy, sample), *built_in], settings.effects
    )
