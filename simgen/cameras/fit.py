"""Fitting a block's colours: align the cameras, complete the depth, then train on the pixels."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np

from simgen import progress
from simgen.arrays import Bools, Floats, Ints
from simgen.assets.paint import PhotoPaint
from simgen.cameras import depth, training, volume
from simgen.cameras.align import pose_errors
from simgen.cameras.light import Sun
from simgen.cameras.photo import Photo, Thumbnail, Warp, neighbours
from simgen.cameras.radiance import BACKGROUND_M, CameraRays, Radiance
from simgen.cameras.samples import ColourSamples
from simgen.cameras.snapshot import FAR_M, Snapshot
from simgen.cameras.volume import OCCUPANCY_CELL_M, Grids
from simgen.jit import parallel_map
from simgen.log.poses import Trajectory, transform
from simgen.world.nerf.grid import batches, slots_for
from simgen.world.protocol import Quality

_PASSES = {"draft": 0.7, "standard": 3.0, "best": 8.0}
MOST_PIXELS = {"draft": 4e6, "standard": 10e6, "best": 24e6}  # of all of a block's images
_THUMBNAIL_PIXELS = 25_000
_ALIGNMENTS = 2
_SHARPEST_AT_M = 6.0  # the finest cells are as wide as a pixel is at this range
_COLOUR_LEVELS, _COARSEST_M = 8, 6.0
_DENSITY_CELLS_M, _VIEW_COLOUR_CELLS_M = (3.0, 1.0, 0.35, 0.12), (4.0, 1.0, 0.3)
# The confidence from which a depth counts, and how much it can.
_MIN_CONFIDENCE, _PRIOR_WEIGHT = 0.5, 0.1
_OCCUPIED_SHARES = (0.85, 0.92, 1.0, 1.08, 1.17)  # of a prior's range: marked as occupied
_BELOW_M, _ABOVE_M = 15.0, 60.0
_EGO_HALF_M, _CLEAR_M = np.array([3.0, 2.0, 1.8]), 0.2

SnapshotAt = Callable[[float], Snapshot]


@dataclass(frozen=True, eq=False)
class ColourFit:
    radiance: Radiance
    gains: Floats  # (N, 3) each photo's exposure
    recorded_from_true: Floats  # (N, 4, 4) each photo's pose error
    sun: Sun
    paints: dict[str, PhotoPaint]  # by track


def fit_colour(
    photos: Sequence[Photo], snapshot_at: SnapshotAt, quality: Quality, assets: Mapping[str, Floats]
) -> ColourFit:
    """`assets` holds the tracks that need a paint, each with its asset's centre."""
    around = neighbours([photo.view for photo in photos])

    def make_thumbnails() -> list[Thumbnail]:
        return list(
            parallel_map(
                lambda p: Thumbnail.of(p, snapshot_at(p.view.time_s), _THUMBNAIL_PIXELS), photos
            )
        )

    recorded_from_true = np.eye(4)
    for _ in progress.counted(range(_ALIGNMENTS), "Aligning cameras", _ALIGNMENTS):
        errors = pose_errors(make_thumbnails(), around)
        recorded_from_true = recorded_from_true @ errors
        photos = [
            replace(p, view=replace(p.view, world_from_camera=p.view.world_from_camera @ error))
            for p, error in zip(photos, errors, strict=True)
        ]
    radiance = _untrained(photos, snapshot_at(0.0))
    priors = _depth_priors(make_thumbnails(), around, radiance)
    _mark(radiance.grids.occupancy, _driven_m(photos, snapshot_at(0.0)) - radiance.corner_m, False)
    colour_samples = ColourSamples(list(assets))
    gains = _train(radiance, photos, priors, snapshot_at, _PASSES[quality], colour_samples)
    paints = {
        track: paint for track in assets if (paint := colour_samples.paint(track, assets[track]))
    }
    return ColourFit(
        radiance, gains, recorded_from_true, colour_samples.sun(snapshot_at(0.0), gains), paints
    )


