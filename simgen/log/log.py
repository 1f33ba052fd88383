"""`Log`, the one type between readers, the generator and writers.

Metres, seconds and radians; x forward, y left, z up; intensity from 0 to 1; poses in float64.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from pathlib import Path

import numpy as np

from simgen.arrays import Array, Bools, Floats, Ints
from simgen.log.camera import Camera, Shot
from simgen.log.guess import Guess
from simgen.log.poses import Trajectory, invert, transform
from simgen.log.taxonomy import Taxonomy


@dataclass(frozen=True)
class ScanTiming:
    """When a spinning LiDAR looks where."""

    period_s: float
    start_azimuth_rad: float
    stamp: float  # the reference phase: that at the frame's time, from 0 (start) to 1 (end)
    clockwise: bool = True  # seen from above

    @property
    def revolution_rad(self) -> float:
        """The change of azimuth in one period."""
        return -2 * np.pi if self.clockwise else 2 * np.pi

    def share(self, azimuth_rad: Floats) -> Floats:
        """The phase, from 0 to 1, at which the head faces these azimuths."""
        return (azimuth_rad - self.start_azimuth_rad) / self.revolution_rad % 1.0

    def azimuth_rad(self, share: Floats) -> Floats:
        """Where the head faces at these phases."""
        return self.start_azimuth_rad + self.revolution_rad * share

    def offset_s(self, share: Floats) -> Floats:
        """Seconds after the frame's time at which these phases are reached."""
        return (share - self.stamp) * self.period_s


NUSCENES_TIMING = ScanTiming(period_s=0.05, start_azimuth_rad=np.pi / 2, stamp=1.0)
KITTI_TIMING = ScanTiming(period_s=0.1037, start_azimuth_rad=np.pi, stamp=0.5)

# The names of release 0.1, for plug-ins.
Sweep = ScanTiming
NUSCENES_SWEEP, KITTI_SWEEP = NUSCENES_TIMING, KITTI_TIMING


@dataclass(frozen=True, eq=False)
class Rig:
    ego_from_lidar: Floats  # (4, 4); the ego frame lies on the ground, under the vehicle
    sweep: ScanTiming
    rings: int
    columns: int  # firings in one revolution, nominally
    cameras: tuple[Camera, ...] = ()


@dataclass(frozen=True, eq=False)
class Scan:
    """The N returns of one scan, deskewed into the LiDAR's frame at the frame's time."""

    points_m: Floats  # (N, 3) float32, all finite
    intensity: Floats  # (N,) float32
    ring: Ints  # (N,) uint16, 0 is the lowest beam
    offset_s: Floats  # (N,) float32, when each was fired, after the frame's time
    label: Ints | None = None  # (N,) uint16, in the log's taxonomy
    instance: Ints | None = None  # (N,) uint16, 0 is none; with the class it names one object
    invalid: int = 0  # points of the file that were NaN, infinite or zero, and were left out

    def __len__(self) -> int:
        return len(self.points_m)

    def select(self, index: Bools | Ints) -> "Scan":
        columns = {f.name: getattr(self, f.name) for f in fields(self)}
        kept: dict[str, Array] = {
            name: column[index] for name, column in columns.items() if np.ndim(column)
        }
        return replace(self, **kept)  # type: ignore[arg-type]


@dataclass(frozen=True, eq=False)
class Box:
    """An object in one frame, posed at the moment when the scan met it."""

    track: str  # the same in every frame of the log
    label: int  # in the log's taxonomy, never a moving class
    world_from_box: Floats  # (4, 4), at the box's centre
    size_m: Floats  # (3,) length, width, height
    moving: bool = False
    instance: int = 0  # its number in `Scan.instance`, or 0 where that is not known
    attribute: str | None = None  # nuScenes' name, where the source gives one

    def contains(self, points_world_m: Floats, margin_m: float = 0.0) -> Bools:
        local_m = transform(invert(self.world_from_box), points_world_m)
        return np.asarray((np.abs(local_m) <= self.size_m / 2 + margin_m).all(axis=-1))


@dataclass(frozen=True, eq=False)
class Frame:
    """One scan of the LiDAR, with its pose. Its files are opened only by `scan`."""

    number: int  # a sweep between keyframes has the number of the keyframe that follows it
    time_s: float
    world_from_lidar: Floats  # (4, 4)
    load: Callable[[bool], Scan] | None  # takes whether to read labels; None if the scan is absent
    labelled: bool = False
    boxes: tuple[Box, ...] = ()
    keyframe: bool = True
    scan_file: Path | None = None
    label_files: tuple[Path, ...] = ()
    shots: tuple[Shot, ...] = ()  # at most one for each of the rig's cameras
    # For cache keys: whatever else than its files decides what `load` gives, such as a class table.
    decoding: str = ""

    def scan(self, labels: bool = True) -> Scan:
        if self.load is None:
            raise LookupError(f"frame {self.number} has a pose but no scan")
        return self.load(labels and self.labelled)


@dataclass(frozen=True, eq=False)
class Log:
    """One drive, real or generated, with its frames in time order."""

    name: str
    frames: tuple[Frame, ...]
    rig: Rig
    taxonomy: Taxonomy
    description: str = ""
    synthetic: bool = False  # the scene itself is made up
    # What `write_log` should keep of a format's own facts, such as nuScenes' location.
    extra: dict[str, str] = field(default_factory=dict)
    guesses: tuple[Guess, ...] = ()

    @property
    def keyframes(self) -> tuple[Frame, ...]:
        return tuple(frame for frame in self.frames if frame.keyframe)

    def trajectory(self) -> Trajectory:
        """`world_from_lidar` over time."""
        poses = np.array([frame.world_from_lidar for frame in self.frames])
        return Trajectory([frame.time_s for frame in self.frames], poses)
