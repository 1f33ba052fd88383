"""One cloud file of any kind, as the fields that simgen uses."""

from pathlib import Path
from tokenize import TokenError

import numpy as np

from simgen.arrays import Floats
from simgen.errors import SimgenError, listing
from simgen.files import refuse_placeholder
from simgen.log.formats import ReaderOptions
from simgen.log.log import Frame
from simgen.sensors.cloud import Cloud

from ..binary import check_label_count, size_of
from ..kitti.scans import read_labels
from ..layout import USUAL_COLUMNS, check_layout
from ..points import in_lidar_frame
from .npy import check_is_cloud
from .pcd import pcd_records
from .ply import ply_records
from .records import Fields, RecordField, Records, check_point_count, damaged

_INTENSITY = ("intensity", "i", "reflectivity", "reflectance", "remission", "signal")
_RING = ("ring", "laser_id", "laser_number", "channel", "beam")
_TIME = ("time", "t", "timestamp", "time_stamp", "offset_time", "time_offset", "gps_time")


def cloud_of(options: ReaderOptions, frame: Frame, labels: bool) -> Cloud:
    """In the frame that the poses are of, and in metres."""
    assert frame.scan_file is not None
    cloud = read_cloud(frame.scan_file, options, frame.label_files[0] if labels else None)
    return in_lidar_frame(cloud, frame, options)


def read_cloud(path: Path, options: ReaderOptions, label_file: Path | None = None) -> Cloud:
    """In the file's own units."""
    fields = read_fields(path, options)
    points_m = coordinates(path, fields)
    kept = np.isfinite(points_m).all(axis=1) & points_m.any(axis=1)

    def first_of(names: tuple[str, ...]) -> Floats | None:
        found = next((fields[name] for name in names if name in fields), None)
        return None if found is None else np.nan_to_num(found[kept].astype(float), False, 0, 0, 0)

    intensity, ring, time = map(first_of, (_INTENSITY, _RING, _TIME))
    label, instance = read_labels(label_file, kept) if label_file else (None, None)
    return Cloud(
        points_m[kept],
        np.zeros(kept.sum()) if intensity is None else intensity,
        None if ring is None else ring.clip(0, 0xFFFF).astype(np.uint16),
        time if time is not None and len(time) and np.ptp(time) > 0 else None,
        label,
        instance,
        invalid=int((~kept).sum()),
    )


def read_fields(path: Path, options: ReaderOptions) -> Fields:
    fields = _array_fields(path, options) if _is_array(path) else _records(path, options).read()
    return {name.removeprefix("scalar_"): values for name, values in fields.items()}


def coordinates(path: Path, fields: Fields) -> Floats:
    _check_names(path, list(fields))
    with np.errstate(invalid="ignore"):
        return np.stack([fields[axis] for axis in "xyz"], axis=1, dtype=float)


def check_cloud(frame: Frame, labels: bool, options: ReaderOptions) -> None:
    if frame.scan_file is None:
        return
    if not (points := count_points(frame.scan_file, options)):
        raise SimgenError(f"{frame.scan_file}: the scan is empty. Export it again.")
    for file in frame.label_files if labels else ():
        check_label_count(file, size_of(file) / 4, points)


def count_points(path: Path, options: ReaderOptions) -> int:
    """Rays with no return count too. Raises if the file is truncated, and reads little of it."""
    if _is_array(path):
        return len(_array_fields(path, options)["x"])
    records = _records(path, options)
    records.check()
    _check_names(path, [column.name for column in records.columns])
    return records.points


def decoding_of(path: Path, options: ReaderOptions) -> str:
    """What the file's name adds to its content and the options."""
    return "columns=5" if options.columns is None and _is_nuscenes_scan(path) else ""


def _is_nuscenes_scan(path: Path) -> bool:
    return path.name.lower().endswith(".pcd.bin")


def _is_array(path: Path) -> bool:
    return path.suffix.lower() == ".npy"


def _records(path: Path, options: ReaderOptions) -> Records:
    if path.suffix.lower() != ".bin":
        return pcd_records(path) if path.suffix.lower() == ".pcd" else ply_records(path)
    refuse_placeholder(path)
    names = options.columns or USUAL_COLUMNS[: 5 if _is_nuscenes_scan(path) else 4]
    dtype = options.dtype or "float32"
    if options.columns is None or options.dtype is None:
        check_layout(path, len(names), dtype)
    columns = tuple(RecordField(name, np.dtype(dtype).newbyteorder("<").str) for name in names)
    points, rest = divmod(size_of(path), len(columns) * columns[0].size)
    if rest:
        raise damaged(path, f"it is no whole number of points with {len(names)} {dtype} `columns`")
    return Records(path, columns, points, 0, "binary")


def _array_fields(path: Path, options: ReaderOptions) -> Fields:
    try:  # mapping the file checks its size, and refuses pickles
        array = np.asarray(np.lib.format.open_memmap(path, "r"))  # type: ignore[no-untyped-call]
    except (OSError, ValueError, OverflowError, SyntaxError, TypeError, TokenError) as error:
        raise damaged(path, "it is no NumPy array of as many numbers as it claims") from error
    if array.dtype.names:
        names = [name for name in array.dtype.names if array.dtype[name].kind in "fiu"]
        fields = {name.lower(): array[name].reshape(-1) for name in names}
    else:
        if array.ndim == 2 and 3 <= len(array) <= 8 and array.shape[1] > 64:
            array = array.T
        if options.columns is None:
            check_is_cloud(path, array)
        columns = options.columns or USUAL_COLUMNS[:4]
        fewest = len(options.columns or "xyz")
        if array.ndim not in (2, 3) or array.shape[-1] < fewest or array.dtype.kind not in "fiu":
            raise SimgenError(
                f"{path}: holds {array.dtype} of shape {array.shape}. Save numbers, with a row "
                f"for each point and the `columns` {listing(columns)}."
            )
        fields = dict(zip(columns, array.reshape(-1, array.shape[-1]).T, strict=False))
    _check_names(path, list(fields))
    check_point_count(path, len(fields["x"]))
    return fields


def _check_names(path: Path, names: list[str]) -> None:
    if not set("xyz") <= set(names):
        raise SimgenError(
            f"{path}: has the fields {listing(names)}. Name its coordinates x, y and z."
        )