def _untrained(photos: Sequence[Photo], snapshot: Snapshot) -> Radiance:
    eyes_m = np.array([photo.view.eye_m for photo in photos])
    corner_m = eyes_m.min(axis=0) - (FAR_M, FAR_M, _BELOW_M)
    extent_m = eyes_m.max(axis=0) + np.array([FAR_M, FAR_M, _ABOVE_M]) - corner_m
    finest_m = _SHARPEST_AT_M / max(photo.view.camera.focal_px[0] for photo in photos)
    slots = slots_for(sum(photo.colour[..., 0].size for photo in photos) // 4, 1 << 21)

    def grid(cells_m: Floats | Sequence[float], slots: int, features: int) -> tuple[Floats, Floats]:
        table = np.zeros((len(cells_m), slots, features), np.float32)
        return table, 1 / np.array(cells_m, np.float32)

    grids = Grids(
        np.zeros(np.ceil(extent_m / OCCUPANCY_CELL_M).astype(int), bool),
        BACKGROUND_M,
        *grid(_DENSITY_CELLS_M, slots, 1),
        *grid(np.geomspace(_COARSEST_M, finest_m, _COLOUR_LEVELS), slots, 3),
        *grid(_VIEW_COLOUR_CELLS_M, slots // 4, 3),
    )
    return Radiance(grids, corner_m, [actor.track.id for actor in snapshot.actors])


def _depth_priors(
    thumbnails: Sequence[Thumbnail], around: Sequence[Sequence[int]], radiance: Radiance
) -> list[Floats]:
    """(h, w, 2) for each thumbnail: the completed depth's range, and its loss weight.

    Where it differs from the LiDAR's, the occupancy grid of `radiance` is marked.
    """

    def warps(number: int) -> list[Warp]:
        return [Warp(thumbnails[number], thumbnails[other]) for other in around[number]]

    def prior(number: int) -> Floats:
        thumbnail, inverse_depth = thumbnails[number], dense[number]
        confidence = depth.confidence(
            inverse_depth, warps(number), [dense[n] for n in around[number]]
        )
        weight = (
            _PRIOR_WEIGHT
            * ((confidence - _MIN_CONFIDENCE) / (1 - _MIN_CONFIDENCE)).clip(0)
            * np.isfinite(thumbnail.inverse_depth)
        )
        with np.errstate(divide="ignore"):
            range_m = np.linalg.norm(thumbnail.slopes, axis=-1) / inverse_depth
        added = ((inverse_depth > thumbnail.inverse_depth) & (weight > 0)).ravel()
        offsets_m = thumbnail.view.directions()[added] * range_m.reshape(-1, 1)[added]
        for share in _OCCUPIED_SHARES:
            _mark(
                radiance.grids.occupancy,
                thumbnail.view.eye_m + share * offsets_m - radiance.corner_m,
            )
        return np.stack([range_m, weight], axis=-1, dtype=np.float32)

    numbers = range(len(thumbnails))
    found = parallel_map(lambda n: depth.complete_depth(thumbnails[n], warps(n)), numbers)
    dense = list(progress.counted(found, "Completing depth", len(numbers)))
    return list(parallel_map(prior, numbers))


def _driven_m(photos: Sequence[Photo], snapshot: Snapshot) -> Floats:
    """(N, 3) where the ego or anything else has passed. Density there would be a floater."""
    views = [photo.view for photo in photos if photo.view.camera.name == photos[0].view.camera.name]
    ego = Trajectory(
        [view.time_s for view in views], np.array([v.world_from_camera for v in views])
    )
    movers = [(a.track.path, a.half_m + _CLEAR_M) for a in snapshot.actors if a.track.moves]
    points_m = []
    for path, half_m in [(ego, _EGO_HALF_M), *movers]:
        length_m = np.linalg.norm(np.diff(path.poses[:, :3, 3], axis=0), axis=1).sum()
        poses = path.at(np.linspace(path.times_s[0], path.times_s[-1], 2 + int(length_m)))
        steps = (
            np.linspace(-side, side, 2 + int(2.5 * side / OCCUPANCY_CELL_M)) for side in half_m
        )
        within_m = np.stack(np.meshgrid(*steps), axis=-1).reshape(-1, 1, 3)
        points_m.append(transform(poses, within_m).reshape(-1, 3))
    return np.concatenate(points_m)


def _mark(occupancy: Bools, points_m: Floats, value: bool = True) -> None:
    cells = np.floor(points_m / OCCUPANCY_CELL_M).astype(int)
    occupancy[tuple(cells[((cells >= 0) & (cells < occupancy.shape)).all(axis=1)].T)] = value


def _train(
    radiance: Radiance,
    photos: Sequence[Photo],
    priors: Sequence[Floats],
    snapshot_at: SnapshotAt,
    passes: float,
    colour_samples: ColourSamples,
) -> Floats:
    """Trains the hash grids. Returns the photos' exposures."""

    def cast(photo: Photo) -> CameraRays:
        view = photo.view
        pixel_rad = 1 / view.camera.focal_px[0]
        return radiance.rays(snapshot_at(view.time_s), view.eye_m, view.directions(), pixel_rad)

    ends: Ints = np.cumsum([photo.colour[..., 0].size for photo in photos])
    rays, targets = (np.empty((ends[-1], n), np.float32) for n in (volume.RAY_COLUMNS, 5))
    eyes = np.empty((len(photos), 5), np.float32)
    boxes: list[Floats] = []
    all_seen = progress.counted(parallel_map(cast, photos), "Casting pixels", len(photos))
    for number, (photo, seen) in enumerate(zip(photos, all_seen, strict=True)):
        colour_samples.add(number, photo, snapshot_at(photo.view.time_s), seen)
        own, first_box = slice(ends[number] - len(seen.rays), ends[number]), sum(map(len, boxes))
        rays[own], eyes[number] = seen.rays, seen.eye
        rays[own, volume.EYE] = number
        rays[own, volume.BOX] += first_box * (seen.owner >= 0)
        eyes[number, volume.FIRST_BOX :] += first_box
        boxes.append(seen.boxes)
        size_px = photo.view.camera.size_px
        prior = cv2.resize(priors[number], size_px, interpolation=cv2.INTER_NEAREST_EXACT)
        targets[own, :3] = photo.colour.reshape(-1, 3) / np.float32(255)
        targets[own, training.PRIOR_RANGE :] = prior.reshape(-1, 2)
        targets[own, training.PRIOR_WEIGHT] *= seen.owner < 0
    trainer = training.Trainer(radiance.grids, eyes, np.concatenate(boxes))
    rng = np.random.default_rng(0)
    with progress.task("Fitting colours", int(passes * len(rays))) as advance:
        for batch, lr_scale in batches(len(rays), passes * len(rays), rng):
            jitter = rng.random(len(batch), np.float32)
            trainer.step(rays.take(batch, axis=0), targets.take(batch, axis=0), jitter, lr_scale)
            advance(len(batch))
    return trainer.gains
