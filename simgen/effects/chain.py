"""The ordered chain of sensor effects, from a scan's ideal hits to its returns."""

import zlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from simgen import plugins
from simgen.effects.protocol import Effect, Returns
from simgen.errors import RecipeError, SimgenError
from simgen.recipe.sensor import EffectSpec
from simgen.render.scene import IdealScan

NamedEffect = tuple[str, Effect]


@dataclass(frozen=True, eq=False)
class SensorEffects:
    built_in: Sequence[Effect]  # they share the scan's random stream
    listed: Sequence[NamedEffect] = ()  # the recipe's `sensor.effects`, which come after those

    def measure(self, scan: IdealScan, rng: np.random.Generator) -> Returns:
        """The returns in the order of their rays, the nearest of each ray first."""
        returns = Returns.of_hits(scan)
        for effect in self.built_in:
            returns = effect(returns, scan, rng)
        if not self.listed:
            return returns
        # A stream follows from its effect's name: adding one leaves the others' draws alone.
        seed, seen = int(rng.integers(2**63)), Counter[str]()
        for name, effect in self.listed:
            seen[name] += 1
            own = np.random.default_rng([seed, zlib.crc32(name.encode()), seen[name]])
            returns = _checked(name, effect(returns, scan, own), len(scan.rays))
        return _as_reported(returns, scan)


def load_effect(wanted: EffectSpec) -> NamedEffect:
    key = "sensor.effects"
    plugins.check("effects", wanted.name, key)
    kind = plugins.load("effects", wanted.name)
    try:
        return wanted.name, kind(**wanted.options)
    except (TypeError, ValueError) as error:
        cause = f"'{wanted.name}' refuses its options ({error}). Correct them."
        raise RecipeError(key, cause, wanted.name) from error


def _checked(name: str, returns: Returns, rays: int) -> Returns:
    if not isinstance(returns, Returns):
        cause = f"a {type(returns).__name__} in place of `Returns`"
    elif any(np.shape(column) != (len(returns),) for column in vars(returns).values()):
        cause = "columns of different lengths"
    elif returns.ray.dtype.kind not in "iu" or ((returns.ray < 0) | (returns.ray >= rays)).any():
        cause = f"a `ray` that is not one of the scan's {rays}"
    else:
        return returns
    raise SimgenError(f"The sensor effect '{name}' gave {cause}. Mend it, or leave it out.")


def _as_reported(returns: Returns, scan: IdealScan) -> Returns:
    """Within the sensor's limits and outside the ego mask, whatever an effect did."""
    range_m, pattern = returns.range_m.astype(np.float32), scan.pattern
    intensity = np.nan_to_num(returns.intensity).clip(0, 1).astype(np.float32)
    within = (range_m >= pattern.min_range_m) & (range_m <= pattern.max_range_m)
    returns = replace(returns, range_m=range_m, intensity=intensity)
    returns = returns[within & ~scan.rays.masked[returns.ray]]
    return returns[np.lexsort((returns.range_m, returns.ray))]
