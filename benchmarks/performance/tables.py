"""The cost of reading three scenes from made-up tables of the full nuScenes size.

    python -m simgen.benchmarks.performance.tables

It needs 3 GB in the temporary folder, and removes them. Each read is a new process.
"""

import hashlib
import json
import math
import os
import random
import subprocess
import sys
import tempfile
from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from typing import TextIO

from simgen.files import readable_size

_SCENES, _SAMPLES, _BOXES = 850, 40, 34  # samples to a scene, and boxes to a sample
_READ = 3
# Each sensor's modality, and its rows of sample_data for each sample.
_SENSORS = {
    "LIDAR_TOP": ("lidar", 10),
    **{f"CAM_{n}": ("camera", 6) for n in range(6)},
    **{f"RADAR_{n}": ("radar", 6 + (n == 0)) for n in range(5)},
}
_LINKS = {"prev": "0" * 32, "next": "0" * 32}  # only their size matters here
_READER = """
import sys
from pathlib import Path
from simgen.sources.dataset import Dataset
dataset = Dataset.open(Path(sys.argv[1]))
assert len([dataset.read(scene) for scene in dataset.scenes()]) == int(sys.argv[2])
"""


class _Tables(ExitStack):
    """JSON lists that are written a row at a time."""

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self._folder, self._files = folder, dict[str, TextIO]()
        self.counts = Counter[str]()

    def add(self, table: str, key: object, **fields: object) -> None:
        if table not in self._files:
            file = self._files[table] = self.enter_context(
                (self._folder / f"{table}.json").open("w")
            )
            self.callback(file.write, "\n]")
        row = json.dumps({"token": _token(key), **fields})
        self._files[table].write((",\n" if self.counts[table] else "[\n") + row)
        self.counts[table] += 1


def write_dataset(root: Path, scenes: int = _SCENES) -> Counter[str]:
    """Only the first few scenes have a scan on disk. Returns each table's number of rows."""
    (root / "v1.0-trainval").mkdir(parents=True)
    (root / "samples/LIDAR_TOP").mkdir(parents=True)
    with _Tables(root / "v1.0-trainval") as tables:
        tables.add("category", "car", name="vehicle.car", index=17)
        tables.add("attribute", "parked", name="vehicle.parked")
        for channel, (modality, _) in _SENSORS.items():
            tables.add("sensor", channel, channel=channel, modality=modality)
        for scene in range(scenes):
            _add_scene(tables, scene)
            for channel in _SENSORS:
                _add_channel(tables, scene, channel)
    for scene in range(_READ):
        (root / _filename("LIDAR_TOP", _time_us(scene, 0), keyframe=True)).touch()
    return tables.counts


def _add_scene(tables: _Tables, scene: int) -> None:
    tables.add("scene", scene, name=f"scene-{scene:04d}", description="", log_token=_token(scene))
    for box in range(_BOXES):
        tables.add("instance", (scene, "object", box), category_token=_token("car"))
    for sample in range(_SAMPLES):
        tables.add("sample", (scene, sample), scene_token=_token(scene))
        for box in range(_BOXES):
            tables.add(
                "sample_annotation",
                (scene, sample, box),
                sample_token=_token((scene, sample)),
                instance_token=_token((scene, "object", box)),
                visibility_token="4",
                attribute_tokens=[_token("parked")],
                size=[round(random.uniform(1, 5), 3) for _ in range(3)],
                num_lidar_pts=box,
                num_radar_pts=0,
                **_pose(),
                **_LINKS,
            )


def _add_channel(tables: _Tables, scene: int, channel: str) -> None:
    modality, rate = _SENSORS[channel]
    lens = [[1260.0, 0, 800], [0, 1260, 450], [0, 0, 1]] if modality == "camera" else []
    mount = {"sensor_token": _token(channel), "camera_intrinsic": lens, **_pose()}
    tables.add("calibrated_sensor", (scene, channel), **mount)
    for at in range(_SAMPLES * rate):
        key, keyframe, time_us = (scene, channel, at), at % rate == 0, _time_us(scene, at / rate)
        tables.add("ego_pose", key, timestamp=time_us, **_pose())
        tables.add(
            "sample_data",
            key,
            sample_token=_token((scene, min(-(-at // rate), _SAMPLES - 1))),
            ego_pose_token=_token(key),
            calibrated_sensor_token=_token((scene, channel)),
            timestamp=time_us,
            fileformat="jpg" if lens else "pcd",
            is_key_frame=keyframe,
            height=900 * bool(lens),
            width=1600 * bool(lens),
            filename=_filename(channel, time_us, keyframe),
            **_LINKS,
        )
        if keyframe and modality == "lidar":
            name = f"lidarseg/v1.0-trainval/{_token(key)}_lidarseg.bin"
            tables.add("lidarseg", key, sample_data_token=_token(key), filename=name)


def _token(key: object) -> str:
    return hashlib.blake2s(repr(key).encode(), digest_size=16).hexdigest()


def _time_us(scene: int, sample: float) -> int:
    return 1_532_402_927_647_951 + scene * 10**8 + round(sample * 500_000)


def _filename(channel: str, time_us: int, keyframe: bool) -> str:
    folder = "samples" if keyframe else "sweeps"
    return f"{folder}/{channel}/n015-2018-07-24-11-22-45+0800__{channel}__{time_us}.pcd.bin"


def _pose() -> dict[str, list[float]]:
    """With as many digits as the real ones."""
    angle_rad = random.random()
    return {
        "translation": [2000 * random.random(), 2000 * random.random(), 0.0],
        "rotation": [math.cos(angle_rad), angle_rad / 99, angle_rad / 77, math.sin(angle_rad)],
    }


def _measure(root: Path, cache: Path) -> str:
    command = [sys.executable, "-c", _READER, str(root), str(_READ)]
    with subprocess.Popen(command, env=os.environ | {"SIMGEN_CACHE": str(cache)}) as reader:
        _, status, usage = os.wait4(reader.pid, 0)
    if status:
        sys.exit("The scenes could not be read.")
    peak_bytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return f"{usage.ru_utime + usage.ru_stime:.1f} s of CPU, peak {readable_size(peak_bytes)}"


def _size(folder: Path) -> str:
    return readable_size(sum(file.stat().st_size for file in folder.rglob("*") if file.is_file()))


def main() -> None:
    random.seed(0)
    with tempfile.TemporaryDirectory() as folder:
        root, cache = Path(folder, "nuscenes"), Path(folder, "cache")
        counts = write_dataset(root)
        print(f"Tables:      {_size(root)}, {counts['sample_data']:,} rows of sample_data")
        print(f"First read:  {_measure(root, cache)}")
        print(f"Second read: {_measure(root, cache)}")
        print(f"Cache entry: {_size(cache)}")


if __name__ == "__main__":
    main()
