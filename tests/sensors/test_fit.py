from dataclasses import replace

import numpy as np
import pytest
from mounts import driven, mount
from streets import LIDAR, RIG, Room, drive, scan

from simgen import SimgenError
from simgen.log.log import Frame, Log
from simgen.log.poses import rotate, transform
from simgen.log.taxonomy import NUSCENES
from simgen.sensors.fit import fit_lidar
from simgen.sensors.image import organise
from simgen.sensors.normals import flat_normals
from simgen.sensors.presets import PRESETS


def log_of(scans, path, lidar):
    frames = (Frame(n, n / 2, path.at(n / 2), lambda _, s=s: s) for n, s in enumerate(scans))
    return Log(
        "room", tuple(frames), replace(RIG, sweep=lidar.timing, rings=lidar.shape[0]), NUSCENES
    )


def test_beams_columns_and_shadow_are_recovered_in_a_sharp_turn():
    ego_mask = np.zeros((64, 500), np.float32)
    ego_mask[:6, 100:140] = 1
    truth, path = replace(PRESETS["hdl64e"], columns=500, ego_mask=ego_mask), drive(2.0, -0.5)
    room = Room((-25, -5.5, 0), (35, 2.2, 30))  # near walls tell a beam's height from its angle
    log = log_of([scan(room, truth, path, n / 2) for n in range(6)], path, truth)
    fitted = fit_lidar(log, log.frames)
    np.testing.assert_allclose(fitted.elevation_rad, truth.elevation_rad, atol=np.radians(0.05))
    np.testing.assert_allclose(fitted.height_m, truth.height_m, atol=0.01)
    assert fitted.columns == 500
    assert fitted.blocked[:6, 102:138].all() and fitted.blocked.sum() <= ego_mask.sum()


def test_scans_without_points_are_named():
    path = drive()
    log = log_of([scan(Room(), LIDAR, path, 0.0).select(np.arange(3))], path, LIDAR)
    with pytest.raises(SimgenError, match="almost no points"):
        fit_lidar(log, log.frames)


def test_every_point_returns_to_its_own_pixel_at_motorway_speed():
    path = drive(30.0, 0.3)
    image = organise(scan(Room(), LIDAR, path, 0.1), LIDAR, path, 0.1)
    np.testing.assert_array_equal(image.point.ravel(), np.arange(image.point.size))


def test_a_lorry_beside_the_ego_is_not_taken_for_the_ego():
    path = drive(0.0)
    image = organise(scan(Room(high_m=(35, 1.9, 30)), LIDAR, path, 0.0), LIDAR, path, 0.0)
    assert image.returned.all() and np.nanmin(image.range_m) < 2


def test_the_floor_faces_up_and_the_wall_faces_the_sensor():
    path = drive(0.0)
    normals = flat_normals(organise(scan(Room(), LIDAR, path, 0.0), LIDAR, path, 0.0), LIDAR)
    np.testing.assert_allclose(normals[[0, 25], 0], [[0, 0, 1], [0, -1, 0]], atol=1e-3)


@pytest.mark.parametrize("own", [mount(pitch_deg=14), mount(roll_deg=180)])
def test_the_road_has_normals_at_a_grazing_angle_however_the_lidar_is_turned(own):
    log = driven(own, "tunnel", speed_m_s=0.0)
    lidar = fit_lidar(log, log.frames[:1])
    image = organise(log.frames[0].scan(), lidar, log.trajectory(), 0.0)
    x_m, y_m, z_m = np.moveaxis(transform(own, image.points_m), -1, 0)
    far_road = (np.abs(x_m - 20) < 5) & (np.abs(y_m - 1) < 2) & (z_m < 0.05)
    assert (rotate(own, flat_normals(image, lidar)[far_road])[:, 2] > 0.99).mean() > 0.8


@pytest.mark.parametrize("own", [mount(pitch_deg=45), mount(0.5)])
def test_the_road_just_ahead_of_a_tilted_or_low_lidar_is_not_taken_for_the_ego(own):
    log = driven(own, "tunnel", speed_m_s=0.0)
    lidar = fit_lidar(log, log.frames[:1])
    assert organise(log.frames[0].scan(), lidar, log.trajectory(), 0.0).returned[:6].mean() > 0.95


def test_a_lorry_beside_a_lidar_that_faces_it_is_not_taken_for_the_ego():
    log = driven(mount(yaw_deg=90), "lorries", speed_m_s=0.0)
    assert not fit_lidar(log, log.frames[:1]).blocked.any()


def test_the_ego_mask_of_an_upside_down_lidar_is_not_the_sky():
    hidden = np.zeros(LIDAR.shape, np.float32)
    hidden[-1, 100:140] = 1
    log = driven(mount(1.5, roll_deg=180), lidar=replace(LIDAR, ego_mask=hidden))
    blocked = fit_lidar(log, log.frames).blocked
    assert blocked[-1, 102:138].all() and blocked.sum() <= hidden.sum()
