import numpy as np
import pytest

from simgen.benchmarks.perception import detection, segmentation
from simgen.benchmarks.perception.classes import CLASS_SETS
from simgen.benchmarks.perception.frames import Example
from simgen.log.taxonomy import NUSCENES, SEMANTICKITTI

FIVE, CARS = CLASS_SETS["nuscenes-paper"], CLASS_SETS["boxes-paper"]


def points(labels, predicted, x_m=None):
    cloud = np.zeros((len(labels), 5), np.float32)
    cloud[:, 0] = np.arange(len(labels)) if x_m is None else x_m
    return Example(cloud, np.array(labels), None), np.array(predicted)


def cars(true_x_m, found_x_m):
    boxes, centres_m = np.zeros((len(true_x_m), 7)), np.zeros((len(found_x_m), 2))
    boxes[:, 0], centres_m[:, 0] = true_x_m, found_x_m
    confidence = np.linspace(0.9, 0.5, len(centres_m))
    found = detection.Detections(centres_m, np.zeros(len(centres_m), int), confidence)
    return Example(np.zeros((0, 5)), np.zeros(len(boxes), int), boxes), found


def test_iou_pools_the_frames_and_leaves_out_ignored_points_and_absent_classes():
    results = [points([0, 0, 1, 5], [0, 1, 1, 0]), points([0, 0], [0, 3])]
    assert segmentation.scores(results, FIVE) == {"road": 50, "vegetation": 50}


def test_points_agree_only_where_the_twin_has_one_near():
    real = points([0, 0, 0, 5], [0, 1, 2, 3])
    twin = points([0, 0, 0], [3, 2, 0], x_m=[3.0, 1.1, 0.1])
    assert segmentation.agreement(real, twin, FIVE) == (1, 2)


@pytest.mark.parametrize(("off_m", "expected"), [(0.1, 100), (0.7, 75), (3.0, 25), (5.0, 0)])
def test_ap_is_the_mean_over_four_distances(off_m, expected):
    results = [cars([10, 30, 60], [10 + off_m, 30 + off_m])]  # the third is out of range
    assert detection.scores(results, CARS) == {"car": pytest.approx(expected)}


def test_objects_agree_when_found_in_both_or_missed_in_both():
    real, twin = cars([10, 20, 30, 40], [10, 20]), cars([], [10, 30])
    assert detection.agreement(real, twin, CARS) == (2, 4)


def test_the_full_sets_are_the_datasets_own():
    from nuscenes.eval.detection.utils import category_to_detection_name

    assert len(CLASS_SETS["nuscenes-all"].names) == 16
    assert len(CLASS_SETS["semantickitti-all"].names) == 19
    boxes = CLASS_SETS["boxes-all"]
    for category in NUSCENES.categories:
        (index,) = boxes.indices(np.array([category.id]), NUSCENES)
        assert [*boxes.names, None][index] == category_to_detection_name(category.name)


@pytest.mark.parametrize("name", ["nuscenes-paper", "semantickitti-paper"])
def test_the_five_classes_read_semantickitti_labels(name):
    labels = [60, 71, 72, 252, 80, 48]  # lane, trunk, terrain, moving car, pole, sidewalk
    assert CLASS_SETS[name].indices(np.array(labels), SEMANTICKITTI).tolist() == [0, 1, 2, 3, 4, 5]
