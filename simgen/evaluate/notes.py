"""What each scene and each clip adds to the report, as JSON that can wait on disk.

Only a fixed number of them add pictures, so the report's size does not follow the dataset's.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from simgen.arrays import Floats
from simgen.evaluate import pictures
from simgen.evaluate.tally import Tally
from simgen.log.log import Frame, Log, Scan

COUNTED_EVERY = 5  # of the generated frames
MOST_COUNTED = 12  # of a source scene's keyframes
_MOST_PAIRS, _MOST_MAPS, _MOST_STEPS, _MOST_PATH_POINTS = 6, 30, 40, 50
_STEP_PIXELS = 640

Notes = dict[str, Any]
_T = TypeVar("_T")


@dataclass(frozen=True)
class Showing:
    """The pictures that are wanted of a clip."""

    pair_at: float | None = None  # how far into the clip a frame is set beside the source's
    steps: bool = False  # whether this is the clip to step through


def spread(items: Sequence[_T], most: int) -> list[_T]:
    """At most so many of the items, evenly, with the first and the last."""
    places = np.linspace(0, len(items) - 1, min(most, len(items))).round()
    return [items[int(place)] for place in places]


def mapped_scenes(scenes: Sequence[int]) -> set[int]:
    return set(spread(scenes, _MOST_MAPS))


def showings(clips: Sequence[int]) -> dict[int, Showing]:
    shown = {
        clip: Showing((0.4 + 0.27 * n) % 1, steps=n == 0)  # each pair elsewhere in its clip
        for n, clip in enumerate(spread(clips, _MOST_PAIRS))
    }
    return dict.fromkeys(clips, Showing()) | shown


def scene_notes(source: Log, with_map: bool) -> Notes:
    labelled = [frame for frame in _readable(source) if frame.labelled]
    # A few labelled frames may not cover the drive, and evenly spread ones may all lack labels.
    frames = spread(labelled if len(labelled) >= MOST_COUNTED else _readable(source), MOST_COUNTED)
    frames += [] if any(frame.labelled for frame in frames) else labelled
    scans = [frame.scan() for frame in frames]
    tally = sum((Tally.of(scan, source.taxonomy) for scan in scans), Tally())
    notes: Notes = {"name": source.name, "tally": tally.as_json()}
    if with_map:
        picture, corner_m, side_m = pictures.street_map(scans, frames, source.taxonomy)
        notes["map"] = {
            "picture": pictures.embedded(picture),
            "corner_m": corner_m.tolist(),
            "side_m": side_m,
            "path_m": _path_m(source.keyframes),
        }
    return notes


class ClipWatcher:
    """Takes notes of a clip's scans on their way to the writer."""

    def __init__(self, name: str, log: Log, source: Log, times_s: Floats, showing: Showing) -> None:
        """`times_s` are the frames' times on the source's clock."""
        self._name, self._log, self._source, self._times_s = name, log, source, times_s
        self._paired = None if showing.pair_at is None else int(len(times_s) * showing.pair_at)
        self._stepped = _MOST_STEPS if showing.steps else 0
        self._tally = Tally()
        self._figures: dict[str, list[Notes]] = defaultdict(list)  # by the template's section

    def passing(self, scans: Iterator[Scan]) -> Iterator[Scan]:
        for at, (frame, scan) in enumerate(zip(self._log.frames, scans, strict=True)):
            caption = f"Generated, {self._name}, frame {frame.number}"
            if at % COUNTED_EVERY == 0:
                self._tally += Tally.of(scan, self._log.taxonomy)
            if at < self._stepped:
                step = _scan_figure(caption, scan, frame, self._log, _STEP_PIXELS)
                self._figures["steps"].append(step)
            if at == self._paired:
                real_caption, real = self._nearest(self._times_s[at])
                self._figures["scans"] += [
                    _scan_figure(real_caption, real.scan(), real, self._source),
                    _scan_figure(caption, scan, frame, self._log),
                ]
            yield scan

    def notes(self) -> Notes:
        return {
            "name": self._name,
            "tally": self._tally.as_json(),
            "path_m": _path_m(self._log.frames),
            "figures": self._figures,
        }

    def _nearest(self, time_s: float) -> tuple[str, Frame]:
        """Of the frames that may be read: a held-out one is not opened even for this."""
        frame = min(_readable(self._source), key=lambda frame: abs(frame.time_s - time_s))
        origin = "Synthetic source" if self._source.synthetic else "Real"
        return f"{origin}, {self._source.name}, frame {frame.number}", frame


def _scan_figure(caption: str, scan: Scan, frame: Frame, log: Log, pixels: int = 720) -> Notes:
    above = pictures.from_above(scan, frame, log.taxonomy, pixels=pixels)
    around = pictures.range_image(scan, log.rig, log.taxonomy)
    return {
        "caption": f"{caption}: {len(scan):,} points",
        "pictures": {
            "From above": pictures.embedded(above),
            "Range image": pictures.embedded(around),
        },
    }


def _readable(log: Log) -> list[Frame]:
    return [frame for frame in log.keyframes if frame.load is not None]


def _path_m(frames: Sequence[Frame]) -> list[list[float]]:
    return [f.world_from_lidar[:2, 3].round(2).tolist() for f in spread(frames, _MOST_PATH_POINTS)]
