"""Scoring a `holdout` run against the real frames that it never read."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from simgen import progress
from simgen.arrays import Floats, Ints
from simgen.cameras.photo import resized
from simgen.errors import SimgenError
from simgen.evaluate import table
from simgen.evaluate.close_ups import CloseUp
from simgen.evaluate.fidelity import score_images, score_scans
from simgen.evaluate.labels import Confusion
from simgen.evaluate.projection import NEAREST_M, Projection, off_vehicle
from simgen.evaluate.realism import Realism
from simgen.files import read_text
from simgen.log.camera import Shot
from simgen.log.log import Frame, Log, Scan
from simgen.log.poses import invert
from simgen.log.taxonomy import Taxonomy
from simgen.progress import logger
from simgen.recipe.sensor import Mount
from simgen.recipe.source import SourceSpec
from simgen.sources.dataset import Dataset
from simgen.sources.selection import select
from simgen.sources.splits import withheld
from simgen.storage.clip_entry import leak_warning, leaks_through_sweeps
from simgen.storage.manifest import Manifest, read_manifest
from simgen.storage.output import MANIFEST, rewrite

Scores = dict[str, Any]


def score_dataset(root: Path) -> Scores:
    """`generated` and `nearest` hold figures by name: means over frames, None if undefined."""
    return compare_dataset(root)[0]


def compare_dataset(root: Path) -> tuple[Scores, list[CloseUp]]:
    """The figures of `score_dataset`, and pictures for the report."""
    manifest = read_manifest(root)
    try:
        _check_comparable(root, manifest)
        dataset = Dataset.open(root, manifest["dataset_format"])
        clips = [_Clip.open(dataset, entry, manifest["recipe"]) for entry in manifest["clips"]]
    except (LookupError, TypeError, ValueError) as error:
        raise SimgenError(
            f"{root / MANIFEST}: is damaged ({type(error).__name__}). Restore it, or make the "
            "dataset again."
        ) from error
    generated, nearest, projections = _Tally(), _Tally(), {}
    frames = sum(len(clip.held_out) for clip in clips)
    realism = Realism(frames)
    with progress.task("Scoring frames", frames) as advance:
        for clip in clips:
            projection = projections[clip.made.name] = clip.projection()
            own = clip.source.taxonomy
            for frame, made in zip(clip.held_out, clip.made.keyframes, strict=True):
                real, ours = frame.scan(), made.scan()
                generated.add(real, ours, projection, (own, clip.made.taxonomy))
                neighbour, other, real_from_other = clip.nearest(frame)
                nearest.add(real, other, projection, (own, own), real_from_other)
                realism.add(
                    (clip.source, clip.made), frame.number, (real, ours), (neighbour, other)
                )
                for wanted, rendered, copied in clip.images(frame, made):
                    generated.images.append(score_images(wanted, rendered))
                    nearest.images.extend(score_images(wanted, image) for image in copied)
                advance(1)
    scores = {
        "dataset": str(root),
        "frames": frames,
        "generated": generated.figures(),
        "nearest": nearest.figures(),
        "range_images": {name: asdict(projection) for name, projection in projections.items()},
        "realism": realism.figures(),
    }
    return scores, realism.close_ups


def add_to_report(root: Path, scores: Scores, close_ups: Sequence[CloseUp] = ()) -> Path | None:
    """The report that now shows the figures. A converted dataset has none."""
    report = root / "report.html"
    if not report.is_file():
        return None
    try:
        rewrite(report, table.in_report(read_text(report), scores, close_ups))
    except OSError as error:
        logger.warning("%s: cannot be written (%s), and stays as it was.", report, error.strerror)
        return None
    except SimgenError as error:
        logger.warning("%s stays as it was. %s", report, error)
        return None
    return report


@dataclass(frozen=True, eq=False)
class _Clip:
    made: Log
    source: Log
    held_out: list[Frame]  # the real frame for each made one
    read: list[Frame]  # the frames whose scans the run read
    labels_read: set[int]

    @classmethod
    def open(cls, dataset: Dataset, entry: dict[str, Any], recipe: dict[str, Any]) -> "_Clip":
        made = dataset.checked(dataset.source.read(dataset.named([entry["name"]])[0]))
        if (found := sum(f.load is not None for f in made.keyframes)) != entry["frames"]:
            raise SimgenError(
                f"{dataset.path}: {made.name} has {found} scans, but the run wrote "
                f"{entry['frames']}. Restore them, or make the dataset again."
            )
        source = _source_log(entry, recipe)
        frames = {frame.number: frame for frame in source.keyframes if frame.load}
        if absent := set(entry["source_frames"] + entry["scans_read"]) - set(frames):
            raise SimgenError(
                f"{entry['source']}: has no scan of frame {min(absent)} of {source.name}, which "
                "the comparison needs. Put it back."
            )
        held_out, read = ([frames[n] for n in entry[k]] for k in ("source_frames", "scans_read"))
        if entry["sweeps_read"]:  # the baseline gets all that the fit read
            hidden = withheld(
                source.frames, () if leaks_through_sweeps(entry) else entry["held_out"]
            )
            read += [f for f in source.frames if f.load and not f.keyframe and f not in hidden]
        return cls(made, source, held_out, read, set(entry["labels_read"]))

    def projection(self) -> Projection:
        scans = [f.scan(labels=False) for f in self.held_out[:: 1 + len(self.held_out) // 8]]
        if not any(len(off_vehicle(scan)) for scan in scans):
            raise SimgenError(
                f"{self.held_out[0].scan_file or self.source.name}: has no points beyond "
                f"{NEAREST_M} m to compare with. Choose other frames for `holdout`."
            )
        return Projection.for_sensor(self.source.rig, scans)

    def nearest(self, frame: Frame) -> tuple[Frame, Scan, Floats]:
        """The nearest frame, its scan as the run could read it, and its pose in this frame."""
        poses = invert(frame.world_from_lidar) @ np.array([f.world_from_lidar for f in self.read])
        at = int(np.linalg.norm(poses[:, :3, 3], axis=1).argmin())
        nearest = self.read[at]
        labels = nearest.keyframe and nearest.number in self.labels_read
        return nearest, nearest.scan(labels), poses[at]

    def images(self, frame: Frame, made: Frame) -> Iterator[tuple[Ints, Ints, list[Ints]]]:
        """For each of the log's cameras: the real image, ours, and the nearest that was read."""
        cameras = {c.name: c for c in self.made.rig.cameras if c.is_among(self.source.rig.cameras)}
        real = {shot.camera: shot for shot in frame.shots if shot.camera in cameras}
        for shot in (shot for shot in made.shots if shot.camera in real):
            others = [s for f in self.read for s in f.shots if s.camera == shot.camera]
            others.sort(key=lambda other: abs(other.time_s - frame.time_s))
            wanted, rendered = _colour(real[shot.camera]), _colour(shot)
            if wanted is not None and rendered is not None:
                copies = (colour for colour in map(_colour, others) if colour is not None)
                yield (
                    wanted,
                    rendered,
                    [resized(c, cameras[shot.camera]) for c in islice(copies, 1)],
                )


