"""Writes one log's files, and spools its table rows."""

from datetime import UTC, datetime
from itertools import chain
from pathlib import Path

import numpy as np

from simgen.arrays import Ints
from simgen.errors import SimgenError, listing
from simgen.log.log import Frame, Log
from simgen.log.poses import Trajectory, invert
from simgen.log.taxonomy import NUSCENES
from simgen.progress import logger

from .. import sidecar
from ..objects import ObjectTable
from ..pictures import ImageEncoder
from . import blanks
from .annotations import AnnotationWriter, instance_token
from .cameras import channels_of
from .channels import Channels, SampleData
from .conventions import (
    FILE_FROM_LIDAR,
    LIDAR,
    PANOPTIC_BASE,
    own_velocities_m_s,
    poses_from,
    values_from,
)
from .grid import to_grid
from .identity import scene_id
from .rows import Spool, links, token

_LATEST_START_S = 20 * 3600  # after midnight


class SceneWriter:
    def __init__(
        self, root: Path, version: str, name: str, day_us: int, log: Log, spool: Spool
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
        scans = (frame.scan(labels=frame.keyframe) for frame in self._frames)
        first_scan = next(scans)
        self._scans = chain([first_scan], scans)
        self._id = scene_id(name, log, first_scan)
        # A time of day of its own keeps a scene together when merged datasets are sorted by time.
        self._start_us = day_us + int(self._id, 16) % _LATEST_START_S * 1_000_000
        self._logfile = f"simgen-{name}-{self._id[:16]}"

        self._mount = values_from((log.rig.ego_from_lidar @ invert(FILE_FROM_LIDAR))[None])
        world_from_lidar = np.array([frame.world_from_lidar for frame in self._frames])
        self._ego = values_from(world_from_lidar @ invert(log.rig.ego_from_lidar))

        self._samples = [token(self._id, "sample", n) for n in range(len(keyframes))]
        self._channels = Channels(self._id, self._mount[0])
        self._cameras = {camera.name: camera for camera in log.rig.cameras}
        self._channel_of = channels_of(log.rig.cameras)
        self._blank_channels: set[str] = set()
        self._annotations = AnnotationWriter(self._id, keyframes, log.taxonomy)
        self._objects = ObjectTable(log, NUSCENES, highest=PANOPTIC_BASE - 1)
        self._encoder = ImageEncoder(log, root, NUSCENES, self._relabel_pixels, self._name_track)

    def write(self) -> dict[str, str]:
        """Returns each track's instance token."""
        self._write_frames()
        self._add_scene()
        if unknown := sorted(self._objects.unknown):
            logger.warning(
                "nuScenes has no class for the ids %s, so their points are written as noise. "
                "SemanticKITTI output keeps them.",
                listing(map(str, unknown)),
            )
        return self._annotations.instance_tokens

    def _write_frames(self) -> None:
        # Poses and speeds as a reader will find them, after rounding.
        world_from_file = poses_from(self._ego) @ poses_from(self._mount)
        path = Trajectory(self._elapsed_us / 1e6, world_from_file @ FILE_FROM_LIDAR)
        velocities_m_s = own_velocities_m_s(path)
        number = 0
        for at, (frame, scan) in enumerate(zip(self._frames, self._scans, strict=True)):
            grid = to_grid(scan, self._log.rig, velocities_m_s[at])
            sample = self._samples[min(number, len(self._samples) - 1)]
            filename = self._filename(LIDAR, at, "pcd.bin")
            self._spool.save(self._root / filename, grid.fields.tobytes())
            sample_data = SampleData(
                sample, self._timestamp_us(at), self._ego[at], filename, None, frame.keyframe
            )
            data = self._channels.add(LIDAR, sample_data)
            if not frame.keyframe:
                continue
            row = {"timestamp": self._timestamp_us(at), "scene_token": token(self._id, "scene")}
            self._spool.add("sample", links(self._samples, number) | row)
            number += 1
            points_m = grid.fields[:, :3]
            for row in self._annotations.rows(sample, frame.boxes, points_m, world_from_file[at]):
                self._spool.add("sample_annotation", row)
            if scan.label is not None:
                label, instance, _ = self._objects.label(frame, scan)
                self._save_labels("lidarseg", "bin", data, grid.lidarseg(label))
                self._save_labels("panoptic", "npz", data, grid.panoptic(label, instance))
            self._write_images(at, sample)

    def _write_images(self, at: int, sample: str) -> None:
        frame, timestamp_us = self._frames[at], self._timestamp_us(at)
        data: dict[str, SampleData] = {}
        for shot in (shot for shot in frame.shots if shot.camera in self._cameras):
            camera, channel = self._cameras[shot.camera], self._channel_of[shot.camera]
            filename = self._filename(channel, at, "jpg")
            if files := self._encoder.encode(frame, shot, self._root / filename):
                for file, content in files.items():
                    self._spool.save(file, content)
                world_from_ego = shot.world_from_camera @ np.linalg.inv(camera.ego_from_camera)
                own_us = timestamp_us + round(float(shot.time_s - frame.time_s) * 1e6)
                ego = values_from(world_from_ego[None])[0]
                data[channel] = SampleData(sample, own_us, ego, filename, camera)
        for channel, camera in blanks.CAMERAS.items():
            sample_data = data.pop(channel, None) or SampleData(
                sample, timestamp_us, self._ego[at], self._blank(channel), camera
            )
            self._channels.add(channel, sample_data)
        for channel, sample_data in data.items():
            self._channels.add(channel, sample_data)

    def _blank(self, channel: str) -> str:
        """The name of the scene's blank image for this channel, which is saved on first use."""
        filename = blanks.filename(channel, self._logfile)
        if channel not in self._blank_channels:
            self._spool.save(self._root / filename, blanks.jpeg())
            self._blank_channels.add(channel)
        return filename

    def _relabel_pixels(self, frame: Frame, label: Ints, instance: Ints) -> tuple[Ints, Ints]:
        return self._objects.label_pixels(frame, label, instance)[:2]

    def _name_track(self, track: str, label: int, number: int) -> str:
        return instance_token(self._id, track)

    def _timestamp_us(self, at: int) -> int:
        return self._start_us + int(self._elapsed_us[at])

    def _filename(self, channel: str, at: int, suffix: str) -> str:
        folder = "samples" if self._frames[at].keyframe else "sweeps"
        return f"{folder}/{channel}/{self._logfile}__{channel}__{self._timestamp_us(at)}.{suffix}"

    def _save_labels(self, table: str, suffix: str, data: str, content: bytes) -> None:
        filename = f"{table}/{self._version}/{data}_{table}.{suffix}"
        self._spool.save(self._root / filename, content)
        self._spool.add(table, {"token": data, "sample_data_token": data, "filename": filename})

    def _add_scene(self) -> None:
        """The rows that a scene has once, or once for each sensor or object."""
        log, name, add = self._log, self._name, self._spool.add
        self._channels.spool(self._spool)
        for row in self._annotations.instance_rows():
            add("instance", row)
        date = datetime.fromtimestamp(self._start_us / 1e6, UTC).date().isoformat()
        defaults = {"vehicle": "simgen", "date_captured": date, "location": "unknown"}
        known = {key: log.extra.get(key, default) for key, default in defaults.items()}
        add("log", {"token": token(self._id, "log"), "logfile": self._logfile, **known})
        add(
            "scene",
            {
                "token": token(self._id, "scene"),
                "name": name,
                "description": _description(log, name),
                "log_token": token(self._id, "log"),
                "nbr_samples": len(self._samples),
                "first_sample_token": self._samples[0],
                "last_sample_token": self._samples[-1],
            },
        )
        numbers, tokens = self._objects.tracks(), self._annotations.instance_tokens
        metadata = {
            "token": token(self._id, "scene"),
            "synthetic": log.synthetic,
            "rig": sidecar.describe_rig(log.rig),
            "instances": {tokens[track]: numbers[track] for track in tokens},
            "cameras": {channel: camera for camera, channel in self._channel_of.items()},
        }
        add("sidecar", {name: metadata})


def _description(log: Log, name: str) -> str:
    parts = [log.name if log.name != name else "", log.description]
    if log.synthetic and "synthetic" not in " ".join(parts):
        parts.append("synthetic")
    return ", ".join(filter(None, parts))
