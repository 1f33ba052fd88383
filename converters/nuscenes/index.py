"""What a version folder's tables say. Each is parsed once, when first needed."""

import sys
from array import array
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from simgen.arrays import Floats, Ints
from simgen.log.camera import Camera
from simgen.log.log import NUSCENES_SWEEP, Rig
from simgen.log.poses import pose

from .. import sidecar
from . import cameras
from .conventions import FILE_FROM_LIDAR, LIDAR, label_named, parse_pose, pose_values
from .tables import MALFORMED, Row, read_optional, read_table


class Scene(NamedTuple):
    name: str
    description: str
    log: str


class Turn(NamedTuple):
    """A LiDAR row of sample_data."""

    timestamp_us: int
    token: str
    sample: str
    keyframe: bool
    filename: str
    ego_pose: str
    ego_from_lidar: Floats


class Exposure(NamedTuple):
    """A camera's keyframe row of sample_data."""

    timestamp_us: int
    channel: str
    filename: str
    ego_pose: str
    camera: Camera | None  # None if its calibration or size is broken


class Annotation(NamedTuple):
    sample: str
    track: str
    label: int
    attribute: str | None
    values: Sequence[float]  # those of `pose_values`, then length, width and height


class Facts(NamedTuple):
    """What the tables leave unsaid: nuScenes' own values, or those of our sidecar."""

    rig: Rig  # its mount gives way to the tables'
    stand_in_radius_m: float  # a point this near to where the sensor fired is a lost ray
    synthetic: bool
    instances: dict[str, int]  # each track's number in the panoptic files


# Real stand-ins lie within 4 cm of the sensor, and hits on the vehicle's roof beyond 49 cm.
NUSCENES_FACTS = Facts(Rig(pose(), NUSCENES_SWEEP, rings=32, columns=1085), 0.25, False, {})
_EXACT_M = 1e-4  # our own stand-ins are just where we look for them


