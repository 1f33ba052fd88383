"""Names the inputs that simgen has no reader for, so that none passes for a folder of clouds."""

import os
import re
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from simgen.errors import SimgenError
from simgen.files import read_head, refuse_placeholder

# Limits on the search below a folder, which may be a whole disk.
_MOST_DEPTH, _MOST_FOLDERS, _MOST_ENTRIES = 5, 300, 2000

Test = Callable[[Path], bool]


@dataclass(frozen=True)
class UnreadableFormat:
    name: str
    remedy: str
    matches: Test  # of a file, or of a dataset's own folder
    parts: tuple[str, ...] = ()  # patterns for what belongs to a dataset in that folder
    holds_scans: bool = True


def _magic(pattern: bytes, *suffixes: str) -> Test:
    """A file that starts with the pattern, or has a suffix of a format without magic bytes."""
    return lambda path: (
        path.is_file()
        and (path.suffix.lower() in suffixes or bool(re.match(pattern, read_head(path), re.DOTALL)))
    )


def _holds(*patterns: str) -> Test:
    """A folder with any of these below it."""
    return lambda path: path.is_dir() and any(any(path.glob(pattern)) for pattern in patterns)


def _is_ros2_bag(path: Path) -> bool:
    start = {".db3": b"SQLite format 3", ".yaml": b"rosbag2_bagfile"}.get(path.suffix.lower())
    return start is not None and read_head(path).startswith(start)


def _is_kitti_object_set(path: Path) -> bool:
    """It has a calibration file for each scan, where a drive has one in all."""
    return (path / "velodyne").is_dir() and _holds("calib/[0-9]?????.txt", "label_2")(path)


def _is_kitti_tracking_set(path: Path) -> bool:
    beside = _holds("calib/00??.txt", "label_02", "image_02/00??", "oxts/00??.txt")
    return beside(path) and _holds("velodyne/00??")(path)


def _is_mesh(path: Path) -> bool:
    gltf_buffer = path.suffix == ".bin" and path.with_suffix(".gltf").is_file()
    start = rb"glTF\x02|ply\s.*?\nelement face +[1-9]"
    return gltf_buffer or _magic(start, ".gltf", ".obj", ".stl", ".dae", ".fbx", ".off")(path)


_AS_CLOUDS = "one PCD, PLY or NPY file for each scan, and give simgen their folder."
_FROM_ROS = (
    f"Export its PointCloud2 topic, with pcl_ros or the `rosbags` package, as {_AS_CLOUDS} If it "
    "holds only raw packets, replay those through the LiDAR's driver first."
)
_KITTI_PARTS = ("velodyne", "calib", "oxts", "label_*", "image_*", "planes")

# Where a folder holds several of these, the first is named.
_FORMATS = (
    UnreadableFormat(
        "an Argoverse 2 log",
        f"With the `av2` package, save its sweeps as {_AS_CLOUDS}",
        _holds("city_SE3_egovehicle.feather", "sensors/lidar/*.feather", "map/log_map_archive_*"),
        ("sensors", "map", "calibration", "*.feather"),
    ),
    UnreadableFormat(
        "a PandaSet sequence",
        f"With its devkit, save one LiDAR's points in that LiDAR's frame as {_AS_CLOUDS}",
        _holds("lidar/[0-9][0-9].pkl*"),
        ("lidar", "camera", "meta", "annotations"),
    ),
    UnreadableFormat(
        "KITTI's object detection set",
        "Its scans are unrelated, and make no drive. Use KITTI's raw drives or SemanticKITTI. If "
        "these scans are consecutive, give the source `format: folder`.",
        _is_kitti_object_set,
        _KITTI_PARTS,
    ),
    UnreadableFormat(
        "KITTI's tracking set",
        "Use KITTI's raw drives, which it was cut from. For one sequence's scans without their "
        "boxes, give its folder `velodyne/NNNN` with `format: folder`.",
        _is_kitti_tracking_set,
        _KITTI_PARTS,
    ),
    UnreadableFormat("a ROS 1 bag", _FROM_ROS, _magic(rb"#ROSBAG V")),
    UnreadableFormat("an MCAP recording", _FROM_ROS, _magic(rb"\x89MCAP")),
    UnreadableFormat("a ROS 2 bag", _FROM_ROS, _is_ros2_bag),
    UnreadableFormat(
        "a packet capture (pcap or pcapng)",
        f"With the software of the LiDAR's maker, decode it into {_AS_CLOUDS}",
        _magic(
            rb"(\xd4\xc3|\x4d\x3c)\xb2\xa1\x02\0|\xa1\xb2(\xc3\xd4|\x3c\x4d)\0\x02"
            rb"|\n\r\r\n.{4}(\x4d\x3c\x2b\x1a|\x1a\x2b\x3c\x4d)"
        ),
    ),
    UnreadableFormat(
        "a TFRecord file",
        "Download the Waymo Open Dataset in its v2 format, whose Parquet files simgen reads.",
        lambda path: ".tfrecord" in path.name.lower() and path.is_file(),
    ),
    UnreadableFormat(
        "a LAS or LAZ cloud",
        f"A merged map cannot be used. Convert single scans, as with PDAL, into {_AS_CLOUDS}",
        _magic(rb"LASF"),
    ),
    UnreadableFormat(
        "an E57 cloud",
        f"A merged map cannot be used. Convert single scans, as with PDAL, into {_AS_CLOUDS}",
        _magic(rb"ASTM-E57"),
    ),
    UnreadableFormat(
        "a NumPy archive",
        f"If it holds scans, save them as {_AS_CLOUDS}",
        lambda path: path.suffix.lower() == ".npz",
        holds_scans=False,
    ),
    UnreadableFormat(
        "an archive or a compressed file",
        "Unpack it, and give simgen what it holds.",
        # zip, tar, 7z, gzip, bzip2, xz, Zstandard and RAR
        _magic(
            rb"PK\x03\x04|.{257}ustar|7z\xbc\xaf\x27\x1c|\x1f\x8b\x08[\0-\x1f]|BZh[1-9]1AY"
            rb"|\xfd7zXZ\0|\x28\xb5\x2f\xfd|Rar!\x1a\x07"
        ),
        holds_scans=False,
    ),
    UnreadableFormat(
        "a Hesai angle table",
        "Copy its angles into a recipe's `sensor.lidar`, as `elevations_deg` and, with their "
        "signs reversed, `azimuth_offsets_deg`.",
        _magic(rb"(?i)(\xef\xbb\xbf)?(laser ?id|channel), ?elevation, ?azimuth"),
        holds_scans=False,
    ),
    UnreadableFormat(
        "a mesh",
        "A source is the scans of a drive. To insert a mesh, see a recipe's `objects.insert`.",
        _is_mesh,
        holds_scans=False,
    ),
    UnreadableFormat(
        "an image",
        "A source is the scans of a drive. Images are read only with their dataset.",
        _magic(rb"\x89PNG|\xff\xd8\xff[\xdb\xe0-\xef]|GIF8[79]a|II\*\0|MM\0\*|RIFF.{4}WEBP"),
        holds_scans=False,
    ),
)


