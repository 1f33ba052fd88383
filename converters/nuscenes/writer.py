"""Logs as a nuScenes dataset, with lidarseg and panoptic labels."""

import json
import shutil
from collections.abc import Sequence
from pathlib import Path

from PIL import Image

from simgen.log.log import NUSCENES_SWEEP, Log
from simgen.log.taxonomy import NUSCENES

from .. import sidecar
from . import cameras
from .conventions import ATTRIBUTES, LIDAR
from .rows import Spool, spooled, token, write_table
from .scene import SceneWriter
from .splits import name_scenes
from .tables import Row

_SCENE_TABLES = (
    "calibrated_sensor",
    "ego_pose",
    "instance",
    "log",
    "sample",
    "sample_annotation",
    "sample_data",
    "scene",
)
_MAP_FILE = "maps/blank.png"

# Each scene has a day to itself from 1 January 2020, so timestamps rise whatever the logs' clocks.
_FIRST_DAY_US = 1_577_836_800_000_000
_DAY_US = 86_400_000_000


class NuScenesWriter:
    taxonomy = NUSCENES
    sweep = NUSCENES_SWEEP

    def __init__(self, root: Path, scene_count: int, names: Sequence[str] | None = None) -> None:
        self._root = root
        self._spools = root / ".rows"
        self._version, self._names = name_scenes(scene_count, names)

    def scene_name(self, index: int) -> str:
        return self._names[index]

    def write(self, index: int, log: Log) -> dict[str, str | int]:
        name, start_us = self._names[index], _FIRST_DAY_US + index * _DAY_US
        with Spool(self._spools / name) as spool:
            return dict(SceneWriter(self._root, self._version, name, start_us, log, spool).write())

    def finish(self) -> None:
        folder = self._root / self._version
        folder.mkdir(parents=True, exist_ok=True)
        names = [name for name in self._names if (self._spools / name / "scene").exists()]
        spools = [self._spools / name for name in names]
        # With a table of labels present, the devkit insists on their folder.
        labels = [table for table in ("lidarseg", "panoptic") if (self._root / table).exists()]
        for table in (*_SCENE_TABLES, *labels):
            write_table(folder, table, spooled(spools, table))
        for table, rows in _shared_tables(names).items():
            write_table(folder, table, rows)
        (folder / "splits.json").write_text(json.dumps({"all": names}) + "\n")
        facts = [json.loads(line) for line in spooled(spools, "sidecar")]
        sidecar.write(folder, {"scenes": {k: v for scene in facts for k, v in scene.items()}})
        cameras.write_blanks(self._root)
        (self._root / _MAP_FILE).parent.mkdir(exist_ok=True)
        Image.new("L", (1, 1)).save(self._root / _MAP_FILE)
        shutil.rmtree(self._spools, ignore_errors=True)


def _shared_tables(scenes: list[str]) -> dict[str, list[Row]]:
    channels = {LIDAR: "lidar"} | dict.fromkeys(cameras.YAW_DEG, "camera")
    return {
        "attribute": [
            {"token": token("attribute", name), "name": name, "description": ""}
            for name in ATTRIBUTES
        ],
        "category": [
            {"token": token("category", index), "name": c.name, "description": "", "index": index}
            for index, c in sorted(NUSCENES.by_id.items())
        ],
        "map": [
            {
                "token": token("map"),
                "category": "semantic_prior",
                "filename": _MAP_FILE,
                "log_tokens": [token(scene, "log") for scene in scenes],
            }
        ],
        "sensor": [
            {"token": token("sensor", channel), "channel": channel, "modality": modality}
            for channel, modality in channels.items()
        ],
        "visibility": [
            {"token": str(number), "level": level, "description": ""}
            for number, level in enumerate(("v0-40", "v40-60", "v60-80", "v80-100"), start=1)
        ],
    }
