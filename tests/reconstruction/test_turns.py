"""Fast rotation within a scan: a synthetic S-bend, and a LiDAR that the vehicle partly hides."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from mounts import PLACES
from scanners import write_folder
from scipy.spatial import KDTree
from streets import scan

import simgen
from simgen.log.log import ScanTiming
from simgen.log.poses import Trajectory, pose, wrap
from simgen.reconstruction.preprocess import preprocess
from simgen.sensors.cloud import Cloud
from simgen.sensors.firing import CloudTiming
from simgen.sensors.image import as_fired, organise
from simgen.sensors.presets import PRESETS

_OPEN = replace(PRESETS["hdl32e"], columns=720, timing=ScanTiming(0.1, np.pi, 0.5))
# Two roof bars hide the lowest ten rings, each for 20 degrees.
_BARS = np.abs(np.abs(np.degrees(wrap(_OPEN.azimuth_rad))) - 120.25) < 10
LIDAR = replace(_OPEN, ego_mask=np.outer(np.arange(32) < 10, _BARS).astype(np.float32))


def _s_bend():
    """The yaw rate swings between 60 degrees a second to the left and to the right, in 6 s."""
    times_s = np.arange(-0.5, 7, 0.01)
    yaw_rad = -np.cos(times_s * 2 * np.pi / 6)
    places_m = np.cumsum(0.01 * 3.0 * np.c_[np.cos(yaw_rad), np.sin(yaw_rad), 0 * yaw_rad], axis=0)
    return Trajectory(times_s, pose(places_m + np.array([-8, 2, 1.8]), yaw_rad))


PATH = _s_bend()
AT_10_HZ, AT_2_HZ = 1 + np.arange(10) / 10, np.arange(12) / 2
LEFTMOST_S, RIGHTMOST_S = 1.5, 4.5  # when it turns fastest


@cache
def true_scan(time_s):
    """Deskewed by the true motion, and in firing order."""
    exact = scan(PLACES["street"], LIDAR, PATH, time_s)
    return in_order(exact, np.lexsort((exact.ring, exact.offset_s)))


def in_order(exact, order):
    fields = ("points_m", "intensity", "ring", "offset_s", "label")
    return replace(exact, **{name: getattr(exact, name)[order] for name in fields})


def write_drive(folder, times_s, deskewed):
    """Bare clouds: neither their rings nor their points' times are stored."""
    scans = [true_scan(time_s) for time_s in times_s]
    if not deskewed:
        pairs = zip(scans, times_s, strict=True)
        scans = [replace(s, points_m=as_fired(s, PATH, time_s)) for s, time_s in pairs]
    write_folder(folder, scans, PATH.at(times_s))
    np.savetxt(folder / "times.txt", times_s)
    return folder


def share_within(distance_m, points_m, others_m):
    return np.mean(KDTree(others_m).query(points_m)[0] < distance_m)


@pytest.mark.parametrize("deskewed", [True, False], ids=["deskewed", "raw"])
@pytest.mark.parametrize("times_s", [AT_10_HZ, AT_2_HZ], ids=["10 Hz", "2 Hz"])
def test_range_images_and_the_ego_mask_keep_to_the_sensor(times_s, deskewed, tmp_path):
    log = simgen.open_log(write_drive(tmp_path, times_s, deskewed))
    found = preprocess(log, refine=False)
    assert abs(wrap(log.rig.sweep.start_azimuth_rad - np.pi)) < LIDAR.pitch_rad[1]
    # The mask is smoothed, so each of its four edges may lose a column.
    assert (found.lidar.blocked != LIDAR.blocked).any(axis=0).sum() <= 8
    assert not (found.lidar.blocked & ~LIDAR.blocked).any()
    for at in np.flatnonzero(np.isin(times_s, [LEFTMOST_S, RIGHTMOST_S])):
        frame, truth = log.frames[at], true_scan(times_s[at])
        read = frame.scan()
        # Without deskewing it would be 3 degrees. Poses at 2 Hz miss a little of the yaw rate.
        error_m = np.linalg.norm(read.points_m - truth.points_m, axis=1)
        assert np.degrees(error_m / np.linalg.norm(truth.points_m, axis=1)).max() < 0.25
        np.testing.assert_array_equal(read.ring, truth.ring)
        returned = organise(read, found.lidar, found.path, frame.time_s).returned
        assert np.mean(returned != organise(truth, LIDAR, PATH, times_s[at]).returned) < 0.01


@pytest.mark.parametrize("time_s", [LEFTMOST_S, 3.0, RIGHTMOST_S])
@pytest.mark.parametrize(("way", "first_s"), [(1, -0.05), (-1, 0.0)], ids=["as fired", "as KITTI"])
def test_a_rings_order_tells_the_start_of_a_scan_from_its_end(time_s, way, first_s):
    truth = true_scan(time_s)
    truth = in_order(truth, np.lexsort(((way * truth.offset_s - first_s + 1e-5) % 0.1, truth.ring)))
    found_s = CloudTiming(LIDAR.timing, True).offset_s(Cloud(truth.points_m, truth.intensity))
    # By azimuth alone, 1.5% are a period off. A ring with returns on one side only shows no step.
    assert np.mean(np.abs(found_s - truth.offset_s) > 0.002) < 0.002


@pytest.mark.parametrize(
    ("times_s", "deskewed"), [(AT_10_HZ, True), (AT_2_HZ, False)], ids=["10 Hz", "2 Hz, raw"]
)
def test_a_held_out_scan_is_rendered_as_it_was_deskewed(times_s, deskewed, tmp_path):
    held_out = list(times_s).index(LEFTMOST_S)
    folder = write_drive(tmp_path / "bend", times_s, deskewed)
    recipe = {
        "sources": [{"path": str(folder), "holdout": [held_out]}],
        "poses": {"mode": "holdout"},
        "reconstruction": {"quality": "draft"},
        "raydrop": {"model": "none"},
        "output": {"format": "semantickitti"},
    }
    (tmp_path / "recipe.yaml").write_text(json.dumps(recipe))
    (file,) = simgen.run(tmp_path / "recipe.yaml", tmp_path / "out").glob("sequences/*/*/*.bin")
    made_m, true_m = np.fromfile(file, "<f4").reshape(-1, 4)[:, :3], true_scan(LEFTMOST_S).points_m
    # A mask or a seam that did not turn with the sensor would leave points over, or lack some.
    assert share_within(0.22, true_m, made_m) > 0.97
    assert share_within(0.22, made_m, true_m) > 0.97
