"""A picture as files: its colour image, and any other parts as `BASE/PART/CAMERA/NAME`."""

import json
from collections.abc import Callable
from pathlib import Path

import numpy as np

from simgen.arrays import Floats, Ints
from simgen.errors import RunError, SimgenError
from simgen.files import read_bytes, read_text
from simgen.log.camera import ImageBox, Picture, Shot
from simgen.log.log import Frame, Log
from simgen.log.taxonomy import Taxonomy
from simgen.progress import logger

from . import sidecar
from .images import decode_colour, encode_colour, encode_values, read_values

_SUFFIXES = {"depth": ".png", "semantic": ".png", "instance": ".png", "boxes_2d": ".json"}
_STEPS_PER_M = 256  # with 0 for unknown, as in KITTI's depth benchmark

# Takes a frame and (N,) classes and instances of the log, and gives those of the dataset.
Relabel = Callable[[Frame, Ints, Ints], tuple[Ints, Ints]]
# Takes an object's track in the log, and its class and instance in the dataset.
NameTrack = Callable[[str, int, int], str]


def load_picture(file: Path, size_px: tuple[int, int], base: Path | None = None) -> Picture:
    """Without a `base`, just the colour."""
    colour = decode_colour(read_bytes(file), file, size_px)
    if base is None:
        return Picture(colour)
    files = {part: _part_file(base, part, file) for part in _SUFFIXES}
    depth, label, instance = (
        read_values(files[part], size_px) if files[part].exists() else None
        for part in ("depth", "semantic", "instance")
    )
    boxes = _read_boxes(files["boxes_2d"]) if files["boxes_2d"].exists() else None
    return Picture(colour, None if depth is None else _metres(depth), label, instance, boxes)


class ImageEncoder:
    """Encodes one log's images as files, with a dataset's own classes and instances."""

    def __init__(
        self, log: Log, base: Path, taxonomy: Taxonomy, relabel: Relabel, name_track: NameTrack
    ) -> None:
        self._base, self._relabel, self._name_track = base, relabel, name_track
        self._at_rest = taxonomy.at_rest(np.arange(1 << 16))
        self._instances = {box.track: box.instance for f in log.frames for box in f.boxes}

    def encode(self, frame: Frame, shot: Shot, file: Path) -> dict[Path, bytes]:
        """What to write, given the colour image's place. Nothing, if the shot cannot be read."""
        if shot.load is None:
            return {}
        try:
            picture = shot.load()
            colour = encode_colour(picture.colour, file.suffix, shot.file)
        except RunError:
            raise  # no fault of this image
        except SimgenError as error:
            logger.warning("%s This image is left out.", error)
            return {}
        parts = self._parts(frame, picture)
        return {file: colour} | {_part_file(self._base, p, file): parts[p] for p in parts}

    def _parts(self, frame: Frame, picture: Picture) -> dict[str, bytes]:
        parts = {}
        if picture.depth_m is not None:
            parts["depth"] = encode_values(_steps(picture.depth_m))
        if (label := picture.label) is not None:
            instance = np.zeros_like(label) if picture.instance is None else picture.instance
            classes, numbers = self._relabel(frame, label.ravel(), instance.ravel())
            parts["semantic"] = encode_values(classes.reshape(label.shape) * (label > 0))
            if picture.instance is not None:
                parts["instance"] = encode_values(numbers.reshape(label.shape))
        elif picture.instance is not None:  # without classes, no number is known to collide
            parts["instance"] = encode_values(picture.instance)
        if picture.boxes is not None:
            rows = [self._box_row(frame, picture, box) for box in picture.boxes]
            parts["boxes_2d"] = json.dumps({"format": sidecar.FORMAT, "boxes": rows}).encode()
        return parts

    def _box_row(self, frame: Frame, picture: Picture, box: ImageBox) -> dict[str, object]:
        own = self._instances.get(box.track) or _instance_in(picture, box)
        labels, numbers = self._relabel(frame, *np.array([[box.label], [own]], np.uint16))
        label, number = int(self._at_rest[labels[0]]), int(numbers[0])
        track = self._name_track(box.track, label, number)
        return {
            "track": track,
            "instance": number,
            "label": label,
            "left": int(box.left),
            "top": int(box.top),
            "right": int(box.right),
            "bottom": int(box.bottom),
            "pixels": int(box.pixels),
        }


def _part_file(base: Path, part: str, colour_file: Path) -> Path:
    return base / part / colour_file.parent.name / (colour_file.stem + _SUFFIXES[part])


def _steps(depth_m: Floats) -> Ints:
    steps = np.rint(depth_m * _STEPS_PER_M)
    return np.where((steps > 0) & (steps <= 0xFFFF), steps, 0).astype(np.uint16)


def _metres(steps: Ints) -> Floats:
    return np.where(steps > 0, steps / _STEPS_PER_M, np.inf).astype(np.float32)


def _instance_in(picture: Picture, box: ImageBox) -> int:
    """For an object without a 3D box: the instance that has just its number of pixels, or 0."""
    if picture.instance is None:
        return 0
    within = picture.instance[box.top : box.bottom + 1, box.left : box.right + 1]
    instances, counts = np.unique(within[within > 0], return_counts=True)
    return int(next(iter(instances[counts == box.pixels]), 0))


def _read_boxes(file: Path) -> tuple[ImageBox, ...]:
    keys = "label", "left", "top", "right", "bottom", "pixels"
    try:
        content = json.loads(read_text(file))
        sidecar.check_format(file, content["format"])
        return tuple(
            ImageBox(str(row["track"]), *(int(row[key]) for key in keys))
            for row in content["boxes"]
        )
    except sidecar.MALFORMED as error:
        raise SimgenError(f"{file}: is damaged ({error!r}). Restore or delete it.") from error
