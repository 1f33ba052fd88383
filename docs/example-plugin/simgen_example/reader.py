"""A reader for drives that are kept as NumPy archives, one folder each.

drive.npz   time_s (F,), world_from_lidar (F, 4, 4), ego_from_lidar (4, 4), full_scale ()
000000.npz  points_m (N, 3), deskewed; intensity (N,), up to full_scale; ring, offset_s, label (N,)
"""

from functools import partial
from pathlib import Path
from zipfile import BadZipFile, is_zipfile

import numpy as np

from simgen.arrays import Array
from simgen.errors import SimgenError
from simgen.log.log import Frame, Log, Rig, Scan, ScanTiming
from simgen.log.taxonomy import Category, Taxonomy

RINGS, COLUMNS = 16, 360
TIMING = ScanTiming(period_s=0.1, start_azimuth_rad=np.pi, stamp=0.5)
TAXONOMY = Taxonomy(
    "example",
    (
        Category(0, "unknown", "noise"),
        Category(1, "asphalt", "road"),
        Category(2, "parking", "road"),
        Category(3, "footway", "sidewalk"),
    ),
)


class NpzSource:
    version = 1  # raise it when the same files would give other scans

    def __init__(self, path: Path) -> None:
        self._root = path

    @staticmethod
    def recognises(path: Path) -> bool:
        return any(path.glob("*/drive.npz"))

    def scenes(self) -> list[str]:
        return sorted(file.parent.name for file in self._root.glob("*/drive.npz"))

    def training_scenes(self) -> list[str]:
        return self.scenes()

    def read(self, scene: str) -> Log:
        folder = self._root / scene
        times_s, poses, ego_from_lidar, full_scale = _arrays(
            folder / "drive.npz", "time_s", "world_from_lidar", "ego_from_lidar", "full_scale"
        )
        files = [folder / f"{number:06d}.npz" for number in range(len(times_s))]
        frames = tuple(
            Frame(
                number,
                float(times_s[number]),
                poses[number].astype(np.float64),
                load=partial(_scan, file, float(full_scale)),
                labelled=True,
                scan_file=file,
                decoding=f"full_scale={full_scale}",  # shapes the scan, but is not in its file
            )
            for number, file in enumerate(files)
        )
        return Log(scene, frames, Rig(ego_from_lidar, TIMING, RINGS, COLUMNS), TAXONOMY)

    def check(self, frame: Frame, labels: bool) -> None:
        if frame.scan_file and not is_zipfile(frame.scan_file):
            raise SimgenError(f"{frame.scan_file}: is missing or cut short. Copy it again.")


def _scan(file: Path, full_scale: float, labels: bool) -> Scan:
    points_m, intensity, ring, offset_s = _arrays(file, "points_m", "intensity", "ring", "offset_s")
    valid = np.isfinite(points_m).all(axis=1) & points_m.any(axis=1)
    return Scan(
        points_m.astype(np.float32),
        (intensity / full_scale).astype(np.float32),
        ring.astype(np.uint16),
        offset_s.astype(np.float32),
        _arrays(file, "label")[0].astype(np.uint16) if labels else None,
        invalid=int((~valid).sum()),
    ).select(valid)


def _arrays(file: Path, *names: str) -> list[Array]:
    try:
        with np.load(file) as archive:
            return [archive[name] for name in names]
    except (BadZipFile, EOFError, KeyError, OSError, ValueError) as error:
        raise SimgenError(f"{file}: cannot be read ({error}). Export it again.") from error
