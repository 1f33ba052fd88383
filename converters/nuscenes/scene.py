"""Writes one log's files, and spools its table rows."""

from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from simgen.errors import SimgenError
from simgen.log.log import Log
from simgen.log.poses import Trajectory, invert
from simgen.log.taxonomy import NUSCENES

from .. import sidecar
from ..objects import Objects
from . import cameras
from .annotations import Annotations
from .conventions import (
    FILE_FROM_LIDAR,
    LIDAR,
    PANOPTIC_BASE,
    own_velocities_m_s,
    pose_fields,
    poses_from,
    values_from,
)
from .grid import lay_out
from .rows import Spool, links, token
from .tables import Row


class SceneWriter:
    def __init__(
        self, root: Path, version: str, name: str, start_us: int, log: Log, spool: Spool
    ) -> None:
        self._root, self._version, self._name = root, version, name
        self._log, self._spool = log, spool
        self._frames = [frame for frame in log.frames if frame.load is not None]
        keyframes = [frame for frame in self._frames if frame.keyframe]
        if not keyframes:
            raise SimgenError(f"{log.name}: has no keyframe with a scan. Choose other frames.")
        times_s = np.array([frame.time_s for frame in self._frames])
        self._elapsed_us = np.rint((times_s - times_s[0]) * 1e6).astype(int)
        if (np.diff(self._elapsed_us) <= 0).any():
            raise SimgenError(f"{log.name}: its frames' times must rise by a microsecond or more.")
        self._start_us = start_us
        self._logfile = f"simgen-{name}"

        self._mount = values_from((log.rig.ego_from_lidar @ invert(FILE_FROM_LIDAR))[None])
        world_from_lidar = np.array([frame.world_from_lidar for frame in self._frames])
        self._ego = values_from(world_from_lidar @ invert(log.rig.ego_from_lidar))

        self._samples = [token(name, "sample", n) for n in range(len(keyframes))]
        lengths = {LIDAR: len(self._frames)} | dict.fromkeys(cameras.YAW_DEG, len(keyframes))
        self._chains = {c: [token(name, c, n) for n in range(lengths[c])] for c in lengths}
        self._annotations = Annotations(name, keyframes, log.taxonomy)
        self._objects = Objects(log, NUSCENES, highest=PANOPTIC_BASE - 1)

    def write(self) -> dict[str, str]:
        """Returns each track's instance token."""
        self._write_frames()
        self._add_scene()
        return self._annotations.instance_tokens

    def _write_frames(self) -> None:
        # Poses and speeds as a reader will find them, after rounding.
        world_from_file = poses_from(self._ego) @ poses_from(self._mount)
        path = Trajectory(self._elapsed_us / 1e6, world_from_file @ FILE_FROM_LIDAR)
        velocities_m_s = own_velocities_m_s(path)
        number = 0
        for at, frame in enumerate(self._frames):
            scan = frame.scan(labels=frame.keyframe)
            grid = lay_out(scan, self._log.rig, velocities_m_s[at])
            sample = self._samples[min(number, len(self._samples) - 1)]
            folder = "samples" if frame.keyframe else "sweeps"
            filename = f"{folder}/{LIDAR}/{self._logfile}__{LIDAR}__{self._stamp_us(at)}.pcd.bin"
            self._save(filename, grid.fields.tobytes())
            self._add_data(LIDAR, at, at, sample, filename)
            if not frame.keyframe:
                continue
            self._add_sample(number, at)
            number += 1
            points_m = grid.fields[:, :3]
            for row in self._annotations.rows(sample, frame.boxes, points_m, world_from_file[at]):
                self._spool.add("sample_annotation", row)
            if scan.label is not None:
                label, instance, _ = self._objects.label(frame, scan)
                self._save_labels("lidarseg", "bin", at, grid.lidarseg(label))
                self._save_labels("panoptic", "npz", at, grid.panoptic(label, instance))

    def _stamp_us(self, at: int) -> int:
        return self._start_us + int(self._elapsed_us[at])

    def _save(self, filename: str, content: bytes) -> None:
        path = self._root / filename
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)

    def _save_labels(self, table: str, suffix: str, at: int, content: bytes) -> None:
        data = self._chains[LIDAR][at]
        filename = f"{table}/{self._version}/{data}_{table}.{suffix}"
        self._save(filename, content)
        self._spool.add(table, {"token": data, "sample_data_token": data, "filename": filename})

    def _add_sample(self, number: int, at: int) -> None:
        row = {"timestamp": self._stamp_us(at), "scene_token": token(self._name, "scene")}
        self._spool.add("sample", links(self._samples, number) | row)
        for channel in cameras.YAW_DEG:
            self._add_data(channel, number, at, self._samples[number], cameras.filename(channel))

    def _add_data(self, channel: str, link: int, at: int, sample: str, filename: str) -> None:
        """Row `link` of a channel's chain, at the time and pose of frame `at`."""
        chained, timestamp_us = links(self._chains[channel], link), self._stamp_us(at)
        self._spool.add(
            "ego_pose",
            {"token": chained["token"], "timestamp": timestamp_us, **pose_fields(self._ego[at])},
        )
        self._spool.add(
            "sample_data",
            {
                **chained,
                "sample_token": sample,
                "ego_pose_token": chained["token"],
                "calibrated_sensor_token": token(self._name, "calibration", channel),
                "timestamp": timestamp_us,
                "filename": filename,
                "fileformat": "pcd" if channel == LIDAR else "jpg",
                "is_key_frame": bool(self._frames[at].keyframe),
                "width": 0 if channel == LIDAR else cameras.WIDTH,
                "height": 0 if channel == LIDAR else cameras.HEIGHT,
            },
        )

    def _add_scene(self) -> None:
        """The rows that a scene has once, or once for each sensor or object."""
        log, name, add = self._log, self._name, self._spool.add
        calibrations: dict[str, Row] = {
            LIDAR: {**pose_fields(self._mount[0]), "camera_intrinsic": []},
            **{channel: cameras.calibration(channel) for channel in cameras.YAW_DEG},
        }
        for channel, calibration in calibrations.items():
            own, sensor = token(name, "calibration", channel), token("sensor", channel)
            add("calibrated_sensor", {"token": own, "sensor_token": sensor, **calibration})
        for row in self._annotations.instance_rows():
            add("instance", row)
        date = datetime.fromtimestamp(self._start_us / 1e6, UTC).date().isoformat()
        defaults = {"vehicle": "simgen", "date_captured": date, "location": "unknown"}
        known = {key: log.extra.get(key, default) for key, default in defaults.items()}
        add("log", {"token": token(name, "log"), "logfile": self._logfile, **known})
        add(
            "scene",
            {
                "token": token(name, "scene"),
                "name": name,
                "description": _description(log, name),
                "log_token": token(name, "log"),
                "nbr_samples": len(self._samples),
                "first_sample_token": self._samples[0],
                "last_sample_token": self._samples[-1],
            },
        )
        numbers, tokens = self._objects.tracks(), self._annotations.instance_tokens
        facts = {
            "synthetic": log.synthetic,
            "rig": sidecar.describe_rig(log.rig),
            "instances": {tokens[track]: numbers[track] for track in tokens},
        }
        add("sidecar", {name: facts})


def _description(log: Log, name: str) -> str:
    parts = [log.name if log.name != name else "", log.description]
    if log.synthetic and "synthetic" not in " ".join(parts):
        parts.append("synthetic")
    return ", ".join(filter(None, parts))
