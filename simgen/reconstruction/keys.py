"""The cache key of each thing that is fitted: a hash of all that shapes it.

A part that release 0.1 did not hash is left out while it has its usual value, so that the entries
of that release are still found.
"""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

from simgen import plugins
from simgen.files import read_bytes
from simgen.jit import parallel_map
from simgen.log import identity
from simgen.log.level import level_from_source, unusual_mount
from simgen.log.log import Frame
from simgen.recipe.schema import Reconstruction
from simgen.sources.selection import Selection
from simgen.storage.cache import key_of
from simgen.storage.versions import VERSIONS


def of_preprocessing(selection: Selection, refine_poses: bool) -> str:
    log = selection.log
    digest = lru_cache(_digest)  # one file may hold the labels of many frames
    frames = list(parallel_map(lambda frame: _frame_key(frame, digest), log.frames))
    options = replace(selection.dataset.options, poses=None)  # the poses are in the frames
    frames += [f"{key}={value}" for key, value in options.given().items()]
    rig = identity.of_rig(log.rig)
    taxonomy, reader = identity.of_taxonomy(log.taxonomy), selection.dataset.reader_identity
    key = key_of(VERSIONS["survey"], log.name, taxonomy, rig, frames, refine_poses, *reader)
    # Both follow from the rig and the poses, but release 0.1 fitted such logs without them.
    upright = unusual_mount(log.rig) is None and level_from_source(log) is None
    return key if upright else key_of(key, "levelled")


def of_pseudo_labels(preprocessing: str, block: int, images: str) -> str:
    return key_of(preprocessing, block, images, VERSIONS["hints"])


def of_block(
    preprocessing: str, settings: Reconstruction, block: int, pseudo_labels: str | None
) -> str:
    package = filter(None, [plugins.package("backends", settings.backend)])
    key = key_of(
        preprocessing, settings.backend, settings.quality, block, VERSIONS["world"], *package
    )
    return key_of(key, pseudo_labels) if pseudo_labels else key


def of_colours(block: str, images: str) -> str:
    return key_of(block, images, VERSIONS["colour"])


def of_detail(block: str) -> str:
    return key_of(block, VERSIONS["detail"])


def of_training_set(block: str) -> str:
    return key_of(block, VERSIONS["rehearsal"])


def of_raydrop(blocks: Sequence[str], feature_loss: Sequence[object]) -> str:
    """`feature_loss` is what its network follows from, if there is one."""
    versions = VERSIONS["rehearsal"], VERSIONS["raydrop"]
    key = key_of(blocks) if versions == (3, 1) else key_of(blocks, versions)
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
    content += [frame.decoding] if frame.decoding else []
    boxes = [identity.of_box(box) for box in frame.boxes]
    return key_of(
        frame.time_s, frame.world_from_lidar, frame.keyframe, frame.labelled, content, boxes
    )
