"""What each scene and each clip adds to the report, as JSON that can wait on disk.

Only a fixed number of them add pictures, so the report's size does not follow the dataset's.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from simgen.arrays import Floats
from simgen.errors import SimgenError
from simgen.evaluate import pictures
from simgen.evaluate.histograms import PointHistograms
from simgen.evaluate.projection import off_vehicle
from simgen.log.camera import Camera, Picture, Shot
from simgen.log.level import level_from_source
from simgen.log.log import Frame, Log, Scan
from simgen.log.poses import invert, pose, transform, yaw_of

COUNTED_EVERY = 5  # of the generated frames
MOST_COUNTED = 12  # of a source scene's keyframes
_MAX_PAIRS, _MAX_MAPS, _MAX_STEPS, _MAX_PATH_POINTS = 6, 30, 40, 50
_MAX_CAMERAS = 3  # of a pair
_STEP_PIXELS, _MAP_PIXELS, _SIDE_PIXELS = 640, (480, 480), (480, 96)
_CLOSE_UP_M, _CLOSE_UP_S = 60.0, 2.0  # across, and either side of the middle frame
_CLOSE_UP_SCANS, _SLICE_M = 7, 3.0

Notes = dict[str, Any]
_T = TypeVar("_T")


@dataclass(frozen=True)
class FigureRequest:
    """The pictures that are wanted of a clip."""

    pair_at: float | None = None  # how far into the clip a frame is set beside the source's
    steps: bool = False  # whether this is the clip to step through


def evenly_spaced(items: Sequence[_T], most: int) -> list[_T]:
    """At most so many of the items, evenly, with the first and the last."""
    places = np.linspace(0, len(items) - 1, min(most, len(items))).round()
    return [items[int(place)] for place in places]


def scenes_with_maps(scenes: Sequence[int]) -> set[int]:
    return set(evenly_spaced(scenes, _MAX_MAPS))


def figure_requests(clips: Sequence[int]) -> dict[int, FigureRequest]:
    shown = {
        clip: FigureRequest((0.4 + 0.27 * n) % 1, steps=n == 0)  # each pair elsewhere in its clip
        for n, clip in enumerate(evenly_spaced(clips, _MAX_PAIRS))
    }
    return dict.fromkeys(clips, FigureRequest()) | shown


def scene_notes(source: Log, with_map: bool) -> Notes:
    labelled = [frame for frame in _readable(source) if frame.labelled]
    # A few labelled frames may not cover the drive, and evenly spread ones may all lack labels.
    frames = evenly_spaced(
        labelled if len(labelled) >= MOST_COUNTED else _readable(source), MOST_COUNTED
    )
    frames += [] if any(frame.labelled for frame in frames) else labelled
    scans = [frame.scan() for frame in frames]
    histograms = sum(
        (PointHistograms.of(scan, source.taxonomy) for scan in scans), PointHistograms()
    )
    notes: Notes = {"name": source.name, "tally": histograms.as_json()}
    if with_map:
        notes["map"] = _whole_map(source, frames, scans)
        notes["close_up"] = _close_up(source)
        notes["guesses"] = [asdict(guess) for guess in source.guesses]
    return notes


def _whole_map(source: Log, frames: Sequence[Frame], scans: Sequence[Scan]) -> Notes:
    pairs = sorted(zip(scans, _levelled(frames, source), strict=True), key=lambda p: p[1].time_s)
    path_m = np.array([frame.world_from_lidar[:2, 3] for _, frame in pairs])
    side_m = float(np.ceil(np.ptp(path_m, axis=0).max() / 10) * 10 + 50)
    corner_m = (path_m.min(axis=0) + path_m.max(axis=0) + (-side_m, side_m)) / 2
    clouds_m = [pictures.standing_points_m(*pair, source.rig)[:, :2] for pair in pairs]
    recorded_m = _path_m(_levelled(source.keyframes, source))
    return _view(clouds_m, corner_m, side_m, _MAP_PIXELS, recorded_m)


def _close_up(source: Log) -> Notes:
    """Of scans that overlap, as those of a long drive's map may not: from above and from aside."""
    readable = _readable(source)
    gaps_s = np.abs([frame.time_s - readable[len(readable) // 2].time_s for frame in readable])
    near = np.flatnonzero(gaps_s <= max(_CLOSE_UP_S, np.sort(gaps_s)[:3].max()))
    frames = _levelled(evenly_spaced([readable[at] for at in near], _CLOSE_UP_SCANS), source)
    middle = frames[len(frames) // 2].world_from_lidar
    heading_rad = yaw_of(middle @ invert(source.rig.ego_from_lidar))
    aside_from_world = invert(pose(middle[:3, 3], heading_rad))
    clouds_m, slices_m, profile_m = [], [], []
    for frame in frames:
        scan, aside_from_lidar = frame.scan(labels=False), aside_from_world @ frame.world_from_lidar
        clouds_m.append(pictures.standing_points_m(scan, frame, source.rig)[:, :2])
        # A slice along the heading shows the road, and so errors of height and pitch.
        points_m = transform(aside_from_lidar, off_vehicle(scan).points_m.astype(float))
        slices_m.append(points_m[abs(points_m[:, 1]) < _SLICE_M / 2][:, ::2])
        profile_m.append(aside_from_lidar[[0, 2], 3].round(2).tolist())
    half_m = _CLOSE_UP_M / 2
    corners_m = middle[:2, 3] + (-half_m, half_m), np.array([-half_m, half_m / 5])
    return {
        "frames": [frames[0].number, frames[-1].number],
        "above": _view(clouds_m, corners_m[0], _CLOSE_UP_M, _MAP_PIXELS, _path_m(frames)),
        "aside": _view(slices_m, corners_m[1], _CLOSE_UP_M, _SIDE_PIXELS, profile_m),
    }


def _view(
    clouds_m: Sequence[Floats],
    corner_m: Floats,
    side_m: float,
    size_px: tuple[int, int],
    path_m: list[list[float]],
) -> Notes:
    return {
        "picture": pictures.embedded(pictures.merged(clouds_m, corner_m, side_m, size_px)),
        "corner_m": corner_m.tolist(),
        "side_m": side_m,
        "height_m": side_m * size_px[1] / size_px[0],
        "path_m": path_m,
    }


class ClipReporter:
    """Collects the report's counts and figures as the writer loads a clip's scans and images."""

    def __init__(
        self, name: str, source: Log, times_s: Floats, figure_request: FigureRequest
    ) -> None:
        """`times_s` are the frames' times on the source's clock."""
        self._name, self._source, self._times_s = name, source, times_s
        self._paired = (
            None if figure_request.pair_at is None else int(len(times_s) * figure_request.pair_at)
        )
        self._stepped = _MAX_STEPS if figure_request.steps else 0
        self._histograms = PointHistograms()
        self._path_m: list[list[float]] = []
        self._figures: dict[str, list[Notes]] = defaultdict(list)  # by the template's section
        self._pair: tuple[_ShownFrame, _ShownFrame] | None = None  # real and generated

    def wrap(self, log: Log) -> Log:
        """The same log, for a writer that loads each frame's scan once, and then its images."""
        self._path_m = _path_m(_levelled(log.frames, self._source))
        frames = [replace(f, load=partial(self._scan, log, at)) for at, f in enumerate(log.frames)]
        if self._paired is not None:
            frame = frames[self._paired]
            shown = evenly_spaced([shot for shot in frame.shots if shot.load], _MAX_CAMERAS)
            shots = (
                replace(s, load=partial(self._picture, s, s.load)) if s.load and s in shown else s
                for s in frame.shots
            )
            frames[self._paired] = replace(frame, shots=tuple(shots))
        return replace(log, frames=tuple(frames))

    def notes(self) -> Notes:
        return {
            "name": self._name,
            "tally": self._histograms.as_json(),
            "path_m": self._path_m,
            "figures": self._figures,
        }

    def _scan(self, log: Log, at: int, labels: bool) -> Scan:
        frame = log.frames[at]
        view = _ShownFrame(f"Generated clip {self._name}", log, frame, frame.scan(labels))
        if at % COUNTED_EVERY == 0:
            self._histograms += PointHistograms.of(view.scan, log.taxonomy)
        if at < self._stepped:
            self._figures["steps"].append(view.scan_figure(_STEP_PIXELS))
        if at == self._paired:
            self._pair = self._nearest(self._times_s[at]), view
            self._figures["scans"] += [own.scan_figure() for own in self._pair]
        return view.scan

    def _picture(self, shot: Shot, load: Callable[[], Picture]) -> Picture:
        picture = load()
        if self._pair is not None:
            real, generated = self._pair
            self._figures["images"] += [
                real.figure_like(generated.camera(shot)),
                generated.image_figure(shot, picture),
            ]
        return picture

    def _nearest(self, time_s: float) -> "_ShownFrame":
        """Of the frames that may be read: a held-out one is not opened even for this."""
        source = self._source
        frame = min(_readable(source), key=lambda frame: abs(frame.time_s - time_s))
        origin = "Synthetic source" if source.synthetic else "Real"
        return _ShownFrame(f"{origin} {source.name}", source, frame, frame.scan())


@dataclass(frozen=True, eq=False)
class _ShownFrame:
    """One frame with its scan, and the figures that show it."""

    title: str
    log: Log
    frame: Frame
    scan: Scan

    def camera(self, shot: Shot) -> Camera:
        return next(camera for camera in self.log.rig.cameras if camera.name == shot.camera)

    def scan_figure(self, pixels: int = 720) -> Notes:
        scan, frame = pictures.levelled(self.scan, self.frame, self.log.rig)
        above = pictures.from_above(scan, frame, self.log.taxonomy, pixels=pixels)
        around = pictures.range_image(self.scan, self.log.rig, self.log.taxonomy)
        shown = {"From above": pictures.embedded(above), "Range image": pictures.embedded(around)}
        return self._figure(f"{len(self.scan):,} points", shown)

    def image_figure(self, shot: Shot, picture: Picture) -> Notes:
        camera_from_lidar = invert(shot.world_from_camera) @ self.frame.world_from_lidar
        drawn = pictures.over_image(
            self.scan, self.log.taxonomy, picture.colour, self.camera(shot), camera_from_lidar
        )
        return self._figure(shot.camera, {"Image with its scan": pictures.embedded(drawn, True)})

    def figure_like(self, other: Camera) -> Notes:
        """Of the image that looks most nearly the same way as another rig's camera."""

        def likeness(shot: Shot) -> tuple[bool, float]:
            forward = self.camera(shot).ego_from_camera[:3, 0]
            return shot.camera == other.name, float(forward @ other.ego_from_camera[:3, 0])

        shot = max(self.frame.shots, key=likeness, default=None)
        if shot and shot.load:
            with suppress(SimgenError):  # the fit has told of it already
                return self.image_figure(shot, shot.load())
        return self._figure("no image", {})

    def _figure(self, detail: str, shown: dict[str, str]) -> Notes:
        return {"caption": f"{self.title}, frame {self.frame.number}: {detail}", "pictures": shown}


def _readable(log: Log) -> list[Frame]:
    return [frame for frame in log.keyframes if frame.load is not None]


def _levelled(frames: Sequence[Frame], source: Log) -> Sequence[Frame]:
    """For a map, which needs z up."""
    if (rotation := level_from_source(source)) is None:
        return frames
    return [replace(f, world_from_lidar=rotation @ f.world_from_lidar) for f in frames]


def _path_m(frames: Sequence[Frame]) -> list[list[float]]:
    return [
        f.world_from_lidar[:2, 3].round(2).tolist() for f in evenly_spaced(frames, _MAX_PATH_POINTS)
    ]
