"""What a block's scans hold beyond its fit, separated into surface detail and a sensor model."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simgen.actors.separate import in_boxes
from simgen.arrays import Bools, Floats, Ints
from simgen.jit import parallel_map
from simgen.reconstruction.block import FittedBlock
from simgen.sensors.divergence import divergence_rad
from simgen.sensors.lidar import Lidar
from simgen.sensors.model import INTENSITY_FLOOR, LARGEST_DEPARTURE_M, RANGE_FLOOR_M, SensorModel
from simgen.sensors.noise import NoiseTable, departures, lacking, step_of
from simgen.sensors.response import BeamGains, BeamGeometry, BeamLevels
from simgen.storage.cache import Arrays, groups, under
from simgen.world.detail import SurfaceDetail
from simgen.world.organised import OrganisedScan
from simgen.world.planes import Planes
from simgen.world.protocol import Columns
from simgen.world.spread import SpreadMap

MOST_RAYS = 2_000_000
_PLANES_M = (0.4, 0.2)
_ROUNDING = 1e-6  # of float32, in a departure
_CALIBRATED_EVERY = 5  # of the returns
_SAME_SURFACE_M = 1.0  # between a return and the fit's hit


@dataclass(frozen=True, eq=False)
class Measurement:
    detail: SurfaceDetail
    sensor: SensorModel

    def arrays(self) -> Arrays:
        coarse, fine = self.detail.planes
        return (
            under("coarse", coarse.arrays())
            | under("fine", fine.arrays())
            | under("spread", self.detail.spread.arrays())
            | under("geometry", self.sensor.geometry.arrays())
            | under("range_noise", self.sensor.range_noise.arrays())
            | under("intensity_noise", self.sensor.intensity_noise.arrays())
            | {
                "intensity/gains": self.sensor.gains.gains,
                "intensity/levels": self.sensor.levels.reported,
            }
            | {"intensity/step": np.array(self.sensor.intensity_step)}
            | {"beam/divergence_rad": np.array(self.sensor.divergence_rad)}
        )

    @classmethod
    def from_arrays(cls, arrays: Arrays, moves_hits: bool) -> "Measurement":
        parts = groups(arrays)
        planes = [Planes.from_arrays(parts[name]) for name in ("coarse", "fine")]
        sensor = SensorModel(
            BeamGeometry.from_arrays(parts["geometry"]),
            BeamGains(parts["intensity"]["gains"]),
            BeamLevels(parts["intensity"]["levels"]),
            NoiseTable.from_arrays(parts["range_noise"]),
            NoiseTable.from_arrays(parts["intensity_noise"]),
            float(parts["intensity"]["step"]),
            float(parts["beam"]["divergence_rad"]),
        )
        return cls(
            SurfaceDetail(planes, SpreadMap.from_arrays(parts["spread"]), moves_hits), sensor
        )


@dataclass(frozen=True, eq=False)
class _StaticReturns(Columns):
    """N returns outside all boxes."""

    points_m: Floats  # (N, 3)
    directions: Floats  # (N, 3)
    range_m: Floats
    intensity: Floats
    beam: Ints
    odd: Bools  # whether its scan's number is
    departures: Floats  # (N, 2) of range and of intensity, NaN where a neighbour is missing
    fitted_intensity: Floats  # NaN where the fit has no surface there
    fitted_incidence: Floats


def measure(block: FittedBlock, scans: Sequence[OrganisedScan], lidar: Lidar) -> Measurement:
    """It reads no labels."""
    boxed = list(in_boxes(scans, [actor.track for actor in block.actors], lidar))
    own = parallel_map(lambda n: _static(block, scans[n], boxed[n], n, lidar), range(len(scans)))
    seen, beams = _StaticReturns.join(list(own)), lidar.shape[0]
    geometry, points_m = _calibrated(seen, beams)
    coarse, thickness_m = Planes.fit(points_m, _PLANES_M[0])
    fine, _ = Planes.fit(points_m, _PLANES_M[1], thickness_m)
    sizes = np.log(np.abs(seen.departures) + np.array([RANGE_FLOOR_M, INTENSITY_FLOOR], np.float32))
    detail = SurfaceDetail([coarse, fine], SpreadMap.fit(points_m, sizes))

    met = seen[np.isfinite(seen.fitted_intensity)]
    gains = BeamGains.fit(beams, met.beam, met.range_m, met.fitted_intensity, met.intensity)
    # A new scan's noise is drawn by what other scans saw there, so it is measured likewise.
    others = SpreadMap.fit(points_m[~seen.odd], sizes[~seen.odd])
    met = met[met.odd] if met.odd.any() else met
    roughness, contrast = others.at(met.points_m).T
    intensity = met.fitted_intensity * gains.at(met.beam, met.range_m)

    def table(column: int, conditions: list[Floats], cells: tuple[int, ...]) -> NoiseTable:
        known = np.isfinite(met.departures[:, column])
        samples = met.departures[known, column]
        # Where three in four returns equal their neighbours, the others lie on edges: no noise.
        noisy = np.count_nonzero(np.abs(samples) > _ROUNDING) > len(samples) / 4
        return NoiseTable.fit(samples * noisy, [c[known] for c in conditions], cells)

    range_noise = table(0, [roughness, met.fitted_incidence, met.range_m], (12, 3, 3))
    intensity_noise = table(1, [contrast, intensity, met.range_m], (12, 6, 2))
    noise = intensity_noise.draw([contrast, intensity, met.range_m], np.random.default_rng(0))
    intensity += noise * lacking(departures(met.fitted_intensity), noise, INTENSITY_FLOOR)
    levels = BeamLevels.fit(beams, met.beam, intensity, met.intensity)
    step = step_of(met.intensity)
    beam_rad = divergence_rad(np.array([s.image.range_m for s in scans]), lidar.pitch_rad[1])
    return Measurement(
        detail, SensorModel(geometry, gains, levels, range_noise, intensity_noise, step, beam_rad)
    )


def _static(
    block: FittedBlock, scan: OrganisedScan, boxed: Bools, number: int, lidar: Lidar
) -> _StaticReturns:
    image, rays = scan.image, scan.rays()
    repeated = image.point == np.roll(image.point, 1, axis=1)  # it only fills a gap
    both = departures(np.where(repeated, np.float32(np.nan), [image.range_m, scan.intensity]))
    both[0, np.abs(both[0]) > LARGEST_DEPARTURE_M] = np.nan
    at = np.flatnonzero(rays.hit & ~boxed & ~repeated.ravel())
    rays = rays[at]
    hits = block.background.cast(rays.origins_m, rays.directions, lidar.max_range_m)
    same = np.abs(hits.range_m - rays.range_m) < _SAME_SURFACE_M
    return _StaticReturns(
        rays.ends_m,
        rays.directions,
        rays.range_m,
        rays.intensity,
        at // lidar.columns,
        np.full(len(at), number % 2 == 1),
        both.reshape(2, -1).T[at],
        np.where(same, hits.intensity, np.float32(np.nan)),
        hits.incidence,
    )


def _calibrated(seen: _StaticReturns, beams: int) -> tuple[BeamGeometry, Floats]:
    """The beams' errors against planes that all beams saw, and the points without those errors."""
    met = Planes.fit(seen.points_m, _PLANES_M[0])[0].project(seen.points_m, seen.directions)
    at = np.flatnonzero(met.weight == 1)[::_CALIBRATED_EVERY]
    rays = seen.beam[at], seen.range_m[at], met.slope[at], met.incidence[at]
    geometry = BeamGeometry.fit(beams, *rays, -met.shift_m[at])
    error_m = geometry.error_m(seen.beam, seen.range_m, met.weight * met.slope)
    return geometry, seen.points_m - error_m[:, None] * seen.directions
