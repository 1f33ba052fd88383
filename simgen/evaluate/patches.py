"""What the real-or-generated classifier sees: short stretches of a ring, by three cues."""

import numpy as np

from simgen.arrays import Bools, Floats, Ints
from simgen.evaluate.rings import RingScan

CUES = ("geometry", "intensity", "ray_drop")
Patches = dict[str, Floats]  # by cue, (2, patches, features): the real scan's, then the other's

_HALF = 8  # returns on either side of a patch's middle
_MOST_OFF = 2.0  # firings between a drawn direction and the middle
_DITHER_M = 1e-3  # hides whether a file's coordinates were rounded to millimetres
_LEVEL_REACH = 0.02  # an intensity farther from every real level is wrong, not merely unrounded


def paired_patches(
    real: RingScan, other: RingScan, count: int, rng: np.random.Generator
) -> Patches | None:
    """Up to `count` patches of each scan, in the same directions. None if a scan has none.

    The directions are drawn without regard to either scan, so neither a patch's ring nor the
    number of patches tells which scan it is from.
    """
    scans = (real, other)
    if min(len(scan.range_m) for scan in scans) <= 2 * _HALF:
        return None
    rings = np.union1d(real.scan.ring, other.scan.ring).astype(int)
    draws = 8 * count  # many meet the sky, or lie outside the field of view
    ring, azimuth_rad = rng.choice(rings, draws), rng.uniform(-np.pi, np.pi, draws)
    usable = np.logical_and(*(_has_patch(scan, ring, azimuth_rad) for scan in scans))
    ring, azimuth_rad = ring[usable][:count], azimuth_rad[usable][:count]
    if not len(ring):
        return None
    levels = np.unique(real.scan.intensity)
    sides = [_features(scan, ring, azimuth_rad, levels, rng) for scan in scans]
    return {cue: np.array([side[cue] for side in sides], np.float32) for cue in CUES}


def _has_patch(scan: RingScan, ring: Ints, azimuth_rad: Floats) -> Bools:
    middle, off = scan.nearest(ring, azimuth_rad)
    rings = np.pad(scan.scan.ring.astype(int), _HALF, constant_values=-1)
    whole = (rings[middle] == ring) & (rings[middle + 2 * _HALF] == ring)
    return np.asarray(whole & (off <= _MOST_OFF))


def _features(
    scan: RingScan, ring: Ints, azimuth_rad: Floats, levels: Floats, rng: np.random.Generator
) -> dict[str, Floats]:
    patch = scan.nearest(ring, azimuth_rad)[0][:, None] + np.arange(-_HALF, _HALF + 1)
    beside = np.column_stack([scan.nearest(ring + up, azimuth_rad)[0] for up in (-1, 1)])
    firing, middle = scan.firing[patch], patch[:, _HALF]
    range_m = scan.range_m + rng.normal(0, _DITHER_M, len(scan.range_m))
    intensity = _snapped(scan.scan.intensity, levels)
    dropped = np.diff(firing) - 1
    columns = {
        "geometry": [
            np.log(range_m[middle]),
            np.log(range_m[beside] / range_m[middle, None]),
            *_texture(range_m[patch], firing),
        ],
        "intensity": [
            np.sort(intensity[patch])[:, ::_HALF],
            intensity[beside] - intensity[middle, None],
            *_texture(intensity[patch], firing),
        ],
        "ray_drop": [
            np.sort(dropped)[:, -3:],
            *((dropped == run).sum(axis=1) for run in (0, 1, 2)),
            dropped[:, _HALF - 1 : _HALF + 1],
        ],
    }
    return {cue: np.column_stack([ring, *own]) for cue, own in columns.items()}


def _texture(values: Floats, firing: Ints) -> list[Floats]:
    """How far values lie off the line through their neighbours 1, 2 and 4 returns away.

    These are Gasser's pseudo-residuals. White noise gives the same ones however the neighbours
    are spaced, which keeps ray drop out of the other cues.
    """
    columns = []
    for lag in (1, 2, 4):
        before, at, after = np.s_[:, : -2 * lag], np.s_[:, lag:-lag], np.s_[:, 2 * lag :]
        share = (firing[at] - firing[before]) / (firing[after] - firing[before])
        line = values[before] + share * (values[after] - values[before])
        residuals = np.abs(values[at] - line) / np.sqrt(1 + share**2 + (1 - share) ** 2)
        columns.append(np.quantile(residuals, [0.25, 0.5, 1], axis=1).T)
    medians = np.column_stack([own[:, 1] for own in columns]) + 1e-6
    return [*columns, medians[:, 1:] / medians[:, :1]]  # 1 for white noise, more for a wobble


def _snapped(intensity: Floats, levels: Floats) -> Floats:
    """Rounded to the levels that the real file holds, such as hundredths."""
    level = levels[np.searchsorted((levels[1:] + levels[:-1]) / 2, intensity)]
    return np.where(np.abs(level - intensity) <= _LEVEL_REACH, level, intensity).astype(float)
