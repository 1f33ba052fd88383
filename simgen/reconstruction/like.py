"""Measuring the sensor of `sensor.like`, without labels and without a fitted scene."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import median_filter

from simgen.arrays import Floats, Ints
from simgen.errors import SimgenError
from simgen.jit import parallel_map
from simgen.log.log import Frame, Log
from simgen.log.poses import rotate, transform
from simgen.reconstruction import keys, serialise
from simgen.sensors.divergence import divergence_rad
from simgen.sensors.fit import fit_lidar
from simgen.sensors.image import organise
from simgen.sensors.kind_quantiles import KindQuantiles
from simgen.sensors.lidar import Lidar
from simgen.sensors.model import INTENSITY_FLOOR, LARGEST_DEPARTURE_M, RANGE_FLOOR_M, SensorModel
from simgen.sensors.noise import NoiseTable, departures, step_of
from simgen.sensors.response import BeamGains, BeamGeometry, BeamLevels
from simgen.sensors.surface_kinds import SurfaceKind, local_mean, surface_kinds
from simgen.sensors.target import TargetSensor
from simgen.sources.like import check_guesses, sampled_frames
from simgen.sources.selection import Selection
from simgen.storage.cache import Arrays, Cache, groups, key_of, under
from simgen.storage.versions import VERSIONS
from simgen.world.protocol import Columns

_RUN = 9  # columns over which noise averages out
_RINGS = 9  # against which a beam's gain is measured
_OTHER_RINGS = [1, 0, 1]  # a return's noise is conditioned on what other returns saw there
_FEWEST_ON_ROAD = 500
_LEAST_GAIN = 0.05
_MATCHED = ("intensity", "roughness", "contrast")


@dataclass(frozen=True, eq=False)
class _SortedReturns(Columns):
    """N returns, each with its kind of surface."""

    kind: Ints
    beam: Ints
    range_m: Floats
    incidence: Floats
    intensity: Floats
    along_ring: Floats  # the median intensity of its neighbours of the same kind
    across_rings: Floats  # their mean, in its column
    departures: Floats  # (N, 2) of range and of intensity, NaN where a neighbour is missing
    spread: Floats  # (N, 2) the mean log of their sizes in the next rings, or NaN


def target_sensor(scenes: Sequence[Selection]) -> TargetSensor:
    """From the cache, or measured and put there."""
    check_guesses(scenes)
    key = key_of([keys.of_preprocessing(scene, False) for scene in scenes], VERSIONS["like"])
    parts = groups(Cache(str(scenes[0].dataset.path)).get("like", key, lambda: _measured(scenes)))
    lidar, response = serialise.lidar_from(parts["lidar"]), parts["response"]
    model = SensorModel(
        BeamGeometry(*np.zeros((2, lidar.shape[0]))),  # it takes a fitted scene to measure these
        BeamGains(response["gains"]),
        BeamLevels(response["levels"]),
        NoiseTable.from_arrays(parts["range_noise"]),
        NoiseTable.from_arrays(parts["intensity_noise"]),
        float(response["step"]),
        float(parts["beam"]["divergence_rad"]),
    )
    matched = (KindQuantiles(parts["kinds"][name]) for name in _MATCHED)
    return TargetSensor(key, lidar, scenes[0].log.rig.ego_from_lidar, model, *matched)


def _measured(scenes: Sequence[Selection]) -> Arrays:
    path = scenes[0].dataset.path
    if len(rings := sorted({scene.log.rig.rings for scene in scenes})) > 1:
        raise SimgenError(
            f"{path}: its scenes have {rings[0]} and {rings[-1]} beams. Give a log of one sensor."
        )
    sampled = [(scene.log, sampled_frames(scene, len(scenes))) for scene in scenes]
    lidar = _common([fit_lidar(log, frames) for log, frames in sampled])
    scans = [(log, frame) for log, frames in sampled for frame in frames]
    parts, ranges_m = zip(*parallel_map(lambda scan: _sorted(*scan, lidar), scans), strict=True)
    seen = _SortedReturns.join(list(parts))
    if (seen.kind == SurfaceKind.ROAD).sum() < _FEWEST_ON_ROAD:
        raise SimgenError(
            f"{path}: its scans show no road, so its sensor cannot be measured. Give whole scans "
            "of a spinning LiDAR in a street. `simgen inspect` shows how they are read."
        )
    if not np.ptp(seen.intensity):
        raise SimgenError(
            f"{path}: its scans have no intensity, so their sensor's response cannot be measured. "
            "Give scans with intensity, or choose only the beams, with `sensor.lidar`."
        )
    beam = {"beam/divergence_rad": np.array(divergence_rad(np.array(ranges_m), lidar.pitch_rad[1]))}
    return under("lidar", serialise.lidar_arrays(lidar)) | beam | _model(seen, lidar.shape[0])


def _common(lidars: Sequence[Lidar]) -> Lidar:
    """The median of one sensor's fits in several streets."""
    first = lidars[0]
    masks = [np.asarray(lidar.ego_mask)[:, lidar.column_of(first.azimuth_rad)] for lidar in lidars]
    return replace(
        first,
        elevation_rad=np.median([lidar.elevation_rad for lidar in lidars], axis=0),
        height_m=np.median([lidar.height_m for lidar in lidars], axis=0),
        max_range_m=max(lidar.max_range_m for lidar in lidars),
        ego_mask=np.median(masks, axis=0),
    )


