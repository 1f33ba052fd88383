from dataclasses import replace

import numpy as np
import pytest
from mounts import Y_DOWN, Y_UP, Z_DOWN, driven, mount
from scipy.spatial.transform import Rotation
from streets import LIDAR

from simgen import SimgenError
from simgen.log.camera import Camera
from simgen.log.log import GENERATED
from simgen.log.poses import invert, pose
from simgen.recipe.source_mount import MountKeys
from simgen.sources.mounting import with_measured_mount


def measured(truth, place="street", world=None, keys=None, **motion):
    log = driven(truth, place, world, stated=mount(1.5), **motion)
    log = replace(log, rig=replace(log.rig, mount_stated=False))
    return with_measured_mount(log, MountKeys(**keys or {}))


def assert_mounted(log, truth, within_deg=0.5):
    found = log.rig.ego_from_lidar
    assert found[2, 3] == pytest.approx(truth[2, 3], abs=0.05)
    error_rad = Rotation.from_matrix((invert(truth) @ found)[:3, :3]).magnitude()
    assert np.degrees(error_rad) < within_deg


def warnings(log):
    return " ".join(guess.warning for guess in log.guesses if guess.warning)


@pytest.mark.parametrize("world", [None, "first"])
@pytest.mark.parametrize("seed", range(12))
def test_any_mounting_is_measured_in_the_open(seed, world):
    rng = np.random.default_rng(seed)
    roll_deg = rng.uniform(-15, 15) + 180 * (seed % 2)
    truth = mount(rng.uniform(0.4, 3.5), rng.uniform(-180, 180), rng.uniform(-35, 35), roll_deg)
    assert_mounted(measured(truth, ["street", "alley", "lorries"][seed % 3], world), truth, 2.0)


@pytest.mark.parametrize("world", [None, "first", Y_DOWN, Y_UP])
@pytest.mark.parametrize("place", ["alley", "lorries", "garage", "tunnel"])
@pytest.mark.parametrize("speed_m_s", [0.0, 5.0])
def test_no_wall_or_ceiling_is_taken_for_the_road(place, world, speed_m_s):
    truth = mount(pitch_deg=8)
    assert_mounted(measured(truth, place, world, speed_m_s=speed_m_s), truth)


@pytest.mark.parametrize("truth", [mount(roll_deg=90), mount(pitch_deg=90), mount(roll_deg=180)])
@pytest.mark.parametrize(("place", "world"), [("street", "first"), ("tunnel", None)])
def test_a_lidar_on_its_side_or_upside_down_is_found(truth, place, world):
    log = measured(truth, place, world)
    assert_mounted(log, truth)
    assert ("upside down" if truth[2, 2] < -0.9 else "tilted by 90°") in warnings(log)


@pytest.mark.parametrize("world", ["first", Z_DOWN])
def test_a_few_distant_rings_are_enough_of_a_road(world):
    lidar = replace(LIDAR, elevation_rad=np.radians(np.linspace(-24, 4, 32)))
    truth = mount(roll_deg=180)
    assert_mounted(measured(truth, world=world, lidar=lidar), truth)


def test_a_narrow_field_of_view_will_do():
    hidden = np.tile(np.cos(LIDAR.azimuth_rad) < np.cos(np.radians(35)), (32, 1))
    truth = mount(1.2, pitch_deg=12)
    assert_mounted(measured(truth, lidar=replace(LIDAR, ego_mask=hidden.astype(float))), truth)


@pytest.mark.parametrize(
    ("yaw_deg", "motion"),
    [
        (0, {"speed_m_s": -2.0}),
        (25, {"speed_m_s": -2.0}),
        (0, {"speed_m_s": 0.0}),
        (180, {"speed_m_s": 8.0}),
        (-90, {"speed_m_s": 2.0}),
    ],
)
def test_the_front_is_where_the_vehicle_goes_unless_it_creeps_backwards(yaw_deg, motion):
    assert_mounted(measured(mount(yaw_deg=yaw_deg), **motion), mount(yaw_deg=yaw_deg))


def test_a_lidar_ahead_of_the_axle_is_not_turned_by_a_bend():
    truth = pose((1.5, 0, 1.8))
    assert_mounted(measured(truth, speed_m_s=4.0, turn_rad_s=-0.4), truth)


def test_a_stated_mounting_that_roughly_agrees_is_kept_to_the_bit():
    stated = pose((0.9, 0.01, 1.73), 0.01, 0.02, -0.01)
    log = with_measured_mount(driven(mount(1.8), stated=stated), MountKeys())
    assert log.rig.ego_from_lidar is stated and not warnings(log)
    assert [guess.basis for guess in log.guesses] == ["given"] * 3


def test_a_wrong_one_is_replaced_and_the_cameras_stay_on_the_lidar():
    truth, stated, lidar_from_camera = mount(2.6, 90), mount(1.73), pose((0.3, 0.1, -0.2), 0.4)
    log = driven(truth, stated=stated)
    camera = Camera("front", stated @ lidar_from_camera, (9, 9), (8, 8), (16, 16))
    log = with_measured_mount(replace(log, rig=replace(log.rig, cameras=(camera,))), MountKeys())
    assert_mounted(log, truth)
    found = invert(log.rig.ego_from_lidar) @ log.rig.cameras[0].ego_from_camera
    np.testing.assert_allclose(found, lidar_from_camera, atol=1e-12)
    assert "2.60 m above the road, not 1.73 m" in warnings(log)


def test_a_generated_drive_keeps_its_mounting_though_the_vehicle_is_perturbed():
    log = replace(driven(mount(2.0, 20, 5), stated=mount(1.8)), description=GENERATED)
    assert with_measured_mount(log, MountKeys()).rig is log.rig


def test_keys_overrule_the_scans():
    keys = {"lidar_height_m": 2, "lidar_pitch_deg": 3, "lidar_roll_deg": -20, "lidar_yaw_deg": 40}
    log = measured(mount(), keys=keys)
    np.testing.assert_allclose(log.rig.ego_from_lidar, mount(2, 40, 3, -20), atol=1e-12)
    assert [guess.basis for guess in log.guesses] == ["given"] * 3 and not warnings(log)


def test_one_key_tells_a_floor_from_a_ceiling():
    truth = mount(2.0, pitch_deg=6, roll_deg=180)
    assert_mounted(measured(truth, "garage", "first", {"lidar_roll_deg": 180}), truth)


def test_damaged_scans_are_passed_over_and_few_are_opened():
    opened = []

    def damaged(labels):
        opened.append(labels)
        raise SimgenError("cut short")

    log = driven(mount())
    frames = tuple(replace(log.frames[0], time_s=n, load=damaged) for n in range(500))
    log = with_measured_mount(replace(log, frames=frames), MountKeys())
    assert opened == [False] * 5 and "show no road" in warnings(log)
