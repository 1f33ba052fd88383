"""One drive of a policy, from start to end."""

from collections.abc import Iterator, Mapping

import numpy as np

from simgen.arrays import Floats
from simgen.loop.env import DriveEnv, Info, Observation

from .policies import Policy

_NOISY_SHARE = 0.25  # of the steps: errors at every step would cancel


def driven(
    env: DriveEnv, policy: Policy, seed: int, options: Mapping[str, float] | None = None
) -> Iterator[tuple[Observation, Info]]:
    """The state at the start, and after every step."""
    observation, info = env.reset(seed=seed, options=options)
    yield observation, info
    while info["end"] is None:
        observation, _, _, _, info = env.step(policy(observation, info))
        yield observation, info


def disturbed(policy: Policy, noise: float, rng: np.random.Generator) -> Policy:
    """With an error of up to `noise` in some of its steering commands."""

    def act(observation: Observation, info: Info) -> Floats:
        error = rng.uniform(-noise, noise) * (rng.random() < _NOISY_SHARE)
        return np.asarray(policy(observation, info) + np.array([error, 0.0]))

    return act
