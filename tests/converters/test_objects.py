from dataclasses import replace

import numpy as np
import pytest

from simgen.converters.boxes import points_in_boxes
from simgen.converters.objects import ObjectTable
from simgen.log.log import Box
from simgen.log.poses import pose
from simgen.log.taxonomy import NUSCENES, SEMANTICKITTI


def test_points_in_boxes_agrees_with_testing_every_pair():
    rng = np.random.default_rng(0)
    points_m = rng.uniform(-1, 1, (20_000, 3)) * (200, 200, 3)
    poses = pose(rng.uniform(-1, 1, (30, 3)) * (200, 200, 1), *rng.uniform(-3, 3, (3, 30)))
    sizes_m = rng.uniform(1, 40, (30, 3))
    box, point, _ = points_in_boxes(points_m, poses, sizes_m, margin_m=0.5)
    for at in range(30):
        inside = Box("", 0, poses[at], sizes_m[at]).contains(points_m, margin_m=0.5)
        assert sorted(point[box == at]) == np.flatnonzero(inside).tolist()


@pytest.mark.parametrize("scan_has_instances", [True, False])
def test_boxes_without_numbers_find_their_points_by_geometry(make_log, scan_has_instances):
    log = make_log(frames=1)
    frame, truth = log.frames[0], log.frames[0].scan()
    frame = replace(frame, boxes=tuple(replace(box, instance=0) for box in frame.boxes))
    objects = ObjectTable(replace(log, frames=(frame,)), SEMANTICKITTI, highest=99)
    scan = truth if scan_has_instances else replace(truth, instance=None)
    _, number, owner = objects.label(frame, scan)
    np.testing.assert_array_equal(owner, truth.instance.astype(int) - 1)
    np.testing.assert_array_equal(number, truth.instance)
    assert objects.tracks() == {"driving": 1, "parked": 2, "waiting": 3}


def numbers(objects, log, labels, instances):
    scan = log.frames[0].scan().select(np.arange(len(labels)))
    scan = replace(scan, label=np.array(labels), instance=np.array(instances))
    return objects.label(replace(log.frames[0], boxes=()), scan)[1].tolist()


def test_objects_stay_apart_when_classes_merge_or_numbers_are_too_high(make_log):
    log = make_log(SEMANTICKITTI, frames=1)
    objects = ObjectTable(log, NUSCENES, highest=999)
    bicycle, bicyclist, car, moving_car = 11, 31, 10, 252
    assert numbers(objects, log, [bicycle, bicyclist, car], [7, 7, 4000]) == [7, 2, 1]
    assert numbers(objects, log, [moving_car, bicyclist], [4000, 7]) == [1, 2]


def test_a_full_class_reuses_the_number_that_is_longest_unseen(make_log):
    log = make_log(frames=1)
    objects = ObjectTable(log, NUSCENES, highest=2)
    seen = [numbers(objects, log, [17], [instance])[0] for instance in (1, 2, 1, 3)]
    assert seen == [1, 2, 1, 2]