class Index:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.root = folder.parent

    @cached_property
    def scenes(self) -> dict[str, Scene]:
        return read_table(
            self.folder,
            "scene",
            lambda row: Scene(str(row["name"]), row.get("description") or "", row["log_token"]),
        )

    @cached_property
    def turns(self) -> dict[Scene, list[Turn]]:
        """In time order, for the scenes that have a keyframe's scan on disk."""
        return {
            scene: sorted(turns, key=lambda turn: turn.timestamp_us)
            for scene, turns in self._sample_data[0].items()
            if any(turn.keyframe and (self.root / turn.filename).is_file() for turn in turns)
        }

    @property
    def exposures(self) -> dict[str, list[Exposure]]:
        """By sample."""
        return self._sample_data[1]

    @cached_property
    def channels(self) -> list[str]:
        return [channel for channel, _ in self._sensors.values()]

    @cached_property
    def ego_poses(self) -> dict[str, Sequence[float]]:
        """A camera's is left out if it is broken, as the LiDAR can do without it."""
        turns = [turn for turns in self.turns.values() for turn in turns]
        needed = {turn.ego_pose for turn in turns}
        wanted = {e.ego_pose for turn in turns for e in self.exposures.get(turn.sample, ())}

        def keep(row: Row) -> Sequence[float] | None:
            if row["token"] in needed:
                return array("d", pose_values(row))
            if row["token"] in wanted:
                with suppress(*MALFORMED):
                    return array("d", pose_values(row))
            return None

        return read_table(self.folder, "ego_pose", keep)

    @cached_property
    def annotations(self) -> dict[str, list[Annotation]]:
        """By sample."""
        attributes = read_optional(self.folder, "attribute", lambda row: str(row["name"]))
        categories = self._categories
        labels = read_optional(
            self.folder, "instance", lambda row: categories[row["category_token"]][0]
        )
        by_sample: dict[str, list[Annotation]] = {
            turn.sample: [] for turns in self.turns.values() for turn in turns
        }

        def collect(row: Row) -> None:
            if (sample := sys.intern(row["sample_token"])) in by_sample:
                track, (width_m, length_m, height_m) = row["instance_token"], row["size"]
                if not 0 <= width_m * length_m * height_m < np.inf:
                    raise ValueError("its size is negative or not finite")
                names = [attributes[token] for token in row.get("attribute_tokens") or ()]
                values = array("d", (*pose_values(row), length_m, width_m, height_m))
                by_sample[sample].append(
                    Annotation(
                        sample, sys.intern(track), labels[track], next(iter(names), None), values
                    )
                )

        read_optional(self.folder, "sample_annotation", collect)
        return by_sample

    @cached_property
    def lidarseg(self) -> dict[str, str]:
        """File names by sample_data token."""
        return self._label_files("lidarseg")

    @cached_property
    def panoptic(self) -> dict[str, str]:
        return self._label_files("panoptic")

    @cached_property
    def label_of_index(self) -> Ints:
        """(256,) the class that each value of a label file stands for."""
        indexed = {index: label for label, index in self._categories.values() if index is not None}
        indexed = indexed or {label: label for label in range(32)}
        return np.array([indexed.get(index, 0) for index in range(256)], np.uint16)

    @cached_property
    def logs(self) -> dict[str, dict[str, str]]:
        kept = ("location", "vehicle", "date_captured")
        return read_optional(
            self.folder, "log", lambda row: {key: str(row[key]) for key in kept if key in row}
        )

    @cached_property
    def facts(self) -> dict[str, Facts]:
        """By scene name, for the scenes that simgen wrote."""
        with sidecar.reading(self.folder) as content:
            return {
                name: Facts(
                    sidecar.parse_rig(entry["rig"]),
                    _EXACT_M,
                    bool(entry["synthetic"]),
                    {track: int(number) for track, number in entry["instances"].items()},
                )
                for name, entry in (content["scenes"] if content else {}).items()
            }

    @cached_property
    def _sensors(self) -> dict[str, tuple[str, str | None]]:
        """Each one's channel and modality."""
        return read_table(self.folder, "sensor", lambda row: (row["channel"], row.get("modality")))

    @cached_property
    def _sample_data(self) -> tuple[dict[Scene, list[Turn]], dict[str, list[Exposure]]]:
        scenes, sensors = self.scenes, self._sensors
        scene_of = read_table(self.folder, "sample", lambda row: scenes[row["scene_token"]])
        mounts, lenses = {}, {}
        turns, exposures = defaultdict(list), defaultdict(list)

        def calibrate(row: Row) -> None:
            channel, modality = sensors[row["sensor_token"]]
            if channel == LIDAR:
                mounts[row["token"]] = parse_pose(row) @ FILE_FROM_LIDAR
            elif modality == "camera":
                lenses[row["token"]] = channel, cameras.parse_camera(channel, row)

        def collect(row: Row) -> None:
            if (calibration := row["calibrated_sensor_token"]) in mounts:
                turn = _turn(row, mounts[calibration])
                turns[scene_of[turn.sample]].append(turn)
            elif row.get("is_key_frame") and calibration in lenses:
                channel, camera = lenses[calibration]
                with suppress(*MALFORMED):  # the LiDAR can do without this row
                    if row["filename"] != cameras.filename(channel):
                        exposure = _exposure(row, channel, camera)
                        exposures[sys.intern(row["sample_token"])].append(exposure)

        read_table(self.folder, "calibrated_sensor", calibrate)
        read_table(self.folder, "sample_data", collect)
        return turns, exposures

    @cached_property
    def _categories(self) -> dict[str, tuple[int, int | None]]:
        """Each one's class, and its index, which only the lidarseg download adds."""
        return read_optional(
            self.folder,
            "category",
            lambda row: (label_named(row["name"]), int(row["index"]) if "index" in row else None),
        )

    def _label_files(self, table: str) -> dict[str, str]:
        pairs = read_optional(
            self.folder, table, lambda row: (str(row["sample_data_token"]), _filename(row))
        )
        return dict(pairs.values())


def _turn(row: Row, ego_from_lidar: Floats) -> Turn:
    return Turn(
        int(row["timestamp"]),
        str(row["token"]),
        sys.intern(row["sample_token"]),
        bool(row["is_key_frame"]),
        _filename(row),
        str(row["ego_pose_token"]),
        ego_from_lidar,
    )


def _exposure(row: Row, channel: str, camera: Camera | None) -> Exposure:
    size_px = int(row.get("width") or 0), int(row.get("height") or 0)
    camera = replace(camera, size_px=size_px) if camera and min(size_px) > 0 else None
    return Exposure(
        int(row["timestamp"]), channel, _filename(row), str(row["ego_pose_token"]), camera
    )


def _filename(row: Row) -> str:
    name: str = row["filename"].replace("\\", "/")
    if name.startswith("/") or ".." in name.split("/"):
        raise ValueError(f"the file name '{name}' leads out of the dataset")
    return name
