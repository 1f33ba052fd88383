"""Beam divergence, as it shows in mixed returns at depth edges.

A beam whose footprint straddles two surfaces within one pulse length returns a range between them.
The share of edges with such a return is the footprint over the angle between two firings.
"""

import numpy as np

from simgen.arrays import Bools, Floats

# Smaller steps cannot be told from roughness. At larger ones, the two echoes are resolved.
_STEP_M = (0.4, 1.0)
_SMOOTH_M = 0.1  # on both sides of an edge
_MARGIN = 0.15  # of the step: a return this near to one side counts as on it
_FEWEST_EDGES = 30


def edges(range_m: Floats) -> tuple[Bools, Bools]:
    """Of (..., C) rings: the last return before each clean edge, and each mixed return."""
    at = {shift: np.roll(range_m, -shift, axis=-1) for shift in (-3, -2, -1, 1, 2, 3)}

    def edge(near_m: Floats, far_m: Floats, *sides: tuple[Floats, Floats]) -> Bools:
        step_m = np.abs(far_m - near_m)
        smooth = np.logical_and.reduce([np.abs(a - b) < _SMOOTH_M for a, b in sides])
        return np.asarray(smooth & (step_m > _STEP_M[0]) & (step_m < _STEP_M[1]))

    with np.errstate(invalid="ignore", divide="ignore"):
        after = (at[2], at[1]), (at[3], at[1])
        clean = edge(range_m, at[1], (at[-1], range_m), (at[-2], range_m), *after)
        between = np.abs((range_m - at[-1]) / (at[1] - at[-1]) - 0.5) < 0.5 - _MARGIN
        mixed = between & edge(at[-1], at[1], (at[-2], at[-1]), (at[-3], at[-1]), *after)
    return clean, mixed


def divergence_rad(range_m: Floats, column_pitch_rad: float) -> float:
    """Of real (..., C) rings, or 0 if they have too few edges to tell."""
    clean, mixed = map(np.count_nonzero, edges(range_m))
    if clean + mixed < _FEWEST_EDGES:
        return 0.0
    return float(mixed / (clean + mixed) / (1 - 2 * _MARGIN) * column_pitch_rad)


def with_mixed_returns(
    range_m: Floats, divergence_rad: float, column_pitch_rad: float, rng: np.random.Generator
) -> Floats:
    """(R, C) rendered rings, with as many mixed returns as they lack."""
    clean, mixed = edges(range_m)
    wanted = min(divergence_rad / column_pitch_rad, 1) * (1 - 2 * _MARGIN) * (clean | mixed).sum()
    ring, column = np.nonzero(clean)
    chosen = rng.random(len(ring)) * len(ring) < wanted - mixed.sum()
    ring, column, range_m = ring[chosen], column[chosen], range_m.copy()
    step_m = range_m[ring, (column + 1) % range_m.shape[1]] - range_m[ring, column]
    range_m[ring, column] += rng.uniform(_MARGIN, 1 - _MARGIN, len(ring)) * step_m
    return range_m
