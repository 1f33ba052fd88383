"""Which frames of a scene a recipe uses, holds out, and reads the labels of."""

from collections.abc import Collection, Sequence
from dataclasses import replace

from simgen.log.log import Frame, Log
from simgen.recipe.source import Every, FrameRange, SourceSpec


def is_held_out(frame: Frame, wanted: SourceSpec) -> bool:
    """By the frame's number alone, so that it does not matter which scans are on disk."""
    if isinstance(rule := wanted.holdout, Every):
        step = frame.number - wanted.frames.first
        return frame.keyframe and step % rule.every == rule.every // 2
    return frame.keyframe and frame.number in rule


def withheld(frames: Sequence[Frame], held_out: Collection[int]) -> set[Frame]:
    """These keyframes, with all sweeps between each and the keyframes before and after it.

    A sweep 50 ms from a test frame shows nearly the same points.
    """
    return {
        frame
        for frame in frames
        if frame.number in held_out or (not frame.keyframe and frame.number - 1 in held_out)
    }


def restricted(log: Log, wanted: SourceSpec) -> Log | None:
    """The log with no loader for what must not be read, or None if that leaves no keyframe."""
    frames = [frame for frame in log.frames if _within(frame, wanted.frames)]
    readable = [f for f in frames if f.keyframe and f.load and not is_held_out(f, wanted)]
    if not readable:
        return None
    labelled = _labelled([frame for frame in readable if frame.labelled], wanted.labelled)

    hidden = withheld(frames, {frame.number for frame in frames if is_held_out(frame, wanted)})

    def allowed(frame: Frame) -> Frame:
        if frame in hidden:
            shots = tuple(replace(shot, load=None, file=None) for shot in frame.shots)
            return replace(
                frame,
                load=None,
                scan_file=None,
                labelled=False,
                label_files=(),
                shots=shots,
                decoding="",
            )
        return frame if frame in labelled else replace(frame, labelled=False, label_files=())

    return replace(log, frames=tuple(map(allowed, _trimmed(frames, wanted))))


def _within(frame: Frame, frames: FrameRange) -> bool:
    after_first = frame.number > frames.first or (frame.number == frames.first and frame.keyframe)
    return after_first and (frames.last is None or frame.number <= frames.last)


def _trimmed(frames: list[Frame], wanted: SourceSpec) -> list[Frame]:
    """Without the ends that a partial download lacks. Held-out frames need no scan to stay."""
    scanned = {frame.number for frame in frames if frame.load}

    def stays(frame: Frame) -> bool:
        if frame.load or not is_held_out(frame, wanted):
            return frame.load is not None
        # A rule also reaches all that was never downloaded, so it keeps only the drive's own ends.
        adjoins = not scanned.isdisjoint((frame.number - 1, frame.number + 1))
        return isinstance(wanted.holdout, tuple) or (adjoins and frame in (frames[0], frames[-1]))

    kept = [at for at, frame in enumerate(frames) if stays(frame)]
    return frames[kept[0] : kept[-1] + 1]


def _labelled(candidates: Sequence[Frame], rule: float | tuple[int, ...]) -> set[Frame]:
    if isinstance(rule, tuple):
        return {frame for frame in candidates if frame.number in rule}
    count = max(1, round(rule * len(candidates))) if rule and candidates else 0
    return {candidates[(2 * n + 1) * len(candidates) // (2 * count)] for n in range(count)}
