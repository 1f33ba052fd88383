"""What a dataset, a cloud or a sensor file holds."""

from pathlib import Path
from typing import Any

import numpy as np

from simgen import plugins
from simgen.actors.track import tracks_of
from simgen.errors import SimgenError
from simgen.log.camera import Camera
from simgen.log.instances import boxes_from_instances
from simgen.log.level import level_path
from simgen.log.log import Log
from simgen.log.poses import yaw_of
from simgen.progress import logger
from simgen.recipe.source import SourceSpec
from simgen.sensors.calibration_file import read_calibration
from simgen.sources import unreadable
from simgen.sources.checks import Verdict, examine
from simgen.sources.dataset import FOLDER, Dataset, is_log_file, reader_options
from simgen.sources.selection import Selection, scene_names, select_scene

_COUNTED_SCANS = 3


def describe(keys: SourceSpec) -> dict[str, Any]:
    path = keys.path
    if path.is_file() and not is_log_file(path):
        if path.suffix.lower() != ".bin":  # one of KITTI's scans is a cloud all the same
            unreadable.refuse_dataset(path)
        unreadable.refuse_file(path)
        if cloud := plugins.load("readers", FOLDER).describe_cloud(path, reader_options(keys)):
            return {"path": str(path), "format": "cloud", **cloud}
        return {"path": str(path), "format": "sensor", **_sensor(path)}
    dataset = Dataset.of(keys, format_key=None)
    training = set(dataset.source.training_scenes())
    described = [_scene(select_scene(dataset, n), n in training) for n in scene_names(dataset)]
    return {"path": str(path), "format": dataset.format, "scenes": described}


def _sensor(path: Path) -> dict[str, Any]:
    """Under the keys of a recipe's inline table."""
    lidar = read_calibration(path)
    offset_rad = lidar.azimuth_offset_rad
    offset_rad = np.zeros(lidar.shape[0]) if offset_rad is None else offset_rad
    return {
        "elevations_deg": np.degrees(lidar.elevation_rad).round(6).tolist(),
        "azimuth_offsets_deg": np.degrees(offset_rad).round(6).tolist(),
        "heights_m": (lidar.height_m.round(6) + 0.0).tolist(),
        "columns": lidar.columns,
        "rate_hz": round(1 / lidar.timing.period_s, 6),
    }


def _scene(selection: Selection, training: bool) -> dict[str, Any]:
    verdict = examine(selection)
    fault = verdict.finding and verdict.finding.text(as_options=True)
    if fault:
        logger.warning("%s would be refused. %s", selection.listed.name, fault)
    log = boxes_from_instances(_as_far_as_measurable(selection, verdict))
    keyframes = [frame for frame in log.keyframes if frame.load is not None]
    sample, path = keyframes[:: -(-len(keyframes) // _COUNTED_SCANS)], log.trajectory()
    numbers: dict[str, list[int]] = {}
    for frame in log.keyframes:
        for box in frame.boxes:
            numbers.setdefault(box.track, []).append(frame.number)
    actors = [
        {
            "id": track.id,
            "class": log.taxonomy.by_id[track.label].name,
            "moving": track.moves,
            "size_m": track.size_m.round(2).tolist(),
            "first_frame": numbers[track.id][0],
            "last_frame": numbers[track.id][-1],
        }
        for track in tracks_of(log, level_path(log))
    ]
    return {
        "name": log.name,
        "training": training,
        "synthetic": log.synthetic,
        "frames": len(keyframes),
        "labelled_frames": sum(frame.labelled for frame in keyframes),
        "first_frame": log.keyframes[0].number,
        "last_frame": log.keyframes[-1].number,
        "points_per_scan": round(np.mean([len(frame.scan(labels=False)) for frame in sample])),
        "drive_m": round(
            float(np.linalg.norm(np.diff(path.poses[:, :3, 3], axis=0), axis=1).sum()), 2
        ),
        "duration_s": round(float(np.ptp(path.times_s)), 2),
        "sensor_height_m": round(float(log.rig.ego_from_lidar[2, 3]), 2),
        "rings": None
        if ("rings", "none") in {(g.subject, g.value) for g in log.guesses}
        else log.rig.rings,
        "agreement": None if verdict.agreement is None else round(verdict.agreement, 3),
        "fault": fault,
        "guesses": [
            {"subject": g.subject, "value": g.value, "basis": g.basis, "key": g.key}
            for g in log.guesses
        ],
        "cameras": [_camera(log, camera) for camera in log.rig.cameras],
        "actors": actors,
    }


def _as_far_as_measurable(selection: Selection, verdict: Verdict) -> Log:
    """Odometry and the sensor's measurement need points in metres, round the sensor."""
    if verdict.finding and not verdict.pairs:
        return selection.listed
    try:
        return selection.log
    except SimgenError:
        if verdict.finding is None:
            raise
        return selection.listed


def _camera(log: Log, camera: Camera) -> dict[str, Any]:
    shots = [shot for frame in log.frames for shot in frame.shots if shot.camera == camera.name]
    edges_px = np.array([-0.5, camera.size_px[0] - 0.5]) - camera.centre_px[0]
    return {
        "name": camera.name,
        "images": sum(shot.file is None or shot.file.is_file() for shot in shots),
        "size_px": list(camera.size_px),
        "intrinsics_px": [*camera.focal_px, *camera.centre_px],
        "fov_deg": round(float(np.degrees(np.ptp(np.arctan(edges_px / camera.focal_px[0])))), 1),
        "position_m": (camera.ego_from_camera[:3, 3].round(3) + 0.0).tolist(),  # on the vehicle
        "yaw_deg": round(float(np.degrees(yaw_of(camera.ego_from_camera))), 1) + 0.0,
    }
