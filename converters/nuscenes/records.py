"""Each scene's rows of the large tables, from one pass over them."""

import sys
from array import array
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..sidecar import MALFORMED
from . import blanks
from .conventions import LIDAR, label_named, pose_values
from .tables import Row, read_optional, read_table


class ScanRecord(NamedTuple):
    """A LiDAR row of sample_data."""

    timestamp_us: int
    token: str
    sample: str
    keyframe: bool
    filename: str
    ego_pose: str
    calibration: str


class ImageRecord(NamedTuple):
    """A camera's keyframe row of sample_data."""

    timestamp_us: int
    sample: str
    filename: str
    ego_pose: str
    calibration: str
    width: int
    height: int


class AnnotationRecords(NamedTuple):
    """By column: there are a hundred for each frame, and a tuple each would double the memory."""

    sample: list[str]
    track: list[str]
    label: list[int]
    attribute: list[str | None]


@dataclass(eq=False)
class SceneRecords:
    """One scene's rows."""

    scans: list[ScanRecord] = field(default_factory=list)  # in time order
    images: list[ImageRecord] = field(default_factory=list)
    annotations: AnnotationRecords = field(
        default_factory=lambda: AnnotationRecords([], [], [], [])
    )
    # Ten for each annotation: those of `pose_values`, then length, width and height.
    box_values: "array[float]" = field(default_factory=lambda: array("d"))
    # These are by token. A calibration is its row, with its sensor's `channel` and `place`.
    calibrations: dict[str, Row] = field(default_factory=dict)
    ego_poses: dict[str, Sequence[float]] = field(default_factory=dict)
    lidarseg: dict[str, str] = field(default_factory=dict)
    panoptic: dict[str, str] = field(default_factory=dict)


def read_scene_records(folder: Path) -> dict[str, SceneRecords]:
    """By the scene's token. A camera's broken rows are skipped: the LiDAR does not need them."""
    scenes = read_table(folder, "scene", lambda row: SceneRecords())
    scene_of = read_table(folder, "sample", lambda row: scenes[row["scene_token"]])
    _add_sample_data(folder, scene_of)
    _add_ego_poses(folder, list(scenes.values()))
    _add_annotations(folder, scene_of)
    lidarseg, panoptic = _label_files(folder, "lidarseg"), _label_files(folder, "panoptic")
    for scene in scenes.values():
        scene.scans.sort(key=lambda scan: scan.timestamp_us)
        scene.lidarseg = {s.token: lidarseg[s.token] for s in scene.scans if s.token in lidarseg}
        scene.panoptic = {s.token: panoptic[s.token] for s in scene.scans if s.token in panoptic}
    return scenes


def read_categories(folder: Path) -> dict[str, tuple[int, int | None]]:
    """Each one's class, and its index, which only the lidarseg download adds."""
    return read_optional(
        folder,
        "category",
        lambda row: (label_named(row["name"]), int(row["index"]) if "index" in row else None),
    )


def _read_calibrations(folder: Path) -> dict[str, Row]:
    """Those of the top LiDAR and of the cameras."""
    sensors = read_table(folder, "sensor", lambda row: (str(row["channel"]), row.get("modality")))
    places = {sensor: place for place, sensor in enumerate(sensors)}

    def keep(row: Row) -> Row | None:
        channel, modality = sensors[row["sensor_token"]]
        if channel == LIDAR:
            pose_values(row)
        elif modality != "camera":
            return None
        return row | {"channel": channel, "place": places[row["sensor_token"]]}

    return read_table(folder, "calibrated_sensor", keep)


def _add_sample_data(folder: Path, scene_of: dict[str, SceneRecords]) -> None:
    calibrations = _read_calibrations(folder)

    def collect(row: Row) -> None:
        if (calibration := calibrations.get(row["calibrated_sensor_token"])) is None:
            return
        if calibration["channel"] == LIDAR:
            scene = scene_of[row["sample_token"]]
            scene.scans.append(_scan_record(row))
            scene.calibrations[calibration["token"]] = calibration
        elif row.get("is_key_frame"):
            with suppress(*MALFORMED):
                if not blanks.is_blank(row["filename"], calibration["channel"]):
                    scene = scene_of[row["sample_token"]]
                    scene.images.append(_image_record(row))
                    scene.calibrations[calibration["token"]] = calibration

    read_table(folder, "sample_data", collect)


def _add_ego_poses(folder: Path, scenes: list[SceneRecords]) -> None:
    needed = {scan.ego_pose for scene in scenes for scan in scene.scans}
    wanted = {image.ego_pose for scene in scenes for image in scene.images}

    def keep(row: Row) -> Sequence[float] | None:
        if row["token"] in needed:
            return array("d", pose_values(row))
        if row["token"] in wanted:
            with suppress(*MALFORMED):
                return array("d", pose_values(row))
        return None

    poses = read_table(folder, "ego_pose", keep)
    for scene in scenes:
        tokens = [s.ego_pose for s in scene.scans] + [i.ego_pose for i in scene.images]
        scene.ego_poses = {token: poses[token] for token in tokens if token in poses}


def _add_annotations(folder: Path, scene_of: dict[str, SceneRecords]) -> None:
    attributes = read_optional(folder, "attribute", lambda row: str(row["name"]))
    categories = read_categories(folder)
    labels = read_optional(folder, "instance", lambda row: categories[row["category_token"]][0])

    def collect(row: Row) -> None:
        if (scene := scene_of.get(sample := sys.intern(row["sample_token"]))) is None:
            return
        track, (width_m, length_m, height_m) = sys.intern(row["instance_token"]), row["size"]
        if not 0 <= width_m * length_m * height_m < np.inf:
            raise ValueError("its size is negative or not finite")
        names = [attributes[token] for token in row.get("attribute_tokens") or ()]
        scene.annotations.sample.append(sample)
        scene.annotations.track.append(track)
        scene.annotations.label.append(labels[track])
        scene.annotations.attribute.append(next(iter(names), None))
        scene.box_values.extend((*pose_values(row), length_m, width_m, height_m))

    read_optional(folder, "sample_annotation", collect)


def _label_files(folder: Path, table: str) -> dict[str, str]:
    pairs = read_optional(
        folder, table, lambda row: (str(row["sample_data_token"]), _filename(row))
    )
    return dict(pairs.values())


def _scan_record(row: Row) -> ScanRecord:
    return ScanRecord(
        int(row["timestamp"]),
        str(row["token"]),
        sys.intern(row["sample_token"]),
        bool(row["is_key_frame"]),
        _filename(row),
        str(row["ego_pose_token"]),
        sys.intern(row["calibrated_sensor_token"]),
    )


def _image_record(row: Row) -> ImageRecord:
    return ImageRecord(
        int(row["timestamp"]),
        sys.intern(row["sample_token"]),
        _filename(row),
        str(row["ego_pose_token"]),
        sys.intern(row["calibrated_sensor_token"]),
        int(row.get("width") or 0),
        int(row.get("height") or 0),
    )


def _filename(row: Row) -> str:
    name: str = row["filename"].replace("\\", "/")
    if name.startswith("/") or ".." in name.split("/"):
        raise ValueError(f"the file name '{name}' leads out of the dataset")
    return name
