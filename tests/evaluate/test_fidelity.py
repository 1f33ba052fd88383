import math
from dataclasses import replace

import numpy as np
import pytest

from simgen.evaluate.fidelity import score_scans
from simgen.evaluate.labels import Confusion
from simgen.evaluate.projection import HDL32E, HDL64E, Projection
from simgen.log.log import KITTI_TIMING, Rig, Scan
from simgen.log.poses import invert, pose, transform
from simgen.log.taxonomy import NUSCENES, SEMANTICKITTI
from simgen.sensors.presets import PRESETS

COARSE = Projection(rows=8, columns=16, top_deg=20.0, span_deg=40.0)


def scan_of(points_m, intensity=0.5, label=None):
    points_m = np.float32(points_m).reshape(-1, 3)
    zeros = np.zeros(len(points_m), np.float32)
    label = None if label is None else np.uint16(label)
    return Scan(points_m, zeros + intensity, zeros.astype(np.uint16), zeros, label)


def sphere(radius_m, intensity=0.5):
    return scan_of(COARSE.points_m(np.full((8, 16), radius_m)), intensity)


def test_a_sphere_against_a_larger_one():
    figures = score_scans(sphere(10.0), sphere(10.1, intensity=0.7), COARSE)
    assert figures == pytest.approx(
        {"chamfer": 0.02, "f22": 1, "f5": 0, "depth_rmse": 0.1, "depth_median": 0.1}
        | {"delta1": 1, "delta2": 1, "delta3": 1, "ssim": 1 - 0.01 / (100 + 10.1**2)}
        | {"intensity_rmse": 0.2, "intensity_mae": 0.2, "drop_accuracy": 1, "point_ratio": 1},
        rel=1e-3,
    )
    far = score_scans(sphere(10.0), sphere(16.0), COARSE)
    assert [far[name] for name in ("f22", "delta1", "delta2", "delta3")] == [0, 0, 0, 1]


def test_a_dropped_ray_counts_as_range_zero():
    figures = score_scans(sphere(10.0), sphere(10.0).select(np.arange(128) % 4 > 0), COARSE)
    assert figures["depth_rmse"] == pytest.approx(5) and figures["depth_median"] == 0
    assert figures["drop_accuracy"] == figures["delta3"] == figures["point_ratio"] == 0.75
    assert figures["f22"] == pytest.approx(2 * 0.75 / 1.75) and figures["ssim"] < 0.5


def test_an_empty_scan_scores_nothing():
    figures = score_scans(sphere(10.0), scan_of([]), COARSE)
    assert math.isnan(figures["chamfer"]) and figures["f22"] == figures["drop_accuracy"] == 0


def test_a_scan_from_elsewhere_is_moved_without_its_vehicle():
    real_from_made = pose((3.0, 1.0, 0.0), yaw_rad=0.4)
    real = sphere(10.0).select(np.arange(128) % 16 > 0)  # the first column lies on the seam
    made = scan_of([*transform(invert(real_from_made), real.points_m), (2, 0, 0)])
    figures = score_scans(real, made, COARSE, real_from_made)
    assert figures["depth_rmse"] < 1e-5 and figures["point_ratio"] == 1


def test_the_nearest_point_of_a_pixel_wins():
    scan = scan_of([(9, 0, 0), (5, 0, 0), (7, 0, 0), (0, 81, 0), (0, 5, 9)], np.arange(5) / 4)
    range_m, intensity = COARSE.images(scan)
    assert np.argwhere(range_m).tolist() == [[4, 8]]
    assert (range_m[4, 8], intensity[4, 8]) == (5, 0.25)


@pytest.mark.parametrize(
    ("preset", "tilt_deg", "published"),
    [("hdl32e", 0, HDL32E), ("hdl64e", 0, HDL64E), ("hdl64e", 12, None), ("vlp16", 0, None)],
)
def test_the_image_is_the_papers_or_else_spans_the_sensor(preset, tilt_deg, published):
    lidar = PRESETS[preset]
    lidar = replace(lidar, elevation_rad=lidar.elevation_rad + np.radians(tilt_deg))
    scan = scan_of(20 * lidar.rays_from(np.tile(pose(), (lidar.columns, 1, 1)))[1])
    projection = Projection.for_sensor(Rig(pose(), KITTI_TIMING, *lidar.shape), [scan])
    if published:
        assert projection == published
    else:
        assert projection.rows == lidar.shape[0] and projection.images(scan)[0][[0, -1]].all()


def test_labels_are_compared_across_taxonomies_and_other_classes_are_left_out():
    points_m, confusion = [(x_m, 0, 0) for x_m in range(5, 10)], Confusion()
    real = scan_of(points_m, label=[24, 24, 24, 17, 2])  # road, a car, a person
    confusion.add(real, scan_of(points_m), (NUSCENES, SEMANTICKITTI))
    assert confusion.figures() == {}
    confusion.add(real, scan_of(points_m, label=[40, 48, 18, 252, 40]), (NUSCENES, SEMANTICKITTI))
    assert confusion.figures() == pytest.approx(
        {"iou_road": 100 / 3, "iou_vehicle": 50, "miou": 125 / 3}
    )
