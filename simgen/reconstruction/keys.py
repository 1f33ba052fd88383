"""The cache key of each thing that is fitted: a hash of all that shapes it."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

from simgen.files import read_bytes
from simgen.jit import parallel_map
from simgen.log import identity
from simgen.log.log import Frame
from simgen.recipe.schema import Reconstruction
from simgen.sources.selection import Selection
from simgen.storage.cache import key_of

# Raise one when the same input would give another result. The later keys include the earlier.
_PREPROCESS = 1
_FIT = 3
_COLOUR = 1
_TRAINING_SET = 3


def of_preprocessing(selection: Selection, refine_poses: bool) -> str:
    log = selection.log
    digest = lru_cache(_digest)  # one file may hold the labels of many frames
    frames = list(parallel_map(lambda frame: _frame_key(frame, digest), log.frames))
    options = replace(selection.dataset.options, poses=None)  # the poses are in the frames
    frames += [f"{key}={value}" for key, value in options.given().items()]
    rig = identity.of_rig(log.rig)
    return key_of(_PREPROCESS, log.name, log.taxonomy.name, rig, frames, refine_poses)


def of_pseudo_labels(preprocessing: str, block: int, images: str) -> str:
    return key_of(preprocessing, block, images, _FIT)


def of_block(
    preprocessing: str, settings: Reconstruction, block: int, pseudo_labels: str | None
) -> str:
    key = key_of(preprocessing, settings.backend, settings.quality, block, _FIT)
    return key_of(key, pseudo_labels) if pseudo_labels else key


def of_colours(block: str, images: str) -> str:
    return key_of(block, images, _COLOUR)


def of_training_set(block: str) -> str:
    return key_of(block, _TRAINING_SET)


def of_raydrop(blocks: Sequence[str], feature_loss: Sequence[object]) -> str:
    """`feature_loss` is what its network follows from, if there is one."""
    key = key_of(blocks)
    return key_of(key, *feature_loss) if feature_loss else key


def _digest(file: Path) -> str:
    return hashlib.sha256(read_bytes(file)).hexdigest()


def _frame_key(frame: Frame, digest: Callable[[Path], str]) -> str:
    """Of the frame's content, not of its files' names or dates."""
    content: list[object] = []
    if frame.scan_file is not None:
        files = frame.scan_file, *frame.label_files
        content = [digest(file) for file in files]
    elif frame.load is not None:
        scan = frame.scan()
        content = [scan.points_m, scan.intensity, scan.label, scan.instance]
    boxes = [identity.of_box(box) for box in frame.boxes]
    return key_of(
        frame.time_s, frame.world_from_lidar, frame.keyframe, frame.labelled, content, boxes
    )
