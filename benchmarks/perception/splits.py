"""Which frames train and which test. No test frame's scan or labels reached the generator."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache

from simgen.errors import SimgenError, listing
from simgen.log.log import Log
from simgen.pipeline.convert import write_logs
from simgen.progress import logger
from simgen.storage.cache import Cache, entry_lock, key_of
from simgen.storage.output import MANIFEST

from .frames import FrameRef, open_dataset, read_log, subsample
from .origin import Generated, Scene

TESTS = ("same_scenes", "other_scenes")


@dataclass(frozen=True, eq=False)
class Split:
    sim: list[FrameRef]
    read: list[FrameRef]  # real frames whose point labels the generator read
    unread: list[FrameRef]  # the other real frames to train on
    boxed: list[FrameRef]  # real frames whose boxes the generator read
    tests: dict[str, list[FrameRef]]

    def real(self, count: int) -> list[FrameRef]:
        """Labels that were paid for once are used first."""
        return subsample(self.read, count) + subsample(self.unread, max(0, count - len(self.read)))


def split(generated: Generated, boxes: bool, all_scenes: bool) -> Split:
    """`boxes` is whether the model needs boxes, not point labels."""
    read, unread, boxed, held_out = [], [], [], []
    others: list[FrameRef] = []
    for scene, usage in generated.usages.items():
        usable = _usable(scene, boxes)
        read += _on_disk(scene, usable & usage.labels)
        unread += _on_disk(scene, usable & usage.scans - usage.labels)
        held_out += _on_disk(scene, usable & usage.held_out)
        boxed += _on_disk(scene, usage.scans | usage.held_out if usage.boxes else set())
    for path, format in dict.fromkeys(scene[:2] for scene in generated.usages):
        source = open_dataset(path, format).source
        training = set(source.training_scenes())
        used = {name for name in source.scenes() if (path, format, name) in generated.usages}
        if used - training:
            logger.warning(
                "%s: the generator read %s, so `other_scenes` leaves that out.",
                *(path, listing(sorted(used - training))),
            )
        for name in source.scenes():
            if name not in used and (all_scenes or name not in training):
                frames = _on_disk((path, format, name), _usable((path, format, name), boxes))
                (unread if name in training else others).extend(frames)
    _check_real(generated, boxes, read + unread, held_out)
    tests = dict(zip(TESTS, (held_out, others), strict=True))
    return Split(_sim_frames(generated, boxes), read, unread, boxed, tests)


def check_sim(generated: Generated, frames: list[FrameRef], boxes: bool) -> None:
    if frames:
        return
    if not boxes:
        raise SimgenError(
            f"{generated.root}: has no point labels to learn from. Set the source's `labelled` "
            "above 0 in the recipe, and run it again."
        )
    if any(_usable(frame[:3], boxes) for frame in generated.source_frames):
        raise SimgenError(
            f"{generated.root}: shows only the moments of the test frames, with their very boxes. "
            "Set `poses.mode: perturb` in the recipe, and run it again."
        )
    raise SimgenError(
        f"{generated.root}: has no boxes to learn from. Set `output.format: nuscenes` in the "
        "recipe, and run it again."
    )


def twin_pairs(twins: Generated, tests: list[FrameRef], boxes: bool) -> dict[FrameRef, FrameRef]:
    """Each test frame's generated twin, where it has one."""
    if twins.mode != "holdout" or twins.edited:
        raise SimgenError(
            f"{twins.root}: does not show the test frames as they were. Run the recipe with "
            "`--set poses.mode=holdout --set objects={}`, and give that to --twins."
        )
    twin_of = {
        real: frame
        for frame, source_frame in twins.source_frames.items()
        if source_frame and frame.number in _usable(frame[:3], boxes)
        for real in _on_disk(
            source_frame[:3], {source_frame.number} & twins.usages[source_frame[:3]].held_out
        )
    }
    if not (pairs := {real: twin_of[real] for real in tests if real in twin_of}):
        raise SimgenError(
            f"{twins.root}: has no labelled twin of any test frame. Give its recipe the same "
            "`sources`, with their `holdout` and `labelled`, and the same `output.format`."
        )
    return pairs


def _check_real(
    generated: Generated, boxes: bool, training: list[FrameRef], held_out: list[FrameRef]
) -> None:
    path = next(iter(generated.usages))[0]
    if not training:
        needed, models = ("boxes", "nuScenes") if boxes else ("point labels", "SemanticKITTI")
        raise SimgenError(
            f"{path}: the source scenes have no {needed}, which this model needs. Change "
            f"`sources` in the recipe to `labelled` scenes of a dataset such as {models}."
        )
    if not held_out:
        raise SimgenError(
            f"{generated.manifest}: no labelled frame was held out, so there is no test set. Give "
            "the source a `holdout` in the recipe, such as `{every: 5}`, and run it again."
        )


def _sim_frames(generated: Generated, boxes: bool) -> list[FrameRef]:
    def leaks_test_boxes(source_frame: FrameRef | None) -> bool:
        """A frame at a test frame's time has that frame's boxes, merely from another side."""
        return (
            source_frame is not None
            and source_frame.number in generated.usages[source_frame[:3]].held_out
        )

    return [
        frame
        for frame, source_frame in generated.source_frames.items()
        if frame.number in _usable(frame[:3], boxes)
        and not (boxes and leaks_test_boxes(source_frame))
    ]


def _usable(scene: Scene, boxes: bool) -> frozenset[int]:
    return _annotated(read_log(*scene), boxes)


@cache
def _annotated(log: Log, boxes: bool) -> frozenset[int]:
    """The keyframes that have a scan and what the model learns from."""
    has_boxes = any(frame.boxes for frame in log.frames)
    return frozenset(
        f.number for f in log.keyframes if f.load and (has_boxes if boxes else f.labelled)
    )


def _on_disk(scene: Scene, numbers: Iterable[int]) -> list[FrameRef]:
    """These frames. Those of a source that exists only in memory are written to the cache."""
    frames = [frame for frame in read_log(*scene).keyframes if frame.load is not None]
    if frames[0].scan_file is not None:
        return [FrameRef(*scene, number) for number in sorted(numbers)]
    log, store = read_log(*scene), Cache()
    poses = [frame.world_from_lidar for frame in frames]
    folder = store.folder / f"bench-scene-{key_of(log.name, poses, frames[0].scan().points_m)}"
    store.prepare()
    with entry_lock(folder):
        if folder.is_symlink():  # writing would replace what it points to
            folder.unlink()
        if not (folder / MANIFEST).exists():
            logger.info("Writing the synthetic %s to the cache, to train on.", log.name)
            write_logs([log], "nuscenes", folder, force=True)
    (name,) = open_dataset(str(folder), "nuscenes").source.scenes()
    places = {frame.number: place for place, frame in enumerate(frames)}
    return [FrameRef(str(folder), "nuscenes", name, places[n]) for n in sorted(numbers)]
