"""One scan and its labels, from and to their files."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from simgen.arrays import Bools, Ints
from simgen.errors import SimgenError
from simgen.files import read_bytes, refuse_placeholder
from simgen.log.log import KITTI_TIMING, Frame, Rig, Scan
from simgen.log.poses import pose
from simgen.sensors.cloud import Cloud
from simgen.sensors.nominal import NominalSensor
from simgen.sensors.presets import PRESETS

from .. import binary
from ..layout import check_layout
from .rings import file_order, recover_rings, rings_from_counts

FIELDS = 4  # x, y, z, remission
KITTI_RIG = Rig(pose((0.0, 0.0, 1.73)), KITTI_TIMING, rings=64, columns=2083)
KITTI_SENSOR = NominalSensor(
    PRESETS["hdl64e"].elevation_rad,
    deskewed=True,
    full_intensity=1.0,
    ring_of=lambda cloud: recover_rings(cloud.points_m, KITTI_RIG.rings),
    states_mount=False,
)


def check_files(scan_file: Path, label_file: Path | None) -> None:
    try:
        points = binary.count_points(scan_file, FIELDS)
        if label_file is not None:
            binary.check_label_count(label_file, binary.size_of(label_file) / 4, points)
    except SimgenError:
        refuse_placeholder(scan_file)
        check_layout(scan_file, FIELDS)  # other columns would explain it better
        raise


def check_columns(frame: Frame) -> None:
    if frame.scan_file is not None:
        check_layout(frame.scan_file, FIELDS)


def load_scan(
    scan_file: Path, label_file: Path | None, rig: Rig, ring_counts: Ints | None, labels: bool
) -> Scan:
    check_files(scan_file, label_file if labels else None)
    fields = binary.read_points(scan_file, FIELDS)
    valid = binary.is_valid(fields)
    x_m, y_m, z_m, intensity = fields[:, valid]
    points_m = np.stack([x_m, y_m, z_m], axis=1)
    if ring_counts is not None and ring_counts.sum() == len(valid):
        ring = rings_from_counts(ring_counts)[valid]
    else:
        ring = recover_rings(points_m, rig.rings)
    scan = Scan(
        points_m,
        intensity.clip(0, 1),
        ring,
        rig.sweep.offset_s(rig.sweep.share(np.arctan2(y_m, x_m))).astype(np.float32),
        invalid=len(valid) - len(points_m),
    )
    if labels and label_file:
        label, instance = read_labels(label_file, valid)
        return replace(scan, label=label, instance=instance)
    return scan


def load_cloud(scan_file: Path) -> Cloud:
    """The points that `load_scan` gives, with their stored intensity."""
    fields = binary.read_points(scan_file, FIELDS)
    valid = fields[:, binary.is_valid(fields)].astype(float)
    return Cloud(valid[:3].T, valid[3], invalid=fields.shape[1] - valid.shape[1])


def read_labels(label_file: Path, kept: Bools) -> tuple[Ints, Ints]:
    """The classes and instances of those of the file's points that are `kept`."""
    content = read_bytes(label_file)
    binary.check_label_count(label_file, len(content) / 4, len(kept))
    packed = np.frombuffer(content, "<u4")[kept]
    return (packed & 0xFFFF).astype(np.uint16), (packed >> 16).astype(np.uint16)


def save_scan(scan_file: Path, label_file: Path, scan: Scan) -> None:
    """The labels, if there are any, must be SemanticKITTI's."""
    fields = np.empty((len(scan), FIELDS), "<f4")
    fields[:, :3], fields[:, 3] = scan.points_m, scan.intensity.clip(0, 1)
    order = file_order(fields, scan.ring)
    scan_file.write_bytes(fields.take(order, axis=0).tobytes())
    if scan.label is not None:
        packed = scan.label.astype("<u4")
        if scan.instance is not None:
            packed |= scan.instance.astype("<u4") << 16
        label_file.parent.mkdir(exist_ok=True)
        label_file.write_bytes(packed[order].tobytes())
