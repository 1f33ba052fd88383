"""nuScenes scenes as logs."""

from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from itertools import pairwise
from pathlib import Path

import numpy as np

from simgen.arrays import Floats
from simgen.errors import SimgenError, listing
from simgen.log.formats import ReaderOptions
from simgen.log.log import Box, Frame, Log
from simgen.log.poses import Trajectory
from simgen.log.taxonomy import NUSCENES
from simgen.sensors.cloud import Cloud
from simgen.sensors.guesses import stated_guesses
from simgen.sensors.measured import (
    CloudReader,
    overrules_sensor,
    with_guesses,
    with_verified_sensor,
)
from simgen.sensors.nominal import NominalSensor
from simgen.sensors.presets import PRESETS

from ..binary import count_points
from ..points import FILE_KEYS, changes_points, in_lidar_frame, refuse_keys, with_bare_scans
from .conventions import ATTRIBUTES, FILE_FROM_LIDAR, own_velocities_m_s, parse_pose, poses_from
from .index import NUSCENES_METADATA, Index, SceneEntry, SceneMetadata
from .records import ScanRecord, SceneRecords
from .scans import (
    FIELDS,
    ScanFiles,
    check_archives,
    check_files,
    checking_rings,
    load_cloud,
    load_scan,
)
from .shots import with_cameras
from .splits import is_for_training
from .unlabelled import is_filler

_MOVING_M_S = 0.5  # above the jitter of a standing object's boxes
_SENSOR = NominalSensor(
    PRESETS["hdl32e"].elevation_rad,
    deskewed=True,
    full_intensity=255.0,
    ring_of=lambda cloud: np.asarray(cloud.ring),
)

_CloudLoaders = dict[float, Callable[[bool], Cloud]]  # by the frame's time


class NuScenesSource:
    """Takes the dataset's root or one of its version folders."""

    version = 1  # in cache keys: raise it when the same files would give other scans

    def __init__(self, path: Path) -> None:
        self._path, self.hints = path, ReaderOptions()
        self._clouds: dict[str, _CloudLoaders] = {}
        if not self.recognises(path):
            raise SimgenError(
                f"{path}: holds no nuScenes tables. Give the folder that contains samples/ and a "
                "version folder such as v1.0-mini, and unpack the metadata there."
            )

    @staticmethod
    def recognises(path: Path) -> bool:
        try:
            return bool(_version_folders(path))
        except OSError:
            return False

    def scenes(self) -> list[str]:
        return list(self._scenes)

    def training_scenes(self) -> list[str]:
        found = self._scenes.items()
        return [name for name, (index, s) in found if is_for_training(s.name, index.folder.name)]

    def read(self, scene: str) -> Log:
        if scene not in self._scenes:
            raise SimgenError(
                f"{self._path}: has no scans of scene '{scene}'. "
                f"Choose from: {listing(self._scenes)}."
            )
        refuse_keys(self._path, self.hints, FILE_KEYS)
        log, clouds = _read_scene(*self._scenes[scene])
        self._clouds = {scene: clouds}  # of the last scene alone, so that memory does not grow
        log = replace(log, name=scene)
        if changes_points(self.hints):
            return with_bare_scans(log, self._cloud_reader(scene))
        return _checking_rings(log) if self._is_ours(scene) else log

    def has_poses(self, scene: str) -> bool:
        return True

    def measured(self, log: Log) -> Log:
        """Other datasets use this format for other sensors."""
        if self._is_ours(log.name) and not overrules_sensor(self.hints):
            return with_guesses(log, stated_guesses(log.rig, deskewed=True, full_intensity=255))
        verified = with_verified_sensor(log, self._cloud_reader(log.name), self.hints, _SENSOR)
        return _checking_rings(verified)

    def _is_ours(self, scene: str) -> bool:
        index, entry = self._scenes[scene]
        return index.metadata_of(entry).ours

    def _cloud_reader(self, scene: str) -> CloudReader:
        clouds = self._clouds.get(scene) or _read_scene(*self._scenes[scene])[1]

        def cloud_of(frame: Frame, labels: bool) -> Cloud:
            return in_lidar_frame(clouds[frame.time_s](labels), frame, self.hints, axes="rfu")

        return cloud_of

    def check(self, frame: Frame, labels: bool) -> None:
        if frame.scan_file is not None:
            check_files(frame.scan_file, frame.label_files if labels else ())

    def check_content(self, frame: Frame) -> None:
        """Damage that file sizes do not show: in an archive, or a scan that ends in a column."""
        if frame.scan_file is not None:
            points = count_points(frame.scan_file, FIELDS)
            check_archives(frame.label_files, points)
            if points % NUSCENES_METADATA.rig.rings:  # filtered or cut short: its rings tell which
                frame.scan(labels=False)

    @cached_property
    def _scenes(self) -> dict[str, tuple[Index, SceneEntry]]:
        # Mini's scenes are in trainval too, which sorts later and so takes them over.
        indices = [Index(folder) for folder in _version_folders(self._path)]
        found = {
            name: (index, s) for index in indices for name, s in _by_name(index.scenes).items()
        }
        return {name: found[name] for name in sorted(found, key=lambda name: (len(name), name))}


