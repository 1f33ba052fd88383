"""A scan as nuScenes stores it: a dense range image by columns, with or without a return."""

import io
import zipfile
from dataclasses import dataclass

import numpy as np

from simgen.arrays import Floats, Ints
from simgen.log.log import Rig, Scan

from .conventions import EGO_LABEL, PANOPTIC_BASE, THINGS
from .scans import FIELDS


@dataclass(frozen=True, eq=False)
class Grid:
    fields: Floats  # (columns * rings, FIELDS) float32, the scan file's content
    slot: Ints  # (N,) the row of each of the scan's points

    def lidarseg(self, label: Ints) -> bytes:
        values = np.full(len(self.fields), EGO_LABEL, np.uint8)
        values[self.slot] = label
        return values.tobytes()

    def panoptic(self, label: Ints, instance: Ints) -> bytes:
        thing = (label >= THINGS.start) & (label < THINGS.stop)
        values = np.full(len(self.fields), EGO_LABEL * PANOPTIC_BASE, "<u2")
        values[self.slot] = (label * PANOPTIC_BASE + instance * thing) * (~thing | (instance > 0))
        return packed_panoptic(values)


def packed_panoptic(values: Ints) -> bytes:
    array, packed = io.BytesIO(), io.BytesIO()
    np.save(array, values)
    with zipfile.ZipFile(packed, "w") as archive:  # a bare ZipInfo has a fixed date
        archive.writestr(zipfile.ZipInfo("data.npy"), array.getvalue(), zipfile.ZIP_DEFLATED, 1)
    return packed.getvalue()


def to_grid(scan: Scan, rig: Rig, velocity_m_s: Floats) -> Grid:
    """`velocity_m_s` is the sensor's, in its own frame."""
    ring = scan.ring.astype(int)
    columns = max(rig.columns, int(np.bincount(ring, minlength=1).max()))
    phase = scan.offset_s / rig.sweep.period_s + rig.sweep.stamp
    column = np.rint(phase * columns).astype(int).clip(0, columns - 1)
    if np.bincount(column * rig.rings + ring, minlength=1).max() > 1:
        column = _spread(ring, column, columns)
    slot = column * rig.rings + ring

    offset_s = rig.sweep.offset_s(np.arange(columns) / columns)
    placeholders = np.zeros((columns, FIELDS), "<f4")
    placeholders[:, :3] = _file_axes(offset_s[:, None] * velocity_m_s)
    fields = np.repeat(placeholders, rig.rings, axis=0)
    fields[:, 4] = np.tile(np.arange(rig.rings), columns)
    # Rounding gives back the whole numbers of a real scan.
    intensity = np.round(scan.intensity.clip(0, 1) * 255, 3)
    for field, values in enumerate((*_file_axes(scan.points_m).T, intensity)):
        fields[:, field][slot] = values
    return Grid(fields, slot)


def _file_axes(points_m: Floats) -> Floats:
    return np.array([-points_m[:, 1], points_m[:, 0], points_m[:, 2]]).T


def _spread(ring: Ints, column: Ints, columns: int) -> Ints:
    """Columns in which the points of a ring keep their order and none shares a slot."""
    order = np.argsort(ring * columns + column, kind="stable")
    ring, counts = ring[order], np.bincount(ring)
    rank = np.arange(len(ring)) - (np.cumsum(counts) - counts)[ring]
    # A point pushes those after it along. The offset keeps one ring from pushing the next.
    ring_offset = ring * 2 * columns
    empty_before = np.maximum.accumulate(column[order] - rank + ring_offset) - ring_offset
    spread = np.empty_like(column)
    spread[order] = rank + np.minimum(empty_before, columns - counts[ring])
    return spread
