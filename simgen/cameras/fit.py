"""Fitting a block's colours: align the cameras, find dense depth, then train on the pixels."""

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
from simgen.cameras.photo import Photo, Sketch, Warp, neighbours
from simgen.cameras.radiance import STREET_M, CameraRays, Radiance
from simgen.cameras.samples import ColourSamples
from simgen.cameras.snapshot import REACH_M, Snapshot
from simgen.cameras.volume import HAZE_CELL_M, Grids
from simgen.jit import parallel_map
from simgen.log.poses import Trajectory, transform
from simgen.world.nerf.grid import batches, slots_for
from simgen.world.protocol import Quality

_PASSES = {"draft": 0.7, "standard": 3.0, "best": 8.0}
MOST_PIXELS = {"draft": 4e6, "standard": 10e6, "best": 24e6}  # of all of a block's images
_SKETCH_PIXELS = 25_000
_ALIGNMENTS = 2
_SHARPEST_AT_M = 6.0  # the finest cells are as wide as a pixel is at this range
_COLOUR_LEVELS, _COARSEST_M = 8, 6.0
_DENSITY_CELLS_M, _SHEEN_CELLS_M = (3.0, 1.0, 0.35, 0.12), (4.0, 1.0, 0.3)
_TRUSTED, _TRUST = 0.5, 0.1  # the confidence from which a depth counts, and how much it can
_HAZE_SHARES = (0.85, 0.92, 1.0, 1.08, 1.17)  # of a guide's range: there may be haze here
_BELOW_M, _ABOVE_M = 15.0, 60.0
_EGO_HALF_M, _CLEAR_M = np.array([3.0, 2.0, 1.8]), 0.2

SnapshotAt = Callable[[float], Snapshot]


@dataclass(frozen=True, eq=False)
class Fitted:
    radiance: Radiance
    gains: Floats  # (N, 3) each photo's exposure
    recorded_from_true: Floats  # (N, 4, 4) each photo's pose error
    sun: Sun
    paints: dict[str, PhotoPaint]  # by track


def fit_colour(
    photos: Sequence[Photo], snapshot_at: SnapshotAt, quality: Quality, assets: Mapping[str, Floats]
) -> Fitted:
    """`assets` holds the tracks that need a paint, each with its asset's centre."""
    around = neighbours([photo.view for photo in photos])

    def sketched() -> list[Sketch]:
        return list(
            parallel_map(lambda p: Sketch.of(p, snapshot_at(p.view.time_s), _SKETCH_PIXELS), photos)
        )

    recorded_from_true = np.eye(4)
    for _ in progress.counted(range(_ALIGNMENTS), "Aligning cameras", _ALIGNMENTS):
        errors = pose_errors(sketched(), around)
        recorded_from_true = recorded_from_true @ errors
        photos = [
            replace(p, view=replace(p.view, world_from_camera=p.view.world_from_camera @ error))
            for p, error in zip(photos, errors, strict=True)
        ]
    radiance = _untrained(photos, snapshot_at(0.0))
    guides = _guides(sketched(), around, radiance)
    _mark(radiance.grids.hazy, _driven_m(photos, snapshot_at(0.0)) - radiance.corner_m, False)
    swatches = ColourSamples(list(assets))
    gains = _train(radiance, photos, guides, snapshot_at, _PASSES[quality], swatches)
    paints = {track: paint for track in assets if (paint := swatches.paint(track, assets[track]))}
    return Fitted(
        radiance, gains, recorded_from_true, swatches.sun(snapshot_at(0.0), gains), paints
    )


