"""Sharing a recipe's samples out into clips."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import cycle, islice

import numpy as np

from simgen.arrays import Floats
from simgen.recipe.schema import Poses

_LONGEST_PERTURBED = 50  # frames: a whole nuScenes scene, or five seconds of KITTI


@dataclass(frozen=True, eq=False)
class Clip:
    """One output scene, before its poses and objects are drawn."""

    scene: int  # among the recipe's scenes
    repeat: int  # tells it from the other clips of its scene
    times_s: Floats  # on the source's clock
    left_m: float = 0.0  # of a lateral drive


def schedule(visits: Sequence[Sequence[Floats]], poses: Poses, samples: int | None) -> list[Clip]:
    """`visits` has, for each block of each scene, the times of the frames that the mode visits."""
    clips: list[Clip] = []
    for scene, blocks in enumerate(visits):
        if poses.mode == "perturb":
            parts = (np.array_split(b, -(-len(b) // _LONGEST_PERTURBED)) for b in blocks if len(b))
            clips += [Clip(scene, n, t) for n, t in enumerate(t for part in parts for t in part)]
        elif len(times_s := np.concatenate(blocks)):
            offsets_m = poses.offsets_m if poses.mode == "lateral" else (0.0,)
            clips += [Clip(scene, n, times_s, left_m) for n, left_m in enumerate(offsets_m)]
    if samples is None:
        return clips
    if poses.mode == "perturb":
        return _repeated(clips, samples)
    lengths = np.array([len(clip.times_s) for clip in clips])
    if poses.mode in ("holdout", "file"):  # their frames are given, so there cannot be more
        samples = min(samples, lengths.sum())
    counts = np.diff(np.r_[0, np.cumsum(lengths) * samples // lengths.sum()])
    return [_resampled(clip, count) for clip, count in zip(clips, counts, strict=True) if count]


def _repeated(clips: list[Clip], samples: int) -> list[Clip]:
    """Every stretch of every scene in turn, again and again. The last clip may be short."""
    chosen: list[Clip] = []
    for number, clip in enumerate(islice(cycle(sorted(clips, key=lambda c: c.repeat)), samples)):
        if samples <= 0:
            break
        chosen.append(replace(clip, repeat=number, times_s=clip.times_s[:samples]))
        samples -= len(clip.times_s)
    return sorted(chosen, key=lambda clip: (clip.scene, clip.times_s[0]))  # each block loads once


def _resampled(clip: Clip, count: int) -> Clip:
    """Fewer frames are the first ones. More frames lie closer together along the same drive."""
    times_s = clip.times_s
    if count > len(times_s):
        times_s = np.linspace(times_s[0], max(times_s[-1], times_s[0] + 1e-3 * count), count)
    return replace(clip, times_s=times_s[:count])
