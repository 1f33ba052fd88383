"""How a log's LiDAR is mounted, measured against the road and the direction of travel."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from simgen.arrays import Floats
from simgen.errors import SimgenError
from simgen.log.guess import Guess
from simgen.log.level import UP, UPRIGHT_RAD, tilt_of
from simgen.log.log import GENERATED, Log
from simgen.log.poses import angle_between, assemble, invert, pose, rotate, wrap
from simgen.recipe.source_mount import MountKeys
from simgen.sensors.mounting import Travel, turn_axis
from simgen.sensors.road import Plane, RoadCues, find_road

_SAMPLED_SCANS = 5

Basis = Literal["measured", "assumed", "given"]


@dataclass(frozen=True)
class _Tolerance:
    """How far a measurement may differ from the reader's mounting, and leave it as it is."""

    height_m: float
    tilt_rad: float
    yaw_rad: float


# Load, braking and camber move a real vehicle's body by about half of this.
_STATED = _Tolerance(0.2, np.radians(4), np.radians(6))
_GUESSED = _Tolerance(0.05, np.radians(1), np.radians(1.5))
# Its mounting is exact, but `poses.mode: perturb` lifts, tilts and turns the whole vehicle.
_GENERATED = _Tolerance(0.6, np.radians(10), np.radians(45))


def with_measured_mount(log: Log, given: MountKeys) -> Log:
    """The log with its ego frame level on the road, and x ahead. Its sensors stay where they are.

    A mounting that the format states needs a clearer contradiction than a reader's guess does.
    """
    stated = log.rig.mount_stated
    old, tolerance = log.rig.ego_from_lidar, _STATED if stated else _GUESSED
    if log.description.startswith(GENERATED):
        tolerance = _GENERATED
    travel = Travel.of(log.trajectory())
    road = _road(log, given, travel)
    kept: Basis = "given" if stated else "measured"
    unknown: Basis = "given" if stated else "assumed"

    up, height_m = old[2, :3], float(old[2, 3])
    tilt_basis = height_basis = kept if road else unknown
    if road and angle_between(road.up, up) > tolerance.tilt_rad:
        up, tilt_basis = road.up, "measured"
    if road and (up is road.up or abs(road.height_m - height_m) > tolerance.height_m):
        height_m, height_basis = round(road.height_m, 2) + 0.0, "measured"
    if given.lidar_pitch_deg is not None or given.lidar_roll_deg is not None:
        up, tilt_basis = _overruled(up, given), "given"
    if given.lidar_height_m is not None:
        height_m, height_basis = given.lidar_height_m, "given"

    level_from_lidar = pose((0, 0, 0), 0.0, *_pitch_and_roll_rad(up))
    yaw_rad = _yaw_rad(level_from_lidar, old[0, :3]) if stated else 0.0
    yaw_basis = kept if travel else unknown
    if given.lidar_yaw_deg is not None:
        yaw_rad, yaw_basis = np.radians(given.lidar_yaw_deg), "given"
    elif travel and (found := _driven_yaw_rad(level_from_lidar, travel, yaw_rad, tolerance)):
        yaw_rad, yaw_basis = yaw_rad + found, "measured"

    rotation = (pose(yaw_rad=yaw_rad) @ level_from_lidar)[:3, :3]
    if np.allclose(rotation, old[:3, :3], rtol=0, atol=1e-6):
        rotation = old[:3, :3]  # to the bit, since it is part of cache keys
    new = assemble(rotation, np.array([*old[:2, 3], height_m]))
    bases = height_basis, tilt_basis, yaw_basis
    guesses = _guesses(new, float(wrap(yaw_rad)), bases, old if stated else None)
    if not (stated and np.array_equal(new, old)):
        log = _remounted(log, new)
    return replace(log, guesses=(*log.guesses, *guesses))


def _road(log: Log, given: MountKeys, travel: Travel | None) -> Plane | None:
    angles_given = [given.lidar_pitch_deg is not None, given.lidar_roll_deg is not None]
    frames = [frame for frame in log.frames if frame.load is not None]
    if not frames or (all(angles_given) and given.lidar_height_m is not None):
        return None
    picks = np.unique(np.linspace(0, len(frames) - 1, _SAMPLED_SCANS).round().astype(int))
    scans_m = []
    for at in picks:
        with suppress(SimgenError):  # whoever needs a damaged scan will report it
            scans_m.append(frames[at].scan(labels=False).points_m)
    path = log.trajectory()
    world_z = path.poses[:, 2, :3].mean(axis=0)
    # A world that starts from the LiDAR's own frame knows nothing of gravity.
    informative = np.linalg.norm(world_z) > 0.95 and angle_between(world_z, UP) > np.radians(20)
    cues = RoadCues(
        expected_up=_overruled(log.rig.ego_from_lidar[2, :3], given),
        certain=any(angles_given),
        travel=travel.direction if travel else None,
        turn_axis=turn_axis(path),
        world_z=world_z / np.linalg.norm(world_z) if informative else None,
    )
    return find_road(scans_m, cues)


