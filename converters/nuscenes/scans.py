"""One scan and its labels, read from their files."""

import io
import math
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np

from simgen.arrays import Floats, Ints
from simgen.errors import SimgenError
from simgen.files import read_bytes, refuse_placeholder
from simgen.log.log import Rig, Scan
from simgen.log.poses import rotate
from simgen.sensors.cloud import Cloud

from .. import binary
from .conventions import FILE_FROM_LIDAR, PANOPTIC_BASE

FIELDS = 5  # x, y, z, intensity, ring
_NO_RING = 0xFFFF
_MOST_HEADER_BYTES = 1 << 14  # of an .npy file; NumPy reads 10,000 at most
_BAD_ARCHIVE = (zipfile.BadZipFile, zlib.error, KeyError, EOFError, RuntimeError)
_BAD_ARRAY = (ValueError, TypeError, OverflowError, SyntaxError, TokenError)


@dataclass(frozen=True, eq=False)
class ScanFiles:
    scan: Path
    lidarseg: Path | None
    panoptic: Path | None
    label_of_index: Ints  # (256,)


def check_files(scan_file: Path, label_files: tuple[Path, ...]) -> None:
    points = binary.count_points(scan_file, FIELDS)
    for file in label_files:
        if file.suffix != ".npz":
            binary.check_label_count(file, binary.size_of(file), points)
        elif binary.size_of(file) == 0:  # an archive's size says no more than that
            raise SimgenError(f"{file}: the label file is empty. Download or copy it again.")


def check_archives(label_files: tuple[Path, ...], points: int) -> None:
    for file in label_files:
        if file.suffix == ".npz":
            _read_panoptic(file, points)


def load_scan(
    files: ScanFiles, rig: Rig, velocity_m_s: Floats, no_return_radius_m: float, labels: bool
) -> Scan:
    """Its rings are the file's, whatever the rig has."""
    scan = _stored(files, rig, velocity_m_s, no_return_radius_m, labels)
    return replace(scan, intensity=(scan.intensity / 255).clip(0, 1))


def load_cloud(
    files: ScanFiles, rig: Rig, velocity_m_s: Floats, no_return_radius_m: float, labels: bool
) -> Cloud:
    """In the file's axes, and with its stored intensity."""
    scan = _stored(files, rig, velocity_m_s, no_return_radius_m, labels)
    points_m = rotate(FILE_FROM_LIDAR, scan.points_m)
    return Cloud(points_m, scan.intensity, scan.ring, None, scan.label, scan.instance, scan.invalid)


def checking_rings(
    load: Callable[[bool], Scan], file: Path | None, rings: int, labels: bool
) -> Scan:
    if ((scan := load(labels)).ring >= rings).any():
        raise SimgenError(
            f"{file}: has ring numbers outside 0 to {rings - 1}, so it is not a scan of "
            "this dataset's sensor. Each point needs x, y, z, intensity and ring as float32."
        )
    return scan


def _stored(
    files: ScanFiles, rig: Rig, velocity_m_s: Floats, no_return_radius_m: float, labels: bool
) -> Scan:
    """A ray with no return is stored as a point at its origin, and is left out."""
    fields = binary.read_points(files.scan, FIELDS)
    valid = binary.is_valid(fields)
    finite = np.isfinite(fields).all(axis=0)
    fields[:, ~finite] = 0
    right_m, forward_m, up_m, intensity, ring = fields
    points_m = np.stack([forward_m, -right_m, up_m])

    place = np.arange(len(ring))
    in_place = ring == place % rig.rings
    if in_place.all() and len(ring) % rig.rings:
        raise SimgenError(
            f"{files.scan}: the scan is truncated: it ends in the middle of a column of "
            f"{rig.rings} points. Download or copy it again."
        )
    if in_place[valid].all():
        phase = place // rig.rings / np.ceil(len(ring) / rig.rings)
    else:  # a filtered or shuffled scan no longer has its columns
        phase = rig.sweep.share(np.arctan2(points_m[1], points_m[0]))
    offset_s = rig.sweep.offset_s(phase).astype(np.float32)

    from_sensor_m = points_m - velocity_m_s[:, None] * offset_s
    no_return = finite & (np.square(from_sensor_m).sum(axis=0) < no_return_radius_m**2)
    kept = valid & ~no_return
    label, instance = _read_labels(files, len(ring)) if labels else (None, None)
    return Scan(
        np.ascontiguousarray(points_m[:, kept].T),
        intensity[kept],
        np.where(ring < 0, _NO_RING, ring)[kept].clip(0, _NO_RING).astype(np.uint16),
        offset_s[kept],
        label=None if label is None else label[kept],
        instance=None if instance is None else instance[kept],
        invalid=np.count_nonzero(~valid & ~no_return),
    )


def _read_labels(files: ScanFiles, points: int) -> tuple[Ints | None, Ints | None]:
    index = instance = None
    if files.panoptic is not None:
        index, instance = np.divmod(_read_panoptic(files.panoptic, points), PANOPTIC_BASE)
    if files.lidarseg is not None:  # it also labels the objects that have no instance
        index = np.frombuffer(read_bytes(files.lidarseg), np.uint8)
        binary.check_label_count(files.lidarseg, len(index), points)
    return None if index is None else files.label_of_index[index], instance


def _read_panoptic(path: Path, points: int) -> Ints:
    """Unpacks no more than the labels of `points` points can take."""
    most_bytes = _MOST_HEADER_BYTES + 8 * points
    try:
        with zipfile.ZipFile(io.BytesIO(read_bytes(path))) as archive:
            member = archive.getinfo("data.npy")
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise ValueError("zipfile cannot bound the output of other methods")
            with archive.open(member) as stream:
                content = stream.read(most_bytes + 1)
        binary.check_label_count(path, _count_values(content), points)
        if len(content) > most_bytes:
            raise ValueError("it holds more than its array")
        values: Ints = np.load(io.BytesIO(content)).astype(np.uint16).ravel()
    except (*_BAD_ARCHIVE, *_BAD_ARRAY) as error:
        refuse_placeholder(path)
        raise SimgenError(
            f"{path}: is truncated, or is not an .npz archive with the array 'data'. "
            "Download or copy it again."
        ) from error
    return values


def _count_values(content: bytes) -> int:
    """From the header of an .npy file, since NumPy allocates whatever that claims."""
    stream = io.BytesIO(content)
    npy: Any = np.lib.format  # it has no annotations
    major, _ = npy.read_magic(stream)
    read_header = npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0
    shape, _, dtype = read_header(stream)
    if dtype.kind not in "iuf":
        raise ValueError("its values are not numbers")
    return int(math.prod(shape))