def _sorted(log: Log, frame: Frame, lidar: Lidar) -> tuple[_SortedReturns, Floats]:
    """With the scan's (R, C) ranges."""
    scan, mount = frame.scan(labels=False), log.rig.ego_from_lidar
    image = organise(scan, lidar, log.trajectory(), frame.time_s)
    intensity = np.append(scan.intensity, np.nan).astype(np.float32)[image.point]
    rays = transform(mount, image.points_m), rotate(mount, image.directions)
    kind, incidence = surface_kinds(*rays, image.range_m)
    repeated = image.point == np.roll(image.point, 1, axis=1)  # it only fills a gap
    both = departures(np.where(repeated, np.float32(np.nan), [image.range_m, intensity]))
    both[0, np.abs(both[0]) > LARGEST_DEPARTURE_M] = np.nan
    spread = [
        local_mean(np.log(np.abs(own) + floor), kind, _OTHER_RINGS, _RUN)
        for own, floor in zip(both, (RANGE_FLOOR_M, INTENSITY_FLOOR), strict=True)
    ]
    at = image.returned & ~repeated
    returns = _SortedReturns(
        kind[at],
        np.nonzero(at)[0],
        image.range_m[at],
        incidence[at],
        intensity[at],
        _running_median(intensity[at], kind[at]),
        local_mean(intensity, kind, _RINGS, 1)[at],
        both[:, at].T,
        np.array(spread)[:, at].T,
    )
    return returns, image.range_m


def _running_median(values: Floats, kind: Ints) -> Floats:
    """A mean would brighten surfaces that are dark but for a few glints, as cars are."""
    medians = np.empty_like(values)
    for own in np.unique(kind):
        medians[kind == own] = median_filter(values[kind == own], _RUN, mode="nearest")
    return medians


def _model(seen: _SortedReturns, beams: int) -> Arrays:
    gains = BeamGains.fit(beams, seen.beam, seen.range_m, seen.across_rings, seen.intensity)
    plain = seen.along_ring / gains.at(seen.beam, seen.range_m).clip(_LEAST_GAIN)
    kinds = {
        name: KindQuantiles.fit(seen.kind, seen.range_m, samples).values
        for name, samples in zip(_MATCHED, (plain, *seen.spread.T), strict=True)
    }

    def table(column: int, second: Floats, cells: tuple[int, ...]) -> NoiseTable:
        known = np.isfinite(seen.departures[:, column] + seen.spread[:, column])
        conditions = seen.spread[known, column], second[known], seen.range_m[known]
        return NoiseTable.fit(seen.departures[known, column], conditions, cells)

    range_noise = table(0, seen.incidence, (12, 3, 3))
    intensity_noise = table(1, seen.along_ring, (12, 6, 2))
    met = seen[np.isfinite(seen.spread[:, 1])]
    conditions = met.spread[:, 1], met.along_ring, met.range_m
    simulated = met.along_ring + intensity_noise.draw(conditions, np.random.default_rng(0))
    response = {
        "gains": gains.gains,
        "levels": BeamLevels.fit(beams, met.beam, simulated, met.intensity).reported,
        "step": np.array(step_of(seen.intensity)),
    }
    return (
        under("kinds", kinds)
        | under("response", response)
        | under("range_noise", range_noise.arrays())
        | under("intensity_noise", intensity_noise.arrays())
    )
