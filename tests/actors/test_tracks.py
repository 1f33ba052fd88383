from dataclasses import replace

import numpy as np
from streets import CAR, CAR_M, RIG, drive

from simgen.actors.align import align_views
from simgen.actors.track import tracks_of
from simgen.assets.bank import make_asset
from simgen.assets.procedural import procedural_assets
from simgen.log.log import Box, Frame, Log
from simgen.log.poses import Trajectory, pose, transform
from simgen.log.taxonomy import NUSCENES
from simgen.world.nerf.backend import NerfBackend
from simgen.world.protocol import FitSettings, Observations

ASSET = procedural_assets("car")[0]


def log_with(boxes_at):
    path = drive(5.0)
    frames = (Frame(n, n / 2, path.at(n / 2), None, boxes=boxes_at(n)) for n in range(8))
    return Log("boxes", tuple(frames), RIG, NUSCENES)


def box(name, x_m, y_m):
    return Box(name, CAR, pose((x_m, y_m, 0.75)), CAR_M)


def views_from(eyes_m, rng):
    for eye_m in eyes_m:
        beams_m = rng.uniform(-0.55, 0.55, (3000, 3)) * ASSET.size_m - eye_m
        directions = (beams_m / np.linalg.norm(beams_m, axis=1, keepdims=True)).astype(np.float32)
        origins_m = np.tile(np.float32(eye_m), (3000, 1))
        hits = ASSET.world.cast(origins_m, directions, 50.0)
        met, range_m = np.isfinite(hits.range_m), np.minimum(hits.range_m, 30)
        yield Observations(
            origins_m,
            directions,
            range_m,
            met,
            hits.incidence,
            met | True,
            hits.intensity,
            hits.label,
        )


def test_boxes_move_with_their_frames_correction():
    log = log_with(lambda n: (box("a", 40 + 4 * n, 0),))
    path = log.trajectory()
    lifted = Trajectory(path.times_s, pose(np.outer(path.times_s, [0, 0, 1])) @ path.poses)
    (car,) = tracks_of(log, lifted)
    np.testing.assert_allclose(car.path.poses[:, 2, 3], 0.75 + path.times_s, atol=1e-9)
    # Straight ahead is a quarter of the way through a turn that ends at the frame's time.
    np.testing.assert_allclose(car.path.times_s, path.times_s - 0.0375, atol=1e-9)


def test_a_standing_car_outlasts_its_boxes_unless_the_ego_drives_through_it():
    log = log_with(lambda n: (box("parked", 15, 4), box("waiting", 15, 0)) if n < 2 else ())
    kerbside, waiting = tracks_of(log, log.trajectory())
    assert kerbside.stands and kerbside.present(np.array(3.0))
    assert waiting.stands and not waiting.present(np.array(3.0))


def test_alignment_undoes_the_jitter_of_boxes():
    rng = np.random.default_rng(0)
    jitter_m = rng.normal(0, 0.1, (9, 3)) * [1, 1, 0]
    jitter_m -= jitter_m.mean(axis=0)
    views = views_from([(8 + n, 6, 1.5) for n in range(9)], rng)
    views_m = [view.ends_m[view.hit] + off_m for view, off_m in zip(views, jitter_m, strict=True)]
    np.testing.assert_allclose(align_views(views_m)[:, :3, 3], -jitter_m, atol=0.035)


def asset_from(eyes_m):
    seen = Observations.join(list(views_from(eyes_m, np.random.default_rng(0))))
    seen = replace(seen, incidence=np.full(len(seen), np.nan, np.float32))
    return make_asset(
        "car", "car", ASSET.size_m, seen, NerfBackend(), FitSettings(0.09, "draft", 0)
    )


def test_a_car_seen_from_its_left_gets_a_right_side():
    asset = asset_from([(x_m, 5, 1.0) for x_m in (-12, -6, 0, 6, 12)])
    origins_m = transform(pose((0, -5, -0.2)), np.outer(np.linspace(-1, 1, 9), [1, 0, 0]))
    rays = origins_m.astype(np.float32), np.tile(np.float32([0, 1, 0]), (9, 1)), 20.0
    np.testing.assert_allclose(
        asset.world.cast(*rays).range_m, ASSET.world.cast(*rays).range_m, atol=0.1
    )


def test_a_car_seen_only_from_behind_is_no_asset():
    assert asset_from([(-x_m, 0, 0.2) for x_m in (8, 10, 12)]) is None
