"""Which way is up, for a LiDAR that is not upright and in a world whose z is not."""

import numpy as np
from scipy.spatial.transform import Rotation

from simgen.arrays import Floats
from simgen.log.log import Log, Rig
from simgen.log.poses import Trajectory, angle_between, assemble, rotate

UP = np.array([0.0, 0.0, 1.0])
UPRIGHT_RAD = np.radians(5)  # a LiDAR that is turned by less is treated as if it were not

_LOWEST_ROOF_M = 1.2
_STEEPEST_RAD = np.radians(10)  # hardly a drive keeps up such a slope, of 18%
_LEVEL_RAD = np.radians(3)


def tilt_of(ego_from_lidar: Floats) -> float:
    """In radians: 0 for an upright LiDAR, and pi for one upside down."""
    return float(angle_between(ego_from_lidar[2, :3], UP))


def unusual_mount(rig: Rig) -> Floats | None:
    """`ego_from_lidar`, or None for a LiDAR that stands upright on a roof and faces forward."""
    mount = rig.ego_from_lidar
    # Release 0.1 ignored a format's yaw in the fit, and what it stored must still be found.
    turn_rad = (
        tilt_of(mount) if rig.mount_stated else Rotation.from_matrix(mount[:3, :3]).magnitude()
    )
    return mount if turn_rad > UPRIGHT_RAD or mount[2, 3] < _LOWEST_ROOF_M else None


def level_from_source(log: Log) -> Floats | None:
    """The rotation that turns the log's world z up. None if it is, or if the road is on a hill."""
    poses = np.array([frame.world_from_lidar for frame in log.frames])
    lidar_up = log.rig.ego_from_lidar[2, :3]
    road_up = rotate(poses, lidar_up).mean(axis=0)
    world_axis, lidar_axis = _nearest_axis(road_up), _nearest_axis(lidar_up)
    slope_rad = angle_between(road_up, world_axis)
    # A world that starts from a tilted LiDAR's frame has that tilt, and it only looks like a hill.
    starts_tilted = (
        min(slope_rad, angle_between(lidar_up, lidar_axis)) > _LEVEL_RAD
        and angle_between(rotate(poses, lidar_axis), world_axis).min() < slope_rad / 2
    )
    up = road_up if starts_tilted or slope_rad > _STEEPEST_RAD else world_axis
    return None if np.array_equal(up, UP) else levelling(up)


def levelling(up: Floats) -> Floats:
    """(4, 4) the smallest rotation that takes this direction to z."""
    return assemble(Rotation.align_vectors(UP, up)[0].as_matrix(), np.zeros(3))


def level_path(log: Log) -> Trajectory:
    """The LiDAR's path in a world with z up."""
    path, rotation = log.trajectory(), level_from_source(log)
    return path if rotation is None else Trajectory(path.times_s, rotation @ path.poses)


def _nearest_axis(direction: Floats) -> Floats:
    axis = np.abs(direction).argmax()
    return np.asarray(np.eye(3)[axis] * np.copysign(1, direction[axis]))
