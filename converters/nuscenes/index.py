"""A version folder's tables. Each is parsed once, when first needed."""

from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from simgen.arrays import Ints
from simgen.log.log import NUSCENES_TIMING, Rig
from simgen.log.poses import pose

from .. import sidecar
from ..decoding import table_digest
from .records import read_categories
from .table_cache import TableCache
from .tables import Row, read_optional, read_table


class SceneEntry(NamedTuple):
    token: str
    name: str
    description: str
    log: str


class SceneMetadata(NamedTuple):
    """What the tables do not hold: nuScenes' own values, or those of our sidecar."""

    rig: Rig  # its extrinsics are replaced by the tables'
    no_return_radius_m: float  # a point this near to its ray's origin stands for no return
    synthetic: bool
    instances: dict[str, int]  # each track's number in the panoptic files
    cameras: dict[str, str]  # each channel's name in the log

    @property
    def ours(self) -> bool:
        return self is not NUSCENES_METADATA

    @property
    def decoding(self) -> str:
        """The radius, unless the rig already shows that it is a sidecar's and not nuScenes' own."""
        own, usual = self.rig, NUSCENES_METADATA.rig
        alike = (own.sweep, own.rings, own.columns) == (usual.sweep, usual.rings, usual.columns)
        if alike and self.no_return_radius_m != NUSCENES_METADATA.no_return_radius_m:
            return f"no_return_radius_m={self.no_return_radius_m}"
        return ""


# Real no-return points lie within 4 cm of the sensor, and hits on the ego's roof beyond 49 cm.
NUSCENES_METADATA = SceneMetadata(
    Rig(pose(), NUSCENES_TIMING, rings=32, columns=1085), 0.25, False, {}, {}
)
_EXACT_M = 1e-4  # simgen writes no-return points exactly at their rays' origins
_STANDARD_INDEX = {label: label for label in range(32)}


class Index:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.root = folder.parent
        self.table_cache = TableCache(folder)

    @cached_property
    def scenes(self) -> list[SceneEntry]:
        """Those that have a keyframe's scan on disk."""
        scenes = read_table(self.folder, "scene", _scene)
        return [
            scenes[token]
            for token, names in self.table_cache.scan_files().items()
            if any((self.root / name).is_file() for name in names)
        ]

    @cached_property
    def label_of_index(self) -> Ints:
        """(256,) the class that each value of a label file stands for."""
        categories = read_categories(self.folder).values()
        indexed = {index: label for label, index in categories if index is not None}
        return _lookup_table(indexed or _STANDARD_INDEX)

    @cached_property
    def label_decoding(self) -> str:
        """Empty for nuScenes' own class table."""
        if np.array_equal(self.label_of_index, _lookup_table(_STANDARD_INDEX)):
            return ""
        return table_digest("classes", self.label_of_index)

    @cached_property
    def logs(self) -> dict[str, dict[str, str]]:
        kept = ("location", "vehicle", "date_captured")
        return read_optional(
            self.folder, "log", lambda row: {key: str(row[key]) for key in kept if key in row}
        )

    def metadata_of(self, scene: SceneEntry) -> SceneMetadata:
        return self._metadata.get(scene.token) or self._metadata.get(scene.name, NUSCENES_METADATA)

    @cached_property
    def _metadata(self) -> dict[str, SceneMetadata]:
        """Of the scenes that simgen wrote: by token, or by name in a sidecar of release 0.1."""
        with sidecar.reading(self.folder) as content:
            return {
                entry.get("token", name): SceneMetadata(
                    sidecar.parse_rig(entry["rig"]),
                    _EXACT_M,
                    bool(entry["synthetic"]),
                    {track: int(number) for track, number in entry["instances"].items()},
                    {channel: str(camera) for channel, camera in entry.get("cameras", {}).items()},
                )
                for name, entry in (content["scenes"] if content else {}).items()
            }


def _lookup_table(labels: dict[int, int]) -> Ints:
    return np.array([labels.get(index, 0) for index in range(256)], np.uint16)


def _scene(row: Row) -> SceneEntry:
    return SceneEntry(
        row["token"], str(row["name"]), row.get("description") or "", row["log_token"]
    )
