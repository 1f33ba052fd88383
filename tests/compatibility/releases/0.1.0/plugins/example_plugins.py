"""A reader, a writer and a back end, as a user of 0.1.0 wrote them. Never update this file."""

import numpy as np

from simgen.errors import SimgenError
from simgen.log.formats import Hints
from simgen.log.log import KITTI_SWEEP, Frame, Log, Rig, Scan, Sweep
from simgen.log.poses import pose
from simgen.log.taxonomy import SEMANTICKITTI
from simgen.world.protocol import NO_LABEL, Hits

RIG = Rig(pose((0.0, 0.0, 1.5)), Sweep(0.1, np.pi, 0.5), 8, 128)


class PlainSource:
    """A level road. The dataset is a folder with a file `plain.txt`."""

    hints = Hints()

    def __init__(self, path):
        self._path = path

    @staticmethod
    def recognises(path):
        return (path / "plain.txt").is_file()

    def scenes(self):
        return ["road"]

    def training_scenes(self):
        return ["road"]

    def read(self, scene):
        frames = (Frame(n, n / 2, pose((n / 2, 0.0, 1.5)), _scan, True) for n in range(4))
        return Log(scene, tuple(frames), RIG, SEMANTICKITTI)

    def check(self, frame, labels):
        if not self.recognises(self._path):
            raise SimgenError(f"{self._path}: has no plain.txt.")

    def has_poses(self, scene):
        return True

    def measured(self, log):
        return log


def _scan(labels):
    ring, column = np.indices((RIG.rings, RIG.columns)).reshape(2, -1)
    azimuth_rad = np.pi - 2 * np.pi * (column + 0.01) / RIG.columns
    out_m = 1.5 / np.tan(np.radians(np.linspace(30, 10, RIG.rings)))[ring]
    offset_s = RIG.sweep.offset_s(RIG.sweep.share(azimuth_rad))
    x_m, y_m = out_m * np.cos(azimuth_rad) + offset_s, out_m * np.sin(azimuth_rad)
    return Scan(
        np.stack([x_m, y_m, np.full(len(ring), -1.5)], axis=1).astype(np.float32),
        np.full(len(ring), 0.25, np.float32),
        ring.astype(np.uint16),
        offset_s.astype(np.float32),
        np.full(len(ring), SEMANTICKITTI.id_of("road"), np.uint16) if labels else None,
    )


class ArrayWriter:
    taxonomy = SEMANTICKITTI
    sweep = KITTI_SWEEP

    def __init__(self, root, scene_count, names=None):
        self._root = root

    def scene_name(self, index):
        return f"drive{index}"

    def write(self, index, log):
        for frame in log.frames:
            scan = frame.scan()
            file = self._root / f"{self.scene_name(index)}-{frame.number}.npz"
            np.savez(file, points_m=scan.points_m, intensity=scan.intensity, label=scan.label)
        return {box.track: box.track for frame in log.frames for box in frame.boxes}

    def finish(self):
        (self._root / "finished.txt").write_text("yes")


class Plane:
    def __init__(self, height_m, intensity, label):
        self._height_m, self._intensity, self._label = height_m, intensity, label

    def cast(self, origins_m, directions, max_range_m):
        count, down = len(directions), np.maximum(-directions[:, 2], 1e-9)
        range_m = (origins_m[:, 2] - self._height_m) / down
        return Hits(
            np.where((range_m > 0) & (range_m < max_range_m), range_m, np.inf).astype(np.float32),
            down.astype(np.float32),
            np.full(count, self._intensity, np.float32),
            np.zeros(count, np.float32),
            np.full(count, self._label, np.uint16),
        )

    def arrays(self):
        return {"plane": np.array([self._height_m, self._intensity, self._label])}


class PlaneBackend:
    def fit(self, seen, settings):
        assert settings.quality == "draft" and settings.detail_m > 0
        returns = seen[seen.hit & seen.fired]
        label = returns.label.min(initial=NO_LABEL)
        return Plane(np.median(returns.ends_m[:, 2]), np.nanmedian(returns.intensity), label)

    def load(self, arrays):
        return Plane(*arrays["plane"])
