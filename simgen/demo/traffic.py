"""The synthetic actors. Each keeps to one line at one speed, so collisions are easy to see."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from simgen.arrays import Floats
from simgen.demo.layout import (
    KERB_FROM_M,
    KERB_HEIGHT_M,
    LANE_M,
    PARKING_FROM_M,
    PAVEMENT_FROM_M,
    PLOTS_FROM_M,
    Layout,
    spaced,
)

EGO_LEFT_M = -1.5 * LANE_M
EGO_SPEED_M_S = 6.0

# Each procedural model's kind and size. Sizes vary a little from one actor to the next.
_MODELS = {
    "saloon": ("car", (4.7, 1.85, 1.45)),
    "hatchback": ("car", (4.1, 1.78, 1.5)),
    "suv": ("car", (4.75, 1.92, 1.75)),
    "minivan": ("car", (4.9, 1.92, 1.9)),
    "box-truck": ("truck", (6.9, 2.3, 3.2)),
    "city-bus": ("bus", (11.5, 2.5, 3.15)),
    "walker": ("pedestrian", (0.8, 0.62, 1.74)),
    "backpacker": ("pedestrian", (0.7, 0.64, 1.78)),
    "stander": ("pedestrian", (0.35, 0.6, 1.7)),
}
_CARS = [model for model, (kind, _) in _MODELS.items() if kind == "car"]


@dataclass(frozen=True, eq=False)
class SyntheticActor:
    kind: str
    model: str
    size_m: Floats  # (3,)
    along_m: float  # at time 0
    left_m: float
    speed_m_s: float  # negative against the ego's direction
    yaw_offset_rad: float

    @property
    def centre_up_m(self) -> float:
        floor_m = KERB_HEIGHT_M if abs(self.left_m) > KERB_FROM_M else 0.0
        return float(floor_m + self.size_m[2] / 2)

    def pose(self, layout: Layout, times_s: ArrayLike) -> Floats:
        """(..., 4, 4) `world_from_box` at (...) times."""
        along_m = self.along_m + self.speed_m_s * np.asarray(times_s)
        return layout.pose(along_m, self.left_m, self.centre_up_m, self.yaw_offset_rad)


def populate(layout: Layout, rng: np.random.Generator) -> tuple[SyntheticActor, ...]:
    """Actors that stay on the street, clear of each other and of the ego, for the whole drive."""
    duration_s = layout.drive_m / EGO_SPEED_M_S
    # The ego claims both lanes of its side, so that it can be moved sideways.
    ego = SyntheticActor("car", "ego", np.array([14.0, 5.0, 1.5]), 1.4, -LANE_M, EGO_SPEED_M_S, 0.0)
    actors = [ego]
    for new in (*_driving(layout, rng), *_parked(layout, rng), *_people(layout, rng)):
        if _has_ground(new, layout, duration_s) and not any(
            _meet(new, other, duration_s) for other in actors
        ):
            actors.append(new)
    return tuple(actors[1:])


def _actor(
    rng: np.random.Generator,
    model: str,
    along_m: float,
    left_m: float,
    speed_m_s: float = 0.0,
    yaw_offset_rad: float = 0.0,
) -> SyntheticActor:
    kind, size_m = _MODELS[model]
    yaw_offset_rad = np.pi if speed_m_s < 0 else yaw_offset_rad
    varied_m = np.array(size_m) * rng.uniform(0.96, 1.04)
    return SyntheticActor(kind, model, varied_m, along_m, left_m, speed_m_s, yaw_offset_rad)


def _driving(layout: Layout, rng: np.random.Generator) -> Iterator[SyntheticActor]:
    yield _actor(rng, "city-bus", rng.uniform(70, 110), 1.5 * LANE_M, -6.5)
    yield _actor(rng, "box-truck", rng.uniform(-30, -24), EGO_LEFT_M, EGO_SPEED_M_S)
    yield _actor(rng, "saloon", rng.uniform(13, 16), -0.5 * LANE_M, 7.2)
    for lane, speed_m_s in ((-1.5, EGO_SPEED_M_S), (-0.5, 7.2), (0.5, -9.0), (1.5, -6.5)):
        for along_m in spaced(rng, -100, layout.end_m, 35, 75):
            yield _actor(rng, rng.choice(_CARS), along_m, lane * LANE_M, speed_m_s)


def _parked(layout: Layout, rng: np.random.Generator) -> Iterator[SyntheticActor]:
    for side, yaw_offset_rad in ((-1, 0.0), (1, np.pi)):
        for along_m in spaced(rng, -60, layout.drive_m + 60, 6.2, 7.5):
            left_m = side * (PARKING_FROM_M + KERB_FROM_M) / 2 + rng.uniform(-0.04, 0.04)
            if rng.random() < 0.6:
                askew_rad = rng.uniform(-0.02, 0.02)
                yield _actor(
                    rng, rng.choice(_CARS), along_m, left_m, 0.0, yaw_offset_rad + askew_rad
                )


def _people(layout: Layout, rng: np.random.Generator) -> Iterator[SyntheticActor]:
    for side in (-1, 1):
        for along_m in spaced(rng, -30, layout.drive_m + 30, 4, 16):
            left_m = side * rng.uniform(PAVEMENT_FROM_M + 0.5, PLOTS_FROM_M - 0.5)
            if rng.random() < 0.3:
                yield _actor(rng, "stander", along_m, left_m, 0.0, rng.uniform(-np.pi, np.pi))
            else:
                speed_m_s = rng.choice([-1, 1]) * rng.uniform(1.0, 1.5)
                yield _actor(rng, rng.choice(["walker", "backpacker"]), along_m, left_m, speed_m_s)


def _has_ground(actor: SyntheticActor, layout: Layout, duration_s: float) -> bool:
    """Traffic stays between the street's ends, and the rest keep out of the side streets."""
    first_m, last_m = sorted((actor.along_m, actor.along_m + actor.speed_m_s * duration_s))
    first_m, last_m = first_m - actor.size_m[0], last_m + actor.size_m[0]
    if abs(actor.left_m) < PARKING_FROM_M:
        return bool(layout.start_m < first_m and last_m < layout.end_m)
    return layout.in_one_block(first_m, last_m)


def _meet(a: SyntheticActor, b: SyntheticActor, duration_s: float) -> bool:
    if abs(a.left_m - b.left_m) > (a.size_m[1] + b.size_m[1]) / 2 + 0.25:
        return False
    first_gap_m = a.along_m - b.along_m
    last_gap_m = first_gap_m + (a.speed_m_s - b.speed_m_s) * duration_s
    needed_m = (a.size_m[0] + b.size_m[0]) / 2 + 1.0
    least_m, most_m = sorted((first_gap_m, last_gap_m))
    return bool(least_m < needed_m and most_m > -needed_m)
