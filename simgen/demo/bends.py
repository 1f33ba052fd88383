"""Longer streets with sharper bends, to drive on. Every number has one, so none is listed."""

import re

import numpy as np

from simgen.demo.scene import SyntheticScene

_FIRST_SEED = 1000  # beyond those of the listed streets
_DURATION_S = 25.0
_BEND_RAD, _BENDS_M = (0.3, 0.4), (150.0, 200.0)  # so the sharpest radius is 60 to 106 m


def is_bends(scene: str) -> bool:
    return re.fullmatch("bends-(0|[1-9][0-9]{0,8})", scene) is not None


def bends(scene: str) -> SyntheticScene:
    seed = _FIRST_SEED + int(scene.removeprefix("bends-"))
    rng = np.random.default_rng([seed, 3])
    return SyntheticScene(seed, _DURATION_S, rng.uniform(*_BEND_RAD), rng.uniform(*_BENDS_M))
