"""nuScenes' axes, rotations and attributes, in our terms."""

from typing import Any

import numpy as np
from pyquaternion import Quaternion
from scipy.spatial.transform import Rotation

from simgen.arrays import Floats
from simgen.log.poses import Trajectory, assemble, invert, rotate
from simgen.log.taxonomy import NUSCENES

LIDAR = "LIDAR_TOP"
EGO_LABEL = 31  # also the label of a ray with no return
THINGS = range(1, 24)  # the classes that have instances
PANOPTIC_BASE = 1000  # a panoptic label is class * base + instance

# The files' LiDAR frame has x right and y forward.
FILE_FROM_LIDAR = np.array([[0.0, -1, 0, 0], [1, 0, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]])

# Whether each attribute means motion. A rider may be riding or waiting.
ATTRIBUTES = {
    "vehicle.moving": True,
    "vehicle.parked": False,
    "vehicle.stopped": False,
    "cycle.without_rider": False,
    "cycle.with_rider": None,
    "pedestrian.moving": True,
    "pedestrian.standing": False,
    "pedestrian.sitting_lying_down": False,
}

_LABELS = {category.name: category.id for category in NUSCENES.categories}


def label_named(name: str) -> int:
    """A category's class. Other datasets in this format have names of their own, such as `car`."""
    if name in _LABELS:
        return _LABELS[name]
    return NUSCENES.id_of(name if NUSCENES.ids_named(name) else "other")


def own_velocities_m_s(path: Trajectory) -> Floats:
    """(N, 3) the sensor's velocity in its own frame, which places the rays with no return."""
    return rotate(invert(path.poses), path.velocity_m_s(path.times_s))


def parse_pose(row: dict[str, Any]) -> Floats:
    """The pose in a row's `translation` and `rotation`."""
    values = np.array(pose_values(row))
    return assemble(Quaternion(values[3:]).rotation_matrix, values[:3])


def pose_values(row: dict[str, Any]) -> tuple[float, ...]:
    """A row's x, y, z and quaternion w, x, y, z. Raises ValueError unless they are a pose."""
    (x, y, z), (qw, qx, qy, qz) = row["translation"], row["rotation"]
    if not (abs(qw * qw + qx * qx + qy * qy + qz * qz - 1) < 0.02 and abs(x + y + z) < np.inf):
        raise ValueError("its pose is not rigid: it needs a unit quaternion and a finite position")
    return x, y, z, qw, qx, qy, qz


def poses_from(values: Floats) -> Floats:
    """(N, 4, 4) poses from (N, 7) values in the order of `pose_values`."""
    return assemble(Rotation.from_quat(values[:, [4, 5, 6, 3]]).as_matrix(), values[:, :3])


def values_from(poses: Floats) -> Floats:
    """The inverse of `poses_from`."""
    return np.hstack(
        [poses[:, :3, 3], Rotation.from_matrix(poses[:, :3, :3]).as_quat()[:, [3, 0, 1, 2]]]
    )


def pose_fields(values: Floats) -> dict[str, Any]:
    """A row's `translation` and `rotation`, from (7,) values."""
    numbers = values.tolist()
    return {"translation": numbers[:3], "rotation": numbers[3:]}
