"""Each scene's records, compressed. Those of large tables are cached, and so parsed once."""

import json
import os
import zlib
from array import array
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from simgen.arrays import Array
from simgen.errors import SimgenError
from simgen.storage.cache import Arrays, Cache, groups, key_of
from simgen.storage.versions import VERSIONS

from .records import AnnotationRecords, ImageRecord, ScanRecord, SceneRecords, read_scene_records

_LARGE_BYTES = 100_000_000  # smaller tables are parsed in about a second
_SCANS = "scans"


class TableCache:
    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def scan_files(self) -> dict[str, list[str]]:
        """The keyframes' scans, by the scene's token."""
        return dict(self._unpack(self._group(_SCANS)["names"]))

    def records(self, scene: str) -> SceneRecords:
        arrays = self._group(key_of(scene))
        rows = self._unpack(arrays["rows"])
        return SceneRecords(
            [ScanRecord(*row) for row in rows["turns"]],
            [ImageRecord(*row) for row in rows["exposures"]],
            AnnotationRecords(*rows["annotations"]),
            array("d", arrays["box_values"].tobytes()),
            rows["calibrations"],
            dict(zip(rows["ego_poses"], arrays["ego_values"].tolist(), strict=True)),
            rows["lidarseg"],
            rows["panoptic"],
        )

    def _unpack(self, packed: Array) -> Any:
        # The rows are part of the tables, and a JSON escape takes six bytes at most.
        most_bytes = 6 * sum(state.st_size for state in self._states.values())
        inflater = zlib.decompressobj()
        text = inflater.decompress(packed.tobytes(), most_bytes + 1024)
        if not inflater.eof:
            raise SimgenError(
                f"{self._folder}: its cached tables are damaged. Remove them with `simgen cache`."
            )
        return json.loads(text)

    @cached_property
    def _states(self) -> dict[str, os.stat_result]:
        return {f.name: f.stat() for f in sorted(self._folder.glob("*.json")) if f.is_file()}

    def _group(self, name: str) -> Arrays:
        if self._key is None:
            return self._in_memory[name]
        return Cache(subject=str(self._folder)).get("tables", self._key, self._build, name)

    @cached_property
    def _key(self) -> str | None:
        """Sizes and dates stand for the tables, as a hash of them would take seconds each time."""
        states = self._states
        if sum(state.st_size for state in states.values()) < _LARGE_BYTES:
            return None
        signatures = {name: (state.st_size, state.st_mtime_ns) for name, state in states.items()}
        return key_of(VERSIONS["tables"], str(self._folder.resolve()), signatures)

    @cached_property
    def _in_memory(self) -> dict[str, Arrays]:
        return groups(self._build())

    def _build(self) -> Arrays:
        arrays, scan_files = {}, {}
        for token, scene in read_scene_records(self._folder).items():
            scan_files[token] = [scan.filename for scan in scene.scans if scan.keyframe]
            rows = {
                "turns": scene.scans,
                "exposures": scene.images,
                "annotations": scene.annotations,
                "calibrations": scene.calibrations,
                "ego_poses": list(scene.ego_poses),
                "lidarseg": scene.lidarseg,
                "panoptic": scene.panoptic,
            }
            group = key_of(token)  # a token may be any text
            arrays[f"{group}/rows"] = _pack(rows)
            arrays[f"{group}/box_values"] = np.asarray(scene.box_values)  # no copy
            arrays[f"{group}/ego_values"] = np.array(list(scene.ego_poses.values()))
        return arrays | {f"{_SCANS}/names": _pack(list(scan_files.items()))}


def _pack(content: object) -> Array:
    return np.frombuffer(zlib.compress(json.dumps(content).encode(), 1), np.uint8)
