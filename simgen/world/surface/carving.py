"""Space carving: faces that measured rays pass through are ghosts of traffic, or dilated edges."""

import numpy as np

from simgen.arrays import Bools, Floats, Ints
from simgen.world.protocol import Observations
from simgen.world.triangles import Tracer

RAYS = {"draft": 0.7e6, "standard": 2e6, "best": 6e6}  # that are cast again, at most

_LAYERS = 4  # faces that one ray is followed through
_CLEAR_M = 0.04  # a return this far behind a face's plane is not the face's own
_MIN_BEYOND_M = 0.1
_MAX_PASSES = 1.5  # for each ray that ends on a face: leaves let some through, and are real
_STEP_M = 0.01
_BATCH = 1 << 17


def sample(wanted: Ints, most: float, rng: np.random.Generator) -> list[Ints]:
    """About `most` of these rays, in batches that keep memory small."""
    wanted = wanted[rng.random(len(wanted), np.float32) * len(wanted) < most]
    return np.array_split(wanted, 1 + len(wanted) // _BATCH)


def survives_carving(ended: Floats, passed: Floats) -> Bools:
    """Whether to keep what these rays met. The returns that made it count as one more."""
    return np.asarray(passed <= _MAX_PASSES * (ended + 1))


def carving_counts(
    tracer: Tracer, seen: Observations, most: float, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """For each face, how many of about `most` rays ended on it, and how many went through."""

    def follow(rays: Ints) -> tuple[Ints, Ints]:
        origins_m, directions, left_m = (
            seen.origins_m[rays],
            seen.directions[rays],
            seen.range_m[rays],
        )
        ended, passed = [], []
        for _ in range(_LAYERS):
            met = tracer.trace(origins_m, directions, np.inf)
            beyond_m = left_m - met.range_m
            slack_m = np.maximum(_MIN_BEYOND_M, _CLEAR_M / met.incidence.clip(min=0.02))
            on = beyond_m > slack_m
            ended.append(met.face[(np.abs(beyond_m) <= slack_m) & seen.hit[rays]])
            passed.append(met.face[on])
            rays, directions, left_m = rays[on], directions[on], beyond_m[on] - _STEP_M
            origins_m = origins_m[on] + (met.range_m[on, None] + _STEP_M) * directions
        return np.concatenate(ended), np.concatenate(passed)

    # A dropped ray says nothing certain about free space.
    batches = sample(np.flatnonzero(seen.fired & np.isfinite(seen.range_m)), most, rng)
    ended, passed = (
        np.bincount(np.concatenate(faces), minlength=len(tracer.faces)).astype(np.float32)
        for faces in zip(*map(follow, batches), strict=True)
    )
    return ended, passed
