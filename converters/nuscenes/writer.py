"""Logs as a nuScenes dataset, with lidarseg and panoptic labels."""

import json
import shutil
from collections.abc import Sequence
from pathlib import Path

from PIL import Image

from simgen.errors import SimgenError
from simgen.files import flush_to_disk
from simgen.log.log import NUSCENES_TIMING, Log
from simgen.log.taxonomy import NUSCENES

from .. import sidecar
from .conventions import ATTRIBUTES
from .rows import Spool, discard, is_complete, spooled, token, write_table
from .scene import SceneWriter
from .splits import name_scenes
from .tables import Row
from .unlabelled import filled_rows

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

# Each scene has its own day from 1 January 2020, so timestamps rise whatever the logs' clocks.
_FIRST_DAY_US = 1_577_836_800_000_000
_DAY_US = 86_400_000_000


class NuScenesWriter:
    taxonomy = NUSCENES
    sweep = NUSCENES_TIMING

    def __init__(self, root: Path, scene_count: int, names: Sequence[str] | None = None) -> None:
        self._root = root
        self._spools = root / ".rows"
        self._version, self._names = name_scenes(scene_count, names)

    def scene_name(self, index: int) -> str:
        return self._names[index]

    def write(self, index: int, log: Log) -> dict[str, str | int]:
        if self._is_finished():
            raise SimgenError(f"{self._root}: is finished, and takes no more scenes. Start anew.")
        name, day_us = self._names[index], _FIRST_DAY_US + index * _DAY_US
        with Spool(self._root, self._spools / name) as spool:
            tokens = SceneWriter(self._root, self._version, name, day_us, log, spool).write()
            spool.mark_complete()
        return dict(tokens)

    def finish(self) -> None:
        joined = self._root / ".rows-joined"
        if not self._is_finished():
            self._spools.mkdir(parents=True, exist_ok=True)
            self._join()
            flush_to_disk(self._root)  # the rows are deleted next
            self._spools.replace(joined)  # atomically, or a repeat would find half of them
        if joined.exists():
            shutil.rmtree(joined)

    def _is_finished(self) -> bool:
        return (self._root / self._version / sidecar.NAME).exists() and not self._spools.exists()

    def _join(self) -> None:
        folder = self._root / self._version
        folder.mkdir(exist_ok=True)
        names = [name for name in self._names if is_complete(self._spools / name)]
        for name in set(self._names) - set(names):
            discard(self._root, self._spools / name)
        spools = [self._spools / name for name in names]
        for table in _SCENE_TABLES:
            write_table(folder, table, spooled(spools, table))
        for table in ("lidarseg", "panoptic"):
            # With a table of labels present, the devkit insists on their folder.
            if any((spool / table).exists() for spool in spools):
                write_table(folder, table, filled_rows(self._root, self._version, spools, table))
        write_table(folder, "sensor", dict.fromkeys(spooled(spools, "sensor")))
        for table, rows in _shared_tables().items():
            write_table(folder, table, rows)
        (folder / "splits.json").write_text(json.dumps({"all": names}) + "\n")
        sidecar.write_scenes(folder, spooled(spools, "sidecar"))
        self._write_map(folder, [json.loads(row)["token"] for row in spooled(spools, "log")])

    def _write_map(self, folder: Path, log_tokens: list[str]) -> None:
        """A blank one, as the devkit needs a map for every log."""
        own = token("map", *log_tokens)
        filename = f"maps/{own}.png"
        row = {"token": own, "category": "semantic_prior", "filename": filename}
        write_table(folder, "map", [row | {"log_tokens": log_tokens}])
        (self._root / filename).parent.mkdir(exist_ok=True)
        Image.new("L", (1, 1)).save(self._root / filename)


def _shared_tables() -> dict[str, list[Row]]:
    """The same in every dataset, like the rows of `sensor`."""
    return {
        "attribute": [
            {"token": token("attribute", name), "name": name, "description": ""}
            for name in ATTRIBUTES
        ],
        "category": [
            {"token": token("category", index), "name": c.name, "description": "", "index": index}
            for index, c in sorted(NUSCENES.by_id.items())
        ],
        "visibility": [
            {"token": str(number), "level": level, "description": ""}
            for number, level in enumerate(("v0-40", "v40-60", "v60-80", "v80-100"), start=1)
        ],
    }