def _untrained(photos: Sequence[Photo], moment: Snapshot) -> Radiance:
    eyes_m = np.array([photo.view.eye_m for photo in photos])
    corner_m = eyes_m.min(axis=0) - (REACH_M, REACH_M, _BELOW_M)
    extent_m = eyes_m.max(axis=0) + np.array([REACH_M, REACH_M, _ABOVE_M]) - corner_m
    finest_m = _SHARPEST_AT_M / max(photo.view.camera.focal_px[0] for photo in photos)
    slots = slots_for(sum(photo.colour[..., 0].size for photo in photos) // 4, 1 << 21)

    def grid(cells_m: Floats | Sequence[float], slots: int, features: int) -> tuple[Floats, Floats]:
        table = np.zeros((len(cells_m), slots, features), np.float32)
        return table, 1 / np.array(cells_m, np.float32)

    grids = Grids(
        np.zeros(np.ceil(extent_m / HAZE_CELL_M).astype(int), bool),
        STREET_M,
        *grid(_DENSITY_CELLS_M, slots, 1),
        *grid(np.geomspace(_COARSEST_M, finest_m, _COLOUR_LEVELS), slots, 3),
        *grid(_SHEEN_CELLS_M, slots // 4, 3),
    )
    return Radiance(grids, corner_m, [actor.track.id for actor in moment.actors])


def _guides(
    sketches: Sequence[Sketch], around: Sequence[Sequence[int]], radiance: Radiance
) -> list[Floats]:
    """(h, w, 2) for each sketch: the dense depth's range, and how much it counts.

    Where it differs from the LiDAR's, `radiance` gets room for haze.
    """

    def warps(number: int) -> list[Warp]:
        return [Warp(sketches[number], sketches[other]) for other in around[number]]

    def guide(number: int) -> Floats:
        sketch, nearness = sketches[number], dense[number]
        sure = depth.confidence(nearness, warps(number), [dense[n] for n in around[number]])
        trust = _TRUST * ((sure - _TRUSTED) / (1 - _TRUSTED)).clip(0) * np.isfinite(sketch.nearness)
        with np.errstate(divide="ignore"):
            range_m = np.linalg.norm(sketch.slopes, axis=-1) / nearness
        added = ((nearness > sketch.nearness) & (trust > 0)).ravel()
        ways_m = sketch.view.directions()[added] * range_m.reshape(-1, 1)[added]
        for share in _HAZE_SHARES:
            _mark(radiance.grids.hazy, sketch.view.eye_m + share * ways_m - radiance.corner_m)
        return np.stack([range_m, trust], axis=-1, dtype=np.float32)

    numbers = range(len(sketches))
    found = parallel_map(lambda n: depth.dense_nearness(sketches[n], warps(n)), numbers)
    dense = list(progress.counted(found, "Completing depth", len(numbers)))
    return list(parallel_map(guide, numbers))


def _driven_m(photos: Sequence[Photo], moment: Snapshot) -> Floats:
    """(N, 3) where the ego or anything else has passed. Haze there would be a false match."""
    views = [photo.view for photo in photos if photo.view.camera.name == photos[0].view.camera.name]
    ego = Trajectory(
        [view.time_s for view in views], np.array([v.world_from_camera for v in views])
    )
    movers = [(a.track.path, a.half_m + _CLEAR_M) for a in moment.actors if a.track.moves]
    points_m = []
    for path, half_m in [(ego, _EGO_HALF_M), *movers]:
        length_m = np.linalg.norm(np.diff(path.poses[:, :3, 3], axis=0), axis=1).sum()
        poses = path.at(np.linspace(path.times_s[0], path.times_s[-1], 2 + int(length_m)))
        steps = (np.linspace(-side, side, 2 + int(2.5 * side / HAZE_CELL_M)) for side in half_m)
        within_m = np.stack(np.meshgrid(*steps), axis=-1).reshape(-1, 1, 3)
        points_m.append(transform(poses, within_m).reshape(-1, 3))
    return np.concatenate(points_m)


def _mark(hazy: Bools, points_m: Floats, value: bool = True) -> None:
    cells = np.floor(points_m / HAZE_CELL_M).astype(int)
    hazy[tuple(cells[((cells >= 0) & (cells < hazy.shape)).all(axis=1)].T)] = value


def _train(
    radiance: Radiance,
    photos: Sequence[Photo],
    guides: Sequence[Floats],
    snapshot_at: SnapshotAt,
    passes: float,
    swatches: ColourSamples,
) -> Floats:
    """Fills the radiance's tables. Returns the photos' exposures."""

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
        swatches.add(number, photo, snapshot_at(photo.view.time_s), seen)
        own, first_box = slice(ends[number] - len(seen.rays), ends[number]), sum(map(len, boxes))
        rays[own], eyes[number] = seen.rays, seen.eye
        rays[own, volume.EYE] = number
        rays[own, volume.BOX] += first_box * (seen.owner >= 0)
        eyes[number, volume.FIRST_BOX :] += first_box
        boxes.append(seen.boxes)
        size_px = photo.view.camera.size_px
        guide = cv2.resize(guides[number], size_px, interpolation=cv2.INTER_NEAREST_EXACT)
        targets[own, :3] = photo.colour.reshape(-1, 3) / np.float32(255)
        targets[own, training.GUIDE :] = guide.reshape(-1, 2)
        targets[own, training.TRUST] *= seen.owner < 0
    trainer = training.Trainer(radiance.grids, eyes, np.concatenate(boxes))
    rng = np.random.default_rng(0)
    with progress.task("Fitting colours", int(passes * len(rays))) as advance:
        for batch, pace in batches(len(rays), passes * len(rays), rng):
            jitter = rng.random(len(batch), np.float32)
            trainer.step(rays.take(batch, axis=0), targets.take(batch, axis=0), jitter, pace)
            advance(len(batch))
    return trainer.gains