def _by_name(scenes: list[SceneEntry]) -> dict[str, SceneEntry]:
    """Merged datasets repeat the official names, and then the token tells the scenes apart."""
    uses = Counter(scene.name for scene in scenes)
    return {s.name if uses[s.name] == 1 else f"{s.name}-{s.token}": s for s in scenes}


def _version_folders(path: Path) -> list[Path]:
    def has_tables(folder: Path) -> bool:
        return any((folder / name).is_file() for name in ("scene.json", "sample_data.json"))

    if has_tables(path):
        return [path.resolve() if path.name in ("", "..") else path.absolute()]
    folders = {table.parent for table in path.glob("[!.]*/s*.json")}
    return sorted(filter(has_tables, folders))


def _checking_rings(log: Log) -> Log:
    def checking(frame: Frame) -> Frame:
        if frame.load is None:
            return frame
        return replace(
            frame, load=partial(checking_rings, frame.load, frame.scan_file, log.rig.rings)
        )

    return replace(log, frames=tuple(map(checking, log.frames)))


def _read_scene(index: Index, scene: SceneEntry) -> tuple[Log, _CloudLoaders]:
    rows, metadata = index.table_cache.records(scene.token), index.metadata_of(scene)
    scans = rows.scans
    used = {scan.calibration for scan in scans}
    mounts = {token: parse_pose(rows.calibrations[token]) @ FILE_FROM_LIDAR for token in used}
    rig = replace(metadata.rig, ego_from_lidar=mounts[scans[0].calibration])
    path = _trajectory(index, scene, rows, mounts)
    velocities_m_s = own_velocities_m_s(path)
    keyframes = np.array([scan.keyframe for scan in scans])
    numbers = np.cumsum(keyframes) - keyframes
    sample_times_s = {s.sample: t for s, t in zip(scans, path.times_s, strict=True) if s.keyframe}
    boxes = _boxes(rows, sample_times_s, metadata.instances)
    frames, clouds = [], _CloudLoaders()
    for at, scan in enumerate(scans):
        frame = Frame(
            int(numbers[at]),
            float(path.times_s[at]),
            path.poses[at],
            load=None,
            boxes=tuple(boxes.get(scan.sample, ())) if scan.keyframe else (),
            keyframe=scan.keyframe,
        )
        if files := _files(index, rows, scan):
            stored = files, metadata.rig, velocities_m_s[at], metadata.no_return_radius_m
            clouds[frame.time_s] = partial(load_cloud, *stored)
            frame = _with_files(
                replace(frame, load=partial(load_scan, *stored)), files, index, metadata
            )
        frames.append(frame)
    extra = dict(index.logs.get(scene.log, {}))
    log = Log(
        scene.name, tuple(frames), rig, NUSCENES, scene.description, metadata.synthetic, extra
    )
    return with_cameras(log, index, rows, metadata), clouds


