from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import simgen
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


def snowy(log):
    def load(frame, labels):
        scan = frame.scan()
        label = scan.label.copy()
        label[:7], label[7:10] = 110, 111
        return replace(scan, label=label, instance=np.where(label > 109, 5, scan.instance))

    return replace(log, frames=tuple(replace(f, load=partial(load, f)) for f in log.frames))


def test_unknown_classes_stay_in_semantickitti_and_are_noise_in_nuscenes(
    make_log, tmp_path, caplog
):
    def written(log, format, name):
        simgen.write_log(log, tmp_path / name, format)
        return simgen.open_log(tmp_path / name)

    log = snowy(written(make_log(frames=2), "semantickitti", "plain"))
    kept = written(log, "semantickitti", "kept").frames[1].scan().label
    assert np.bincount(kept)[110:112].tolist() == [7, 3] and "110" not in caplog.text
    assert (written(log, "nuscenes", "lost").frames[1].scan().label == 0).sum() == 10
    assert caplog.text.count("the ids 110, 111,") == 1
