"""Stored points in the units, axes and frame that a source's keys say."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from simgen.errors import SimgenError
from simgen.log.conventions import METRES_PER, flu_from
from simgen.log.formats import ESTIMATE, ReaderOptions
from simgen.log.log import Frame, Log, Scan
from simgen.log.poses import invert
from simgen.sensors.cloud import Cloud
from simgen.sensors.measured import CloudReader

PAIRING_KEYS = ("time_units", "angle_units", "pair_by")
FILE_KEYS = ("columns", "dtype", "poses", *PAIRING_KEYS)


def in_lidar_frame(cloud: Cloud, frame: Frame, options: ReaderOptions, axes: str = "flu") -> Cloud:
    """`axes` are those of the format's LiDAR frame."""
    world = options.coordinates == "world"
    if (axes := options.point_axes or ("flu" if world else axes)) != "flu":
        cloud = cloud.moved(flu_from(axes))
    if options.point_units:
        cloud = replace(cloud, points_m=METRES_PER[options.point_units] * cloud.points_m)
    return cloud.moved(invert(frame.world_from_lidar)) if world else cloud


def changes_points(options: ReaderOptions) -> bool:
    keys = {"columns", "dtype", "coordinates", "point_units", "point_axes"}
    return not keys.isdisjoint(options.given())


def with_bare_scans(log: Log, cloud_of: CloudReader) -> Log:
    """Its scans have nothing but their points, until the sensor is measured."""

    def load(frame: Frame, labels: bool) -> Scan:
        points_m = cloud_of(frame, False).points_m.astype(np.float32)
        zeros = np.zeros(len(points_m), np.float32)
        return Scan(points_m, zeros, zeros.astype(np.uint16), zeros)

    frames = (replace(f, load=partial(load, f)) if f.scan_file else f for f in log.frames)
    return replace(log, frames=tuple(frames))


def refuse_keys(path: Path, options: ReaderOptions, keys: tuple[str, ...]) -> None:
    """Those that have no meaning in a format."""
    given = options.given()
    if foreign := [key for key in keys if given.get(key, ESTIMATE) != ESTIMATE]:
        raise SimgenError(
            f"{path}: `{foreign[0]}` is for a folder of clouds, not for this dataset's format. "
            "Remove it, or set `format: folder`."
        )