@dataclass(frozen=True, eq=False)
class _Tally:
    frames: list[dict[str, float]] = field(default_factory=list)
    images: list[dict[str, float]] = field(default_factory=list)
    labels: Confusion = field(default_factory=Confusion)

    def add(
        self,
        real: Scan,
        made: Scan,
        projection: Projection,
        taxonomies: tuple[Taxonomy, Taxonomy],
        real_from_made: Floats | None = None,
    ) -> None:
        self.frames.append(score_scans(real, made, projection, real_from_made))
        self.labels.add(real, made, taxonomies, real_from_made)

    def figures(self) -> dict[str, float | None]:
        figures = _means(self.frames) | self.labels.figures() | _means(self.images)
        return {name: None if math.isnan(value) else value for name, value in figures.items()}


def _means(rows: list[dict[str, float]]) -> dict[str, float]:
    return {name: float(np.mean([row[name] for row in rows])) for row in rows[:1] for name in row}


def _colour(shot: Shot) -> Ints | None:
    try:
        return shot.load().colour if shot.load else None
    except SimgenError as error:
        logger.warning("%s This image is not scored.", error)
        return None


def _source_log(entry: dict[str, Any], recipe: dict[str, Any]) -> Log:
    """The clip's scene, opened as the recipe opened it but with nothing held back."""
    numbers = entry["source_frames"] + entry["scans_read"]
    keys = {source["path"]: source for source in recipe["sources"]}[entry["source"]] | {
        "format": entry["source_format"],
        "scenes": [entry["source_scene"]],
        "frames": {"first": min(numbers), "last": max(numbers)},
        "holdout": [],
        "labelled": 1.0,
        "image_labels": None,
    }
    wanted = SourceSpec.model_validate(keys)
    if entry["source_format"] != "demo" and not wanted.path.exists():
        raise SimgenError(
            f"{wanted.path}: the run's source is gone, and its held-out scans are needed. Put it "
            "back, or link to it from there."
        )
    return select(wanted)[0].log


def _check_comparable(root: Path, manifest: Manifest) -> None:
    recipe = manifest["recipe"]
    if recipe is None or recipe["poses"]["mode"] != "holdout":
        cause = f"was made with `poses.mode: {recipe['poses']['mode']}`" if recipe else "is no run"
        raise SimgenError(
            f"{root}: {cause}, so its frames have no unseen real ones to be compared with. Run a "
            "recipe with `poses.mode: holdout`, and with frames in its sources' `holdout`."
        )
    if Mount.model_validate(recipe["sensor"]["mount"]) != Mount():
        raise SimgenError(
            f"{root}: its sensor is not where the real one was. Run the recipe again without "
            "`sensor.mount`."
        )
    if any(map(leaks_through_sweeps, manifest["clips"])):
        logger.warning("%s", leak_warning(root))
    if recipe["sensor"]["lidar"] != "source":
        logger.warning("`sensor.lidar` is not `source`: the figures count that as error.")
    if any(recipe["objects"].values()):
        logger.warning("`objects` changes the scene: the figures count that as error.")