def _trajectory(
    index: Index, scene: SceneEntry, rows: SceneRecords, mounts: dict[str, Floats]
) -> Trajectory:
    """`world_from_lidar` at each scan, with time counted from the first."""
    scans = rows.scans
    for before, after in pairwise(scans):
        if after.timestamp_us == before.timestamp_us:
            raise SimgenError(
                f"{index.folder / 'sample_data.json'}: two scans of {scene.name} have the "
                f"timestamp {after.timestamp_us}. Times must rise: correct or remove one of them."
            )
    if missing := [scan.ego_pose for scan in scans if scan.ego_pose not in rows.ego_poses]:
        raise SimgenError(
            f"{index.folder / 'ego_pose.json'}: too few poses: {len(missing)} of {scene.name} are "
            f"missing, such as '{missing[0]}'. Unpack the dataset's metadata again."
        )
    world_from_ego = poses_from(np.array([rows.ego_poses[scan.ego_pose] for scan in scans]))
    return Trajectory(
        [(scan.timestamp_us - scans[0].timestamp_us) / 1e6 for scan in scans],
        world_from_ego @ np.array([mounts[scan.calibration] for scan in scans]),
    )


def _files(index: Index, rows: SceneRecords, scan: ScanRecord) -> ScanFiles | None:
    def on_disk(name: str | None) -> Path | None:
        return index.root / name if name and (index.root / name).is_file() else None

    if (scan_file := on_disk(scan.filename)) is None:
        return None
    names = (table.get(scan.token, "") for table in (rows.lidarseg, rows.panoptic))
    lidarseg, panoptic = (None if is_filler(name) else on_disk(name) for name in names)
    return ScanFiles(scan_file, lidarseg, panoptic, index.label_of_index)


def _with_files(frame: Frame, files: ScanFiles, index: Index, metadata: SceneMetadata) -> Frame:
    label_files = tuple(file for file in (files.lidarseg, files.panoptic) if file is not None)
    return replace(
        frame,
        labelled=bool(label_files),
        scan_file=files.scan,
        label_files=label_files,
        decoding=" ".join(
            filter(None, [metadata.decoding, index.label_decoding if label_files else ""])
        ),
    )


def _boxes(
    rows: SceneRecords, times_s: dict[str, float], instances: dict[str, int]
) -> dict[str, list[Box]]:
    """Boxes by sample, for the samples that have a time."""
    samples, track_of, labels, attributes = rows.annotations
    timed = [at for at, sample in enumerate(samples) if sample in times_s]
    if not timed:
        return {}
    timed.sort(key=lambda at: times_s[samples[at]])
    annotations = [(samples[at], track_of[at], labels[at], attributes[at]) for at in timed]
    values = np.reshape(rows.box_values, (-1, 10))[timed]
    world_from_box, time_s = poses_from(values), np.array([times_s[samples[at]] for at in timed])
    tracks = defaultdict(list)
    for at, row in enumerate(timed):
        tracks[track_of[row]].append(at)
    before, after = np.empty((2, len(annotations)), int)
    for own in tracks.values():
        before[own], after[own] = [own[0], *own[:-1]], [*own[1:], own[-1]]
    shift_m = np.linalg.norm(values[after, :2] - values[before, :2], axis=1)
    fast = shift_m > _MOVING_M_S * (time_s[after] - time_s[before])

    boxes = defaultdict(list)
    for at, (sample, track, label, attribute) in enumerate(annotations):
        stated = ATTRIBUTES.get(attribute or "")
        moving = bool(fast[at]) if stated is None else stated
        instance = instances.get(track, 0)
        boxes[sample].append(
            Box(track, label, world_from_box[at], values[at, 7:], moving, instance, attribute)
        )
    return boxes