def _pitch_and_roll_rad(up: Floats) -> tuple[float, float]:
    return float(np.arctan2(-up[0], np.hypot(up[1], up[2]))), float(np.arctan2(up[1], up[2]))


def _overruled(up: Floats, given: MountKeys) -> Floats:
    """The vehicle's up in the LiDAR's frame, with the angles that the keys give."""
    pairs = zip(_pitch_and_roll_rad(up), (given.lidar_pitch_deg, given.lidar_roll_deg), strict=True)
    angles_rad = (own_rad if key_deg is None else np.radians(key_deg) for own_rad, key_deg in pairs)
    return pose((0, 0, 0), 0.0, *angles_rad)[2, :3]


def _yaw_rad(level_from_lidar: Floats, forward: Floats) -> float:
    """The LiDAR's yaw on a vehicle whose front lies this way in the LiDAR's frame."""
    x, y, _ = rotate(level_from_lidar, forward)
    return float(-np.arctan2(y, x))


def _driven_yaw_rad(
    level_from_lidar: Floats, travel: Travel, expected_rad: float, tolerance: _Tolerance
) -> float:
    """What the drive adds to the expected yaw. Whole quarter turns, if they fit."""
    if abs(rotate(level_from_lidar, travel.direction)[2]) > 0.5:  # no drive along this road
        return 0.0
    turn_rad = float(wrap(_yaw_rad(level_from_lidar, travel.direction) - expected_rad))
    if travel.may_be_reversing and abs(turn_rad) > 0.75 * np.pi:
        turn_rad = float(wrap(turn_rad + np.pi))
    quarters_rad = round(turn_rad / (np.pi / 2)) * np.pi / 2
    fits = abs(turn_rad - quarters_rad) < tolerance.yaw_rad + travel.error_rad
    return quarters_rad if fits else turn_rad


def _remounted(log: Log, ego_from_lidar: Floats) -> Log:
    new_from_old = ego_from_lidar @ invert(log.rig.ego_from_lidar)
    cameras = (
        replace(c, ego_from_camera=new_from_old @ c.ego_from_camera) for c in log.rig.cameras
    )
    rig = replace(
        log.rig, ego_from_lidar=ego_from_lidar, cameras=tuple(cameras), mount_stated=False
    )
    return replace(log, rig=rig)


def _guesses(
    ego_from_lidar: Floats, yaw_rad: float, bases: tuple[Basis, Basis, Basis], stated: Floats | None
) -> list[Guess]:
    angles_rad = *_pitch_and_roll_rad(ego_from_lidar[2, :3]), yaw_rad
    pitch_deg, roll_deg, yaw_deg = np.degrees(angles_rad).round(1) + 0.0
    height_m, tilt_rad = ego_from_lidar[2, 3], tilt_of(ego_from_lidar)
    tilt = f"pitch {pitch_deg:g}°, roll {180 if roll_deg == -180 else roll_deg:g}°"
    height_warning = tilt_warning = ""
    if bases[1] == "measured" and tilt_rad > UPRIGHT_RAD:
        how = "upside down" if tilt_rad > 0.75 * np.pi else f"tilted by {np.degrees(tilt_rad):.0f}°"
        tilt_warning = (
            f"the LiDAR is {how} ({tilt}), so the ego frame is set level on the "
            "road. If that is wrong, set `lidar_pitch_deg` and `lidar_roll_deg`."
        )
    elif bases[0] == "measured" and stated is not None and abs(height_m - stated[2, 3]) > 0.5:
        height_warning = (
            f"the LiDAR is {height_m:.2f} m above the road, not {stated[2, 3]:.2f} m as the format "
            "has it, and the measured height is used. If that is wrong, set `lidar_height_m`."
        )
    elif bases[0] == "assumed":
        height_warning = (
            f"the scans show no road, so the LiDAR is taken to be {height_m:.2f} m above it. "
            "If that is wrong, set `lidar_height_m`."
        )
    return [
        Guess("LiDAR height", f"{height_m:.2f} m", bases[0], "lidar_height_m", height_warning),
        Guess("LiDAR tilt", tilt, bases[1], "lidar_pitch_deg, lidar_roll_deg", tilt_warning),
        Guess("LiDAR yaw", f"{yaw_deg:g}°", bases[2], "lidar_yaw_deg"),
    ]
