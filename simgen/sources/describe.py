"""What a dataset, a cloud or a sensor file holds."""

from pathlib import Path
from typing import Any

import numpy as np

from simgen import plugins
from simgen.actors.track import tracks_of
from simgen.log.camera import Camera
from simgen.log.instances import boxes_from_instances
from simgen.log.log import Log
from simgen.log.poses import yaw_of
from simgen.sensors.calibration_file import read_calibration
from simgen.sources import unreadable
from simgen.sources.dataset import FOLDER, Dataset, is_log_file


def describe(path: Path, scenes: list[str]) -> dict[str, Any]:
    if path.is_file() and not is_log_file(path):
        if path.suffix.lower() != ".bin":  # one of KITTI's scans is a cloud all the same
            unreadable.refuse_dataset(path)
        unreadable.refuse_file(path)
        if cloud := plugins.load("readers", FOLDER).describe_cloud(path):
            return {"path": str(path), "format": "cloud", **cloud}
        return {"path": str(path), "format": "sensor", **_sensor(path)}
    dataset = Dataset.open(path)
    names = dataset.named(scenes) if scenes else dataset.scenes()
    training = set(dataset.source.training_scenes())
    logs = (dataset.measured(dataset.listed(name)) for name in names)
    described = [_scene(log, log.name in training) for log in logs]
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


def _scene(log: Log, training: bool) -> dict[str, Any]:
    log = boxes_from_instances(log)
    keyframes = [frame for frame in log.keyframes if frame.load is not None]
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
        for track in tracks_of(log, log.trajectory())
    ]
    return {
        "name": log.name,
        "training": training,
        "synthetic": log.synthetic,
        "frames": len(keyframes),
        "labelled_frames": sum(frame.labelled for frame in keyframes),
        "first_frame": log.keyframes[0].number,
        "last_frame": log.keyframes[-1].number,
        "rings": log.rig.rings,
        "cameras": [_camera(log, camera) for camera in log.rig.cameras],
        "actors": actors,
    }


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
