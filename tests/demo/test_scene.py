from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from simgen.demo.scene import EGO_FROM_LIDAR, SyntheticScene
from simgen.demo.source import LIDAR, scene_of
from simgen.log.poses import Trajectory, invert, pose, transform
from simgen.log.taxonomy import NUSCENES

OUTLINE = np.array([(x, y, 0) for x in np.linspace(-0.5, 0.5, 25) for y in (-0.5, 0, 0.5)])


@pytest.fixture
def synthetic():
    return scene_of("street-0")


def in_world_m(scan, path, time_s):
    return transform(path.at(time_s), scan.points_m)


@pytest.mark.parametrize("bend_rad", [0.0, 0.4])
def test_the_ground_is_level_and_whole_for_a_tilted_sensor_off_the_path(bend_rad):
    synthetic = SyntheticScene(3, bend_rad=bend_rad)
    mount = pose((0, 3.5, 2.2), yaw_rad=0.5, pitch_rad=0.05)
    path = Trajectory(synthetic.ego.times_s, synthetic.ego.poses @ mount)
    for time_s in (0.0, 5.0, 7.0, 14.5):
        scan = synthetic.scan(replace(LIDAR, ego_mask=None), path, time_s, None)
        z_m = in_world_m(scan, path, time_s)[:, 2]
        assert z_m.min() > -1e-3
        assert z_m[NUSCENES.is_kind(scan.label, "road")].max() < 3e-3
        assert z_m[NUSCENES.is_kind(scan.label, "sidewalk")].max() == pytest.approx(0.14, abs=1e-3)
        assert (np.bincount(scan.ring)[:18] == LIDAR.columns).all()


def test_points_lie_on_their_rays(synthetic):
    scan = synthetic.scan(LIDAR, synthetic.lidar_path, 3.0, None)
    x_m, y_m, z_m = transform(
        invert(synthetic.lidar_path.motion(3.0, scan.offset_s)), scan.points_m
    ).T
    column = LIDAR.column_of(np.arctan2(y_m, x_m))
    np.testing.assert_allclose(LIDAR.offset_s[column], scan.offset_s, atol=1e-7)
    elevation_rad = np.arctan2(z_m, np.hypot(x_m, y_m))
    np.testing.assert_allclose(elevation_rad, LIDAR.elevation_rad[scan.ring], atol=1e-4)
    assert not LIDAR.blocked[scan.ring, column].any()


def test_boxes_hold_their_points_and_movers_are_drawn_at_each_columns_time(synthetic):
    for time_s in np.arange(0, 15, 0.5):
        scan = synthetic.scan(LIDAR, synthetic.lidar_path, time_s, None)
        points_m, boxes = in_world_m(scan, synthetic.lidar_path, time_s), synthetic.boxes(time_s)
        assert (
            NUSCENES.is_kind(scan.label, "car", "truck", "bus", "pedestrian") == (scan.instance > 0)
        ).all()
        for instance in np.unique(scan.instance)[1:]:
            box, actor, own = (
                boxes[instance - 1],
                synthetic.actors[instance - 1],
                scan.instance == instance,
            )
            assert box.instance == instance and (scan.label[own] == box.label).all()
            assert box.contains(points_m[own], 1e-4).all()
            world_from_box = actor.pose(synthetic.layout, time_s + scan.offset_s[own].astype(float))
            local_m = transform(invert(world_from_box), points_m[own])
            assert (np.abs(local_m) < actor.size_m / 2 + 1e-3).all()


def test_noise_is_a_centimetre_and_a_half_and_drop_follows_the_material(synthetic):
    exact = synthetic.scan(LIDAR, synthetic.lidar_path, 2.0, None)
    noisy = synthetic.scan(LIDAR, synthetic.lidar_path, 2.0, np.random.default_rng(0))
    pixels = [scan.ring + 1j * scan.offset_s for scan in (exact, noisy)]
    kept = np.isin(*pixels)
    error_m = np.linalg.norm(exact.points_m[kept] - noisy.points_m, axis=1)
    assert np.sqrt(np.mean(error_m**2)) == pytest.approx(0.015, rel=0.05)
    near = np.linalg.norm(exact.points_m, axis=1) < 15
    road, car = (kept[near & NUSCENES.is_kind(exact.label, k)].mean() for k in ("road", "car"))
    assert road > 0.97 and 0.4 < car < 0.9


@settings(max_examples=12)
@given(st.integers(0, 2**32), st.sampled_from([0.15, 0.4]), st.floats(0, 15))
def test_nothing_collides_even_with_an_ego_moved_sideways(seed, bend_rad, time_s):
    synthetic = SyntheticScene(seed, bend_rad=bend_rad)
    boxes = synthetic.boxes(time_s)
    outlines_m = np.array([transform(box.world_from_box, OUTLINE * box.size_m) for box in boxes])
    egos_m = [
        transform(synthetic.ego.at(time_s) @ pose((1.4, left_m, 0.8)), OUTLINE * (4.8, 2, 0))
        for left_m in (-1.6, 0, 1.6, 3.5)
    ]
    for index, box in enumerate(boxes):
        others_m = np.concatenate([np.delete(outlines_m, index, axis=0), egos_m])
        others_m[..., 2] = box.world_from_box[2, 3]
        assert not box.contains(others_m).any()


def test_traffic_keeps_right_and_faces_where_it_goes(synthetic):
    assert {actor.kind for actor in synthetic.actors} == {"car", "truck", "bus", "pedestrian"}
    for actor in synthetic.actors:
        now, later = actor.pose(synthetic.layout, [0.0, 0.1])
        if actor.speed_m_s:
            assert (invert(now) @ later)[0, 3] == pytest.approx(abs(actor.speed_m_s) / 10, rel=0.1)
            assert actor.kind == "pedestrian" or actor.left_m * actor.speed_m_s < 0
    np.testing.assert_allclose(synthetic.lidar_path.poses, synthetic.ego.poses @ EGO_FROM_LIDAR)
