"""Lighting estimation from a scene's fitted colours. All of it is linear RGB.

Images hold neither the sun nor the sky overhead. Both are inferred from the ground: the irradiance
from its brightness, and the sun's direction from its shadows.
"""

from dataclasses import dataclass

import numpy as np

from simgen.arrays import Bools, Floats
from simgen.assets.paint import GAMMA
from simgen.cameras.radiance import Radiance
from simgen.cameras.snapshot import Snapshot

GROUND_ALBEDO = 0.13  # worn asphalt
_LOWEST_SUN, _HIGHEST_SEEN = 0.25, 0.3  # sines of elevations
_MIN_MATCH = 0.3  # the correlation of shade and darkness below which the day is overcast
_STRONGEST_SUN = 5.0
_OFF_THE_GROUND_M = np.array([0, 0, 0.15])
_PROBE_REACH_M = 4.0  # objects farther off hide little of the light
_PROBE_RAD = 0.15  # the width of each ray of a light probe


def sphere(count: int) -> Floats:
    """(N, 3) float32 directions on a Fibonacci sphere."""
    z, azimuth_rad = 1 - (2 * np.arange(count) + 1) / count, np.pi * (3 - 5**0.5) * np.arange(count)
    level = np.sqrt(1 - z * z)
    return np.stack(
        [level * np.cos(azimuth_rad), level * np.sin(azimuth_rad), z], 1, dtype=np.float32
    )


_PROBE = sphere(192)


def linear(colour: Floats) -> Floats:
    return np.asarray(colour.clip(0) ** GAMMA)


@dataclass(frozen=True, eq=False)
class Sun:
    towards: Floats  # (3,)
    strength: float  # its irradiance on level ground, over the sky's; 0 under clouds

    @classmethod
    def estimate(cls, snapshot: Snapshot, ground_m: Floats, brightness: Floats) -> "Sun":
        """The direction from which the scene's shadows best match these dark points of ground."""
        darkness, starts_m = -np.log(brightness + 0.01), ground_m + _OFF_THE_GROUND_M

        def match(towards: Floats) -> float:
            shade = snapshot.blocked(starts_m, towards)
            mixed = 0.02 * len(shade) < shade.sum() < 0.98 * len(shade) and darkness.std() > 0
            return float(np.corrcoef(shade, darkness)[0, 1]) if mixed else 0.0

        coarse, fine = (ways[ways[:, 2] > _LOWEST_SUN] for ways in map(sphere, (160, 2500)))
        best = max(coarse, key=match)
        best = max(fine[fine @ best > 0.975], key=match)
        if match(best) < _MIN_MATCH:
            return cls(best, 0.0)
        shade = snapshot.blocked(starts_m, best)
        ratio = np.exp(np.median(darkness[shade]) - np.median(darkness[~shade]))
        return cls(best, float(np.clip(ratio - 1, 0, _STRONGEST_SUN)))


@dataclass(frozen=True, eq=False)
class LightProbe:
    """The incident light at one place."""

    around: Floats  # (len(_PROBE), 3) the radiance from each direction
    level: Floats  # (3,) the radiance of a white, level surface
    sun: Sun  # its strength is what arrives here

    @classmethod
    def at(cls, place_m: Floats, snapshot: Snapshot, radiance: Radiance, sun: Sun) -> "LightProbe":
        snapshot = snapshot.near(place_m, _PROBE_REACH_M)
        rendered = radiance.render(snapshot, place_m, _PROBE, _PROBE_RAD)
        around, below = linear(rendered.colour), _PROBE[:, 2] < -0.5
        ends_m = place_m + _PROBE[below] * rendered.range_m[below, None].clip(max=10)
        lit: Bools = ~snapshot.blocked(ends_m + _OFF_THE_GROUND_M, sun.towards)
        skylight = np.median(around[below].mean(axis=1) / (1 + sun.strength * lit)) / GROUND_ALBEDO
        tint = np.sqrt((around.mean(axis=0) + 1e-3) / (around.mean() + 1e-3))
        around[_PROBE[:, 2] > _HIGHEST_SEEN] = skylight * tint
        sun = Sun(sun.towards, sun.strength * float(lit.mean()))
        return cls(around, skylight * tint * (1 + sun.strength), sun)

    def diffuse(self, normal: Floats) -> Floats:
        """(N, 3) the radiance of white Lambertian surfaces with these (N, 3) normals."""
        sun = self.sun
        facing = np.einsum("nk,dk->nd", normal.astype(np.float32), _PROBE).clip(0)
        diffuse = np.einsum("nd,dc->nc", facing, self.around) * (4 / len(_PROBE))
        slant = (normal @ sun.towards).clip(0) / max(sun.towards[2], 0.5)
        return np.asarray(diffuse + np.outer(slant, self.level) * sun.strength / (1 + sun.strength))

    def specular(self, directions: Floats) -> Floats:
        """(N, 3) the probe, prefiltered for a glossy reflection, in these directions."""
        weights = np.exp(20 * np.einsum("nk,dk->nd", directions.astype(np.float32), _PROBE) - 20)
        return np.asarray(np.einsum("nd,dc->nc", weights, self.around) / weights.sum(1)[:, None])
