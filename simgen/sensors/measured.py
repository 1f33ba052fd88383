"""A log with the sensor that its clouds show. Every reader of clouds ends here."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from simgen.errors import SimgenError
from simgen.log.formats import ReaderOptions
from simgen.log.guess import Guess
from simgen.log.log import Frame, Log, Scan
from simgen.log.poses import invert
from simgen.sensors.cloud import Cloud
from simgen.sensors.estimate import SensorEstimate
from simgen.sensors.guesses import measured_guesses, stated_guesses
from simgen.sensors.nominal import NominalSensor
from simgen.sensors.sample import FEWEST_POINTS, CloudSample

CloudReader = Callable[[Frame, bool], Cloud]  # takes whether to read labels

DECODING = "sensor=2"  # in cache keys: raise it when the same clouds would give other scans
_POSE_OPTIONS = {"poses", "time_units", "angle_units", "pair_by"}


def overrules_sensor(options: ReaderOptions) -> bool:
    return bool(options.given().keys() - _POSE_OPTIONS)


def with_guesses(log: Log, guesses: tuple[Guess, ...]) -> Log:
    return replace(log, guesses=(*log.guesses, *guesses))


def with_measured_sensor(log: Log, cloud_of: CloudReader, options: ReaderOptions) -> Log:
    """Of the frames that have a loader, a bounded number is read."""
    sample = CloudSample.of(log, lambda frame: cloud_of(frame, False))
    if not sample.picked:
        raise SimgenError(
            f"{sample.frames[0].scan_file or log.name}: this cloud and others hold fewer than "
            f"{FEWEST_POINTS} valid points. Give a whole scan of the LiDAR in each file."
        )
    return _applied(log, cloud_of, SensorEstimate.measure(sample, options), keeps_mount=False)


def with_verified_sensor(
    log: Log, cloud_of: CloudReader, options: ReaderOptions, nominal: NominalSensor
) -> Log:
    """For a format with a sensor of its own. If the clouds are that one's, it adds guesses only."""

    def cloud_or_nothing(frame: Frame) -> Cloud:
        try:
            return cloud_of(frame, False)
        except SimgenError:  # whoever needs a damaged scan will report it
            return Cloud(np.zeros((0, 3)), np.zeros(0))

    sample, rig = CloudSample.of(log, cloud_or_nothing), log.rig
    stated = partial(stated_guesses, rig, nominal.deskewed, nominal.full_intensity)
    if overrules_sensor(options) and not sample.picked:
        return with_measured_sensor(log, cloud_of, options)
    if not sample.picked:
        return with_guesses(log, stated("assumed"))
    verdict = False if overrules_sensor(options) else nominal.judge(sample, rig)
    if verdict:
        return with_guesses(log, stated())
    estimate = SensorEstimate.measure(sample, options)
    if verdict is None and nominal.agrees_with(estimate, sample, rig):
        return with_guesses(log, stated())
    scale = options.full_intensity or nominal.intensity_scale(sample)
    return _applied(log, cloud_of, replace(estimate, full_intensity=scale), nominal.states_mount)


def _applied(log: Log, cloud_of: CloudReader, estimate: SensorEstimate, keeps_mount: bool) -> Log:
    """Boxes, images and cameras stay where they are."""
    cloud_from_lidar = np.eye(4) if estimate.cloud_from_lidar is None else estimate.cloud_from_lidar

    def load(frame: Frame, labels: bool) -> Scan:
        return estimate.scan(cloud_of(frame, labels), frame.time_s)

    def measured(frame: Frame) -> Frame:
        moved = replace(frame, world_from_lidar=frame.world_from_lidar @ cloud_from_lidar)
        if frame.load is None:
            return moved
        decoding = f"{frame.decoding} {DECODING}".strip()
        return replace(moved, load=partial(load, frame), decoding=decoding)

    stated = log.rig.ego_from_lidar @ cloud_from_lidar
    mount = stated if keeps_mount else estimate.rig.ego_from_lidar
    new_from_old = mount @ invert(stated)
    cameras = (
        replace(c, ego_from_camera=new_from_old @ c.ego_from_camera) for c in log.rig.cameras
    )
    rig = replace(
        estimate.rig,
        ego_from_lidar=mount,
        cameras=tuple(cameras),
        mount_stated=keeps_mount and estimate.cloud_from_lidar is None,
    )
    log = replace(log, frames=tuple(map(measured, log.frames)), rig=rig)
    return with_guesses(log, measured_guesses(estimate))
