"""The sensor that a recipe asks for."""

import math
import re
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from simgen.arrays import Floats
from simgen.errors import RecipeError, SimgenError, listing, suggestion
from simgen.log.camera import Camera
from simgen.log.level import UPRIGHT_RAD, tilt_of
from simgen.log.log import Log, Rig
from simgen.log.poses import assemble, pose
from simgen.recipe.loading import names_a_file
from simgen.recipe.sensor import BeamTable, Mount, NewCamera, Sensor
from simgen.sensors.calibration import from_table
from simgen.sensors.calibration_file import read_calibration
from simgen.sensors.lidar import MIN_RANGE_M, Lidar
from simgen.sensors.presets import PRESETS

if TYPE_CHECKING:  # checking a recipe needs no SciPy
    from simgen.sensors.target import TargetSensor

_FOV_DEG = 70.0
_MOST_PIXELS = 8192 * 8192  # the largest `size_px`, whose rays alone take 0.8 GB


def chosen_lidar(sensor: Sensor) -> Lidar | None:
    """None is each log's own."""
    if isinstance(table := sensor.lidar, BeamTable):
        angles_rad = np.radians(table.elevations_deg), np.radians(table.azimuth_offsets_deg or 0)
        lidar = from_table(*angles_rad, table.heights_m or 0, table.columns, table.rate_hz)
    elif names_a_file(table):
        lidar = read_calibration(Path(table))
    elif table.lower() == "source":
        _limits_m(
            sensor, MIN_RANGE_M, np.inf
        )  # as far as they can be checked before the calibration
        return None
    elif (name := re.sub("[-_ ]", "", table.lower())) in (presets := _presets()):
        lidar = presets[name]
    else:
        hint = suggestion(table, ["source", *PRESETS])
        raise RecipeError("sensor.lidar", f"unknown sensor '{table}'. {hint}")
    return with_limits(lidar, sensor)


def installed(
    chosen: Lidar | None, own: Lidar, sensor: Sensor, like: "TargetSensor | None" = None
) -> Lidar:
    """The chosen sensor on the vehicle that carried the log's own, or on that of `like`."""
    if like and sensor.takes_height_of_like:
        chosen, own = None if sensor.takes_beams_of_like else chosen or own, like.lidar
    lidar = with_limits(own if chosen is None else chosen.with_ego_mask_of(own), sensor)
    # The ego mask is known only where it was seen.
    in_place = sensor.mount == Mount() and not _is_set_upright(chosen, own.mount)
    return lidar if in_place else replace(lidar, ego_mask=None)


def lidar_mount(
    chosen: Lidar | None, rig: Rig, sensor: Sensor, like: "TargetSensor | None" = None
) -> Floats:
    """`ego_from_lidar` of the chosen sensor."""
    own = rig.ego_from_lidar
    base = pose(own[:3, 3]) if _is_set_upright(chosen, own) else own.copy()
    if like and sensor.takes_beams_of_like:
        base[:3, :3] = like.ego_from_lidar[:3, :3]
    if like and sensor.takes_height_of_like:
        base[2, 3] = like.ego_from_lidar[2, 3]
    return mounted(base, sensor.mount)


def _is_set_upright(chosen: Lidar | None, own_mount: Floats | None) -> bool:
    """A tilt suits the beams that it was chosen for. Another sensor does not inherit it."""
    return chosen is not None and own_mount is not None and tilt_of(own_mount) > UPRIGHT_RAD


def chosen_cameras(sensor: Sensor, log: Log) -> tuple[Camera, ...]:
    own = {camera.name: camera for camera in log.rig.cameras}
    if sensor.cameras and not own:
        raise SimgenError(
            f"{log.name}: has no images on disk, and `sensor.cameras` needs them for the scene's "
            "colours. Download them, choose other scenes, or remove that key."
        )
    cameras: list[Camera] = []
    for wanted in sensor.cameras:
        if isinstance(wanted, NewCamera):
            cameras.append(_new_camera(wanted, log.rig.ego_from_lidar))
        elif wanted in own or wanted.lower() == "source":
            named = [own[wanted]] if wanted in own else own.values()
            cameras += [camera for camera in named if camera not in cameras]
        else:
            raise RecipeError(
                "sensor.cameras",
                f"{log.name} has no images of a camera '{wanted}'. Choose from: "
                f"{listing(['source', *own])}.",
                wanted,
            )
    names = [camera.name.upper() for camera in cameras]  # folders may not tell the cases apart
    if twice := [c.name for c in cameras if names.count(c.name.upper()) > 1]:
        raise RecipeError("sensor.cameras", f"two cameras are named '{twice[-1]}'. Rename one.")
    scaled = tuple(camera.scaled(sensor.image_scale) for camera in cameras)
    for camera in scaled:
        if math.prod(camera.size_px) > _MOST_PIXELS:
            raise RecipeError(
                "sensor.cameras",
                "'{}' would have {} x {} pixels, and one image may have {:.0f} million. Lower its "
                "`size_px`, or `image_scale`.".format(
                    camera.name, *camera.size_px, _MOST_PIXELS / 1e6
                ),
                camera.name,
            )
    return scaled


def _new_camera(wanted: NewCamera, ego_from_lidar: Floats) -> Camera:
    width, height = wanted.size_px
    focal_px = float(width / 2 / np.tan(np.radians(wanted.fov_deg or _FOV_DEG) / 2))
    fx, fy, cx, cy = wanted.intrinsics_px or (focal_px, focal_px, (width - 1) / 2, (height - 1) / 2)
    ego_from_camera = mounted(pose(ego_from_lidar[:3, 3]), wanted.mount)
    return Camera(wanted.name, ego_from_camera, (fx, fy), (cx, cy), wanted.size_px)


def mounted(ego_from_lidar: Floats, mount: Mount) -> Floats:
    rotation = pose((0, 0, 0), *np.radians([mount.yaw_deg, mount.pitch_deg, mount.roll_deg]))
    return assemble(
        (rotation @ ego_from_lidar)[:3, :3], ego_from_lidar[:3, 3] + mount.translation_m
    )


def with_limits(lidar: Lidar, sensor: Sensor) -> Lidar:
    min_range_m, max_range_m = _limits_m(sensor, lidar.min_range_m, lidar.max_range_m)
    return replace(lidar, min_range_m=min_range_m, max_range_m=max_range_m)


def _limits_m(sensor: Sensor, own_min_m: float, own_max_m: float) -> tuple[float, float]:
    min_range_m = own_min_m if sensor.min_range_m is None else sensor.min_range_m
    max_range_m = sensor.max_range_m or own_max_m
    if min_range_m >= max_range_m:
        raise RecipeError(
            "sensor",
            f"nothing lies beyond {min_range_m:g} m and within {max_range_m:g} m. "
            "Set `min_range_m` below `max_range_m`.",
        )
    return min_range_m, max_range_m


def _presets() -> dict[str, Lidar]:
    return {name.replace("-", ""): lidar for name, lidar in PRESETS.items()}
