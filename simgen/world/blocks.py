"""Splitting a log into overlapping blocks, so that a long one needs no more memory than a short."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from simgen.arrays import Floats
from simgen.log.log import Frame, Log

_MAX_RAYS, _MAX_SCANS = 7_200_000, 120  # in one block
_LONGEST_M = 280.0
_SPACING_M = 1.6  # between scans: a block ends before they would have to lie farther apart
_OVERLAP_M = 25.0
_CRAWL_M_S = 0.5  # time counts as distance too, because the traffic changes while the ego waits


@dataclass(frozen=True, eq=False)
class Block:
    frames: tuple[Frame, ...]  # the scans to fit, reaching into the neighbouring blocks
    until_s: float  # this block renders the log from the end of the previous one up to here


def split_into_blocks(log: Log) -> list[Block]:
    frames = [frame for frame in log.frames if frame.load is not None]
    times_s = np.array([frame.time_s for frame in frames])
    steps_m = np.linalg.norm(np.diff([f.world_from_lidar[:3, 3] for f in frames], axis=0), axis=1)
    along_m = np.r_[0, np.cumsum(np.maximum(steps_m, _CRAWL_M_S * np.diff(times_s)))]
    most = int(np.clip(_MAX_RAYS // (log.rig.rings * log.rig.columns), 8, _MAX_SCANS))
    longest_m = _LONGEST_M if len(frames) <= most else min(_LONGEST_M, _SPACING_M * most)
    edges_m = np.linspace(0, along_m[-1], int(along_m[-1] // longest_m) + 2)
    blocks = []
    for start_m, end_m in pairwise(edges_m):
        near = np.flatnonzero((along_m >= start_m - _OVERLAP_M) & (along_m <= end_m + _OVERLAP_M))
        if len(near):  # a log may have a gap
            chosen = _subsampled([frames[index] for index in near], along_m[near], most)
            until_s = np.inf if end_m == edges_m[-1] else np.interp(end_m, along_m, times_s)
            blocks.append(Block(chosen, float(until_s)))
    return blocks


def _subsampled(frames: list[Frame], along_m: Floats, most: int) -> tuple[Frame, ...]:
    """One frame from each of `most` equal stretches: a labelled one, or a keyframe, if possible."""
    if len(frames) <= most:
        return tuple(frames)
    stretch = np.minimum((along_m - along_m[0]) / np.ptp(along_m) * most, most - 1).astype(int)
    groups = ([frames[i] for i in np.flatnonzero(stretch == s)] for s in np.unique(stretch))
    return tuple(max(group, key=lambda f: (f.labelled, f.keyframe)) for group in groups)
