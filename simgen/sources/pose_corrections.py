"""A log's poses as its source's keys say that they are meant."""

from dataclasses import replace
from itertools import compress

import numpy as np
from scipy.spatial.transform import Rotation

from simgen.arrays import Bools, Floats
from simgen.errors import SimgenError
from simgen.log.conventions import METRES_PER, flu_from
from simgen.log.guess import Guess
from simgen.log.log import Frame, Log
from simgen.log.poses import Trajectory, assemble, invert
from simgen.recipe.source import SourceSpec

KEYS = ("quaternion_order", "pose_units", "poses_inverted", "pose_axes", "time_offset_s")
_EXTRAPOLATED_S = 0.15
_STORES_THE_EGO = ("nuscenes", "waymo")  # the others' files hold a sensor's poses
_W_FIRST = ("nuscenes",)
_STORES_BOXES_IN_THE_WORLD = ("nuscenes", "kitti360")  # so the poses' faults did not move them


def usual_quaternion_order(format: str) -> str:
    return "wxyz" if format in _W_FIRST else "xyzw"


def corrected_poses(
    times_s: Floats, poses: Floats, ego_from_lidar: Floats, format: str, keys: SourceSpec
) -> Floats:
    """(N, 4, 4) `world_from_lidar`, from those that the format's reader made of its files."""
    stored_from_lidar = ego_from_lidar if format in _STORES_THE_EGO else np.eye(4)
    stored = poses @ invert(stored_from_lidar)
    if keys.quaternion_order not in (None, usual_quaternion_order(format)):
        misread = Rotation.from_matrix(stored[:, :3, :3]).as_quat()
        quaternions = np.roll(misread, -1 if keys.quaternion_order == "wxyz" else 1, axis=1)
        stored[:, :3, :3] = Rotation.from_quat(quaternions).as_matrix()
    stored = assemble(stored[:, :3, :3], METRES_PER[keys.pose_units] * stored[:, :3, 3])
    if keys.poses_inverted:
        stored = invert(stored)
    axes = flu_from(keys.pose_axes)
    # A camera's world has the camera's axes. That of an upright body stays as it is.
    upright = keys.pose_axes[2] == "u" and np.linalg.det(axes) > 0
    poses = (np.eye(4) if upright else axes) @ stored @ axes.T @ stored_from_lidar
    if keys.time_offset_s:
        poses = Trajectory(times_s, poses).at(times_s + keys.time_offset_s)
    return poses


def with_corrected_poses(log: Log, format: str, keys: SourceSpec) -> Log:
    given = keys.model_dump(include=set(KEYS), exclude_defaults=True)
    if not given:
        return log
    times_s = np.array([frame.time_s for frame in log.frames])
    poses = np.array([frame.world_from_lidar for frame in log.frames])
    log = with_poses(
        log,
        corrected_poses(times_s, poses, log.rig.ego_from_lidar, format, keys),
        format not in _STORES_BOXES_IN_THE_WORLD,
    )
    guesses = [
        Guess(key.replace("_", " "), str(value), "given", key) for key, value in given.items()
    ]
    frames = tuple(compress(log.frames, within_span(times_s + keys.time_offset_s, times_s)))
    if not any(frame.load for frame in frames):
        raise SimgenError(
            f"{keys.path}: with `time_offset_s: {keys.time_offset_s:g}`, no scan of {log.name} has "
            "a pose. Correct that key."
        )
    if left_out := len(log.frames) - len(frames):
        warning = (
            f"{log.name}: {left_out} frames have no pose at that time offset, and are left out."
        )
        guesses[-1] = replace(guesses[-1], warning=warning)
    return replace(log, frames=frames, guesses=(*log.guesses, *guesses))


def within_span(wanted_s: Floats, times_s: Floats) -> Bools:
    """Whether poses at `times_s` reach these times."""
    return np.asarray(np.abs(wanted_s - wanted_s.clip(times_s[0], times_s[-1])) < _EXTRAPOLATED_S)


def with_poses(log: Log, poses: Floats, with_boxes: bool = True) -> Log:
    """Each frame takes its images along to its new pose, and perhaps its boxes."""

    def moved(frame: Frame, world_from_lidar: Floats) -> Frame:
        new_from_old = world_from_lidar @ invert(frame.world_from_lidar)
        boxes = (replace(b, world_from_box=new_from_old @ b.world_from_box) for b in frame.boxes)
        shots = (
            replace(s, world_from_camera=new_from_old @ s.world_from_camera) for s in frame.shots
        )
        return replace(
            frame,
            world_from_lidar=world_from_lidar,
            boxes=tuple(boxes) if with_boxes else frame.boxes,
            shots=tuple(shots),
        )

    return replace(log, frames=tuple(map(moved, log.frames, poses)))
