from dataclasses import replace

import numpy as np
import pytest
from streets import LIDAR, drive

from simgen.log.log import KITTI_TIMING
from simgen.sensors.presets import PRESETS


def test_each_column_starts_where_the_vehicle_is_as_it_fires():
    origins_m, _ = LIDAR.rays(drive(10.0), 1.0)
    np.testing.assert_allclose(origins_m[0, [0, 180], 0], [9.5, 9.75], atol=1e-5)


def test_each_column_turns_with_the_vehicle():
    _, directions = LIDAR.rays(drive(0.0, turn_rad_s=1.0), 0.0)
    azimuth_rad = np.arctan2(directions[5, [0, 90], 1], directions[5, [0, 90], 0])
    np.testing.assert_allclose(azimuth_rad, [np.pi / 2 - 0.05, -0.0375], atol=1e-5)


def test_another_format_changes_the_start_and_stamp_but_not_the_speed():
    lidar = LIDAR.timed_like(KITTI_TIMING)
    assert (lidar.azimuth_rad[0], lidar.offset_s[0]) == (np.pi, -0.025)


@pytest.mark.parametrize(
    ("name", "rings"), [("hdl32e", 32), ("hdl64e", 64), ("vlp16", 16), ("os1-128", 128)]
)
def test_presets_count_their_rings_from_the_lowest(name, rings):
    assert PRESETS[name].shape[0] == rings
    assert (np.diff(PRESETS[name].elevation_rad) > 0).all()


def test_a_counter_clockwise_sensor_is_the_mirror_image_of_a_clockwise_one():
    timing, offset_rad = replace(LIDAR.timing, start_azimuth_rad=0.0), np.resize([0.1, -0.2], 32)
    right = replace(LIDAR, timing=timing, azimuth_offset_rad=offset_rad)
    left = replace(LIDAR, timing=replace(timing, clockwise=False), azimuth_offset_rad=-offset_rad)
    ours, theirs = (lidar.fire(0, drive(10.0), 0.0) for lidar in (left, right))
    np.testing.assert_allclose(ours.directions * [1, -1, 1], theirs.directions, atol=1e-6)
    np.testing.assert_array_equal(ours.offset_s, theirs.offset_s)
    np.testing.assert_array_equal(left.column_of(left.azimuth_rad), np.arange(left.columns))
    assert not left.timed_like(KITTI_TIMING).timing.clockwise