def refuse_file(path: Path) -> None:
    """Raise if this is a file of a format that simgen does not read."""
    refuse_placeholder(path)
    if found := _format_of(path):
        raise _refusal(path, found)


def refuse_dataset(path: Path) -> None:
    """Raise if this is a dataset that simgen does not read, or is a part of one."""
    path = Path(os.path.abspath(path))  # noqa: PTH100 (`resolve` would follow links out of it)
    for root in (path, *islice(path.parents, _MOST_DEPTH)):
        top = Path(*path.relative_to(root).parts[:1])
        for format in (format for format in _FORMATS if format.parts):
            if (root == path or any(map(top.match, format.parts))) and format.matches(root):
                raise _refusal(root, format)


def refuse_mistaken(path: Path, drives: Sequence[Sequence[Path]], may_open: bool) -> None:
    """Raise if the scan files that a reader found at `path`, by drive, belong to something else."""
    firsts = [scans[0] for scans in drives if scans]
    for scan in firsts:
        refuse_dataset(scan)
    if not may_open:
        return
    if firsts and all(map(_format_of, firsts)):
        refuse_file(firsts[0])
    if all(len(scans) == 1 for scans in drives):  # such as a cloud that was exported from a bag
        found = _first_below(path)
        if found and found[1].holds_scans:
            raise _refusal(*found)


def refuse_unrecognised(path: Path, otherwise: str) -> None:
    """Raise with what a path is, or else holds, once no reader has recognised it."""
    refuse_dataset(path)
    refuse_file(path)
    if found := _first_below(path):
        refusal = _refusal(*found)
        raise refusal if found[1].holds_scans else SimgenError(f"{otherwise}\n{refusal}")
    for entry in _samples_below(path):
        if entry.suffix.lower() not in (".html", ".htm"):
            refuse_placeholder(entry)


def _refusal(path: Path, format: UnreadableFormat) -> SimgenError:
    return SimgenError(
        f"{path}: is {format.name}, which simgen does not read as a log. {format.remedy}"
    )


def _format_of(path: Path) -> UnreadableFormat | None:
    return next((format for format in _FORMATS if format.matches(path)), None)


def _first_below(folder: Path) -> tuple[Path, UnreadableFormat] | None:
    found = ((path, format) for path in _samples_below(folder) if (format := _format_of(path)))
    return min(found, key=lambda pair: _FORMATS.index(pair[1]), default=None)


def _samples_below(root: Path) -> Iterator[Path]:
    """Breadth first: folders, and in each the first file of every suffix."""
    waiting = deque([(root, 0)])
    for _ in range(_MOST_FOLDERS):
        if not waiting:
            return
        folder, depth = waiting.popleft()
        try:
            with os.scandir(folder) as listed:
                names = sorted(entry.name for entry in islice(listed, _MOST_ENTRIES))
            paths = [folder / name for name in names if not name.startswith((".", "__"))]
            files = {path.suffix: path for path in reversed(paths) if path.is_file()}
            below = [path for path in paths if depth < _MOST_DEPTH and path.is_dir()]
        except OSError:
            continue
        yield from (folder, *sorted(files.values()))
        waiting.extend((path, depth + 1) for path in below)
