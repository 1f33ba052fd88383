"""The checks of a scene's content, before any fit or conversion. They read a few scans."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from simgen.arrays import Floats
from simgen.errors import SimgenError
from simgen.log.conventions import METRES_PER, UNIT_NAMES
from simgen.log.formats import Measured
from simgen.log.log import Frame, Log
from simgen.progress import logger
from simgen.recipe.loading import DEMO
from simgen.recipe.source import SourceSpec
from simgen.sources.box_check import check_boxes
from simgen.sources.dataset import FOLDER, Dataset
from simgen.sources.finding import Finding
from simgen.sources.point_check import float32_step_m, frame_in_the_world, likely_unit
from simgen.sources.pose_check import check_estimated_poses, check_poses, check_speed
from simgen.sources.scan_pairs import PointsOf, ScanPair, measure_pairs
from simgen.sources.selection import Selection


class CheckError(SimgenError):
    """A scene would be misread. It stops the whole job, as the other scenes may share its fault."""


@dataclass(frozen=True, eq=False)
class Verdict:
    pairs: Sequence[ScanPair]
    finding: Finding | None

    @property
    def agreement(self) -> float | None:
        """The share of odometry's agreement that the poses reach. None if no scans overlap."""
        pairs = [pair for pair in self.pairs if pair.registered or self.finding]
        return float(np.mean([pair.ratio for pair in pairs])) if pairs else None


def check_scene(
    selection: Selection, *, quick: bool = False, as_options: bool = False
) -> list[str]:
    """Raises at the first fault, unless the source says `skip_checks`. Returns what to warn of."""
    if selection.dataset.format == DEMO:  # it is exact
        return []
    quick = quick and selection.dataset.estimates_poses(selection.listed.name)
    finding, warnings = examine(selection, with_poses=not quick).finding, []
    if finding:
        message = (
            f"{selection.dataset.path}, scene {selection.listed.name}: {finding.text(as_options)}"
        )
        if not selection.dataset.keys.skip_checks:
            key = "--set skip_checks=true" if as_options else "`skip_checks: true`"
            kind = CheckError if finding.stops_job else SimgenError
            raise kind(f"{message} To go on regardless, add {key}.")
        warnings.append(message)
    guesses = (selection.listed if quick else selection.log).guesses
    return warnings + [guess.warning for guess in guesses if guess.warning]


def warn_once(warnings: Iterable[str]) -> None:
    """The scenes of one dataset mostly have the same."""
    for warning in dict.fromkeys(warnings):
        logger.warning("%s", warning)


def examine(selection: Selection, with_poses: bool = True) -> Verdict:
    """Each check rests on those before it, so the first fault ends them."""
    dataset, frames = selection.dataset, _scanned(selection.listed)

    @cache
    def stored_points(frame: Frame) -> Floats:
        return frame.scan(labels=False).points_m

    unit = likely_unit(stored_points(frames[-1]))

    def points_of(frame: Frame) -> Floats:
        return METRES_PER[unit] * stored_points(frame)

    if not dataset.keys.coordinates and (frame := frame_in_the_world(frames, points_of)):
        verdict = Verdict((), _in_the_world(dataset, selection.listed, frame))
    elif dataset.keys.coordinates == "world" and (step_m := float32_step_m(frames[-1], points_of)):
        cause = (
            f"Its points have lost digits: as float32, these coordinates are {step_m:g} m apart."
        )
        verdict = Verdict(
            (), Finding(cause, "Save them again as float64, or in the LiDAR's frame.")
        )
    elif not dataset.estimates_poses(selection.listed.name):
        verdict = _given_poses(dataset, selection.listed, points_of)
    elif unit == "m" and with_poses:
        pairs = measure_pairs(_scanned(selection.posed), points_of)
        verdict = Verdict(pairs, check_estimated_poses(pairs))
    else:
        verdict = Verdict((), None)
    if unit != "m":
        return replace(verdict, finding=_in_other_units(dataset, unit, verdict.finding))
    if with_poses and (verdict.finding is None or verdict.pairs):
        # Slices of a revolution agree under no poses, so their refusal comes before the poses'
        # finding. That of merged LiDARs comes after it: wrong poses make one look like several.
        guesses = [
            g for g in selection.log.guesses if g.key != "other_lidars" or not verdict.finding
        ]
        if refusals := [guess.refusal for guess in guesses if guess.refusal]:
            return replace(verdict, finding=Finding(" ".join(refusals)))
    if verdict.finding is None and with_poses:
        lidar_up = selection.log.rig.ego_from_lidar[2, :3]
        finding = check_boxes(selection.listed, dataset.format, dataset.keys, lidar_up)
        return replace(verdict, finding=finding)
    return verdict


def _scanned(log: Log) -> list[Frame]:
    return [frame for frame in log.frames if frame.load]


def _given_poses(dataset: Dataset, log: Log, points_of: PointsOf) -> Verdict:
    def as_stored() -> Log:
        plain = replace(dataset, keys=SourceSpec(path=dataset.path))
        return plain.listed(log.name, whole=bool(dataset.keys.holdout))

    pairs = measure_pairs(_scanned(log), points_of)
    finding = check_poses(pairs, as_stored, dataset.format, dataset.keys)
    if not (finding or any(pair.registered for pair in pairs)):
        finding = check_speed(_scanned(log))
    return Verdict(pairs, finding)


def _in_other_units(dataset: Dataset, unit: str, further: Finding | None) -> Finding:
    """With the further fault that shows once the points are scaled, so that one try mends both."""
    if unit == "km":  # hardly anyone's unit, so the scans may be normalised or damaged
        cause = "Its scans hold almost no points beyond a metre."
        remedy = "Check that they are whole scans in metres, or give their unit in `point_units`."
        return Finding(cause, remedy, stops_job=False)
    cause = f"Its scans are too large for metres: the points seem to be in {UNIT_NAMES[unit]}."
    if not isinstance(dataset.source, Measured):
        return Finding(cause, "Save them in metres, as the format asks.")
    if dataset.keys.point_units not in (None, "m"):
        return Finding(
            f"With `point_units: {dataset.keys.point_units}`, its scans have no LiDAR's size.",
            "Correct or remove that key.",
        )
    if further is None:
        return Finding(cause, keys={"point_units": unit})
    return Finding(
        f"{cause} {further.cause}", further.otherwise, {"point_units": unit} | further.keys
    )


def _in_the_world(dataset: Dataset, log: Log, frame: Frame) -> Finding:
    cause = (
        f"The points of frame {frame.number} do not lie round the sensor: they seem to be in world "
        "coordinates already."
    )
    if not isinstance(dataset.source, Measured):
        return Finding(cause, "Save them in the LiDAR's frame, as the format asks.")
    otherwise = "If they are not, give it `coordinates: lidar`."
    positions_m = np.array([frame.world_from_lidar[:3, 3] for frame in log.frames])
    if dataset.estimates_poses(log.name) or not np.ptp(positions_m, axis=0).any():
        otherwise = f"That needs the poses at which they were taken, in a pose file. {otherwise}"
    format: dict[str, object] = {} if dataset.format == FOLDER else {"format": dataset.format}
    return Finding(cause, otherwise, {"coordinates": "world", **format})
