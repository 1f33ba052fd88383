from dataclasses import replace

import numpy as np
import pytest
from mounts import Y_DOWN

from simgen import plugins
from simgen.log.instances import boxes_from_instances
from simgen.log.log import KITTI_TIMING, Frame, Log, Rig, Scan
from simgen.log.poses import invert, pose, transform, wrap, yaw_of
from simgen.log.taxonomy import NUSCENES, SEMANTICKITTI

SIZE_M = np.array([4.4, 1.8, 1.5])
CAR, MOVING_CAR, BUILDING = 10, 252, 50


def drive_past(world_from_car, label, taxonomy=SEMANTICKITTI):
    """Three seconds at 10 m/s along x. Each scan holds the car's sides that face the sensor."""
    rng = np.random.default_rng(0)
    frames = []
    for number in range(30):
        time_s = number / 10
        world_from_lidar = pose((10 * time_s, 0.0, 1.7))
        lidar_from_car = invert(world_from_lidar) @ world_from_car(time_s)
        eye_m, sides = invert(lidar_from_car)[:3, 3], []
        for axis in np.flatnonzero(np.abs(eye_m[:2]) > SIZE_M[:2] / 2):
            sides.append(rng.uniform(-0.5, 0.5, (200, 3)) * SIZE_M)
            sides[-1][:, axis] = np.sign(eye_m[axis]) * SIZE_M[axis] / 2
        points_m = transform(lidar_from_car, np.vstack(sides)).astype(np.float32)
        ones = np.ones(len(points_m), np.uint16)
        scan = Scan(points_m, ones * 0.5, ones, ones * 0.0, ones * label, ones * 7)
        frames.append(Frame(number, time_s, world_from_lidar, lambda _, s=scan: s, labelled=True))
    return Log("street", tuple(frames), Rig(pose(), KITTI_TIMING, 64, 2083), taxonomy)


def parked(time_s):
    return pose((15.0, 5.0, 0.75), yaw_rad=0.3)


def oncoming(time_s):
    return pose((35 - 8 * time_s, 3.5, 0.75), yaw_rad=np.pi)


def ahead_then_aside(time_s):  # seen only from behind at first
    return pose((8 + 10 * time_s, -1.5 * time_s, 0.75), np.arctan2(-1.5, 10))


def assert_boxes_hold_their_points(log):
    for frame in log.frames:
        scan = frame.scan()
        for box in frame.boxes:
            own = (scan.instance == box.instance) & (log.taxonomy.at_rest(scan.label) == box.label)
            assert own.any()
            assert box.contains(transform(frame.world_from_lidar, scan.points_m[own])).all()


@pytest.mark.parametrize(
    ("truth", "label"), [(parked, CAR), (oncoming, MOVING_CAR), (ahead_then_aside, MOVING_CAR)]
)
def test_box_of_a_car_seen_in_part(truth, label):
    log = boxes_from_instances(drive_past(truth, label))
    assert_boxes_hold_their_points(log)
    for frame in log.frames:
        (box,), expected = frame.boxes, truth(frame.time_s)
        assert (box.track, box.label, box.instance) == ("car-7", CAR, 7)
        assert box.moving == (label == MOVING_CAR)
        np.testing.assert_allclose(box.size_m, SIZE_M, atol=0.3)
        np.testing.assert_allclose(box.world_from_box[:3, 3], expected[:3, 3], atol=0.25)
        assert abs(wrap(yaw_of(box.world_from_box) - yaw_of(expected))) < 0.06


def test_car_seen_only_from_behind_extends_away_from_the_sensor():
    log = boxes_from_instances(drive_past(lambda t: pose((12 + 10 * t, 0, 0.75)), MOVING_CAR))
    box = log.frames[0].boxes[0]
    assert box.size_m[0] > 3.5
    assert box.world_from_box[0, 3] - box.size_m[0] / 2 == pytest.approx(12 - 2.2, abs=0.05)


def test_standing_object_has_one_pose():
    log = boxes_from_instances(drive_past(parked, CAR))
    assert np.ptp([frame.boxes[0].world_from_box for frame in log.frames], axis=0).max() == 0


def test_motion_is_noticed_where_no_class_tells_of_it():
    box = boxes_from_instances(drive_past(oncoming, 17, NUSCENES)).frames[9].boxes[0]
    assert box.moving and box.size_m[0] < 5


def test_only_labelled_scans_are_read():
    log = drive_past(oncoming, MOVING_CAR)
    hidden = replace(log.frames[0], labelled=False, load=lambda _: pytest.fail("was opened"))
    log = replace(log, frames=(hidden, replace(log.frames[1], load=None), log.frames[2]))
    assert [len(frame.boxes) for frame in boxes_from_instances(log).frames] == [0, 0, 1]


@pytest.mark.parametrize("label", [CAR, MOVING_CAR])
@pytest.mark.parametrize("points", [1, 2, 3])
def test_a_few_points_are_enough(label, points):
    log = drive_past(parked, label)
    scan = log.frames[0].scan().select(np.arange(points))
    log = boxes_from_instances(replace(log, frames=(replace(log.frames[0], load=lambda _: scan),)))
    assert len(log.frames[0].boxes) == 1
    assert_boxes_hold_their_points(log)


def test_log_with_boxes_or_without_objects_is_left_alone():
    for log in (boxes_from_instances(drive_past(parked, CAR)), drive_past(parked, BUILDING)):
        assert boxes_from_instances(log) is log


def test_real_sequence(sample_data):
    source = plugins.load("readers", "semantickitti")(sample_data / "semantickitti")
    log = boxes_from_instances(source.read("08"))
    assert_boxes_hold_their_points(log)
    cars = [box for box in log.frames[5].boxes if box.label == CAR]
    assert {box.moving for box in cars} == {True, False}
    assert all((box.size_m < (5.5, 2.6, 2.5)).all() for box in cars)


@pytest.mark.parametrize("motion", [parked, oncoming])
def test_boxes_stand_on_the_road_in_a_world_with_y_down(motion):
    log = drive_past(motion, CAR)
    frames = (replace(f, world_from_lidar=Y_DOWN @ f.world_from_lidar) for f in log.frames)
    (usual,) = boxes_from_instances(log).frames[9].boxes
    (found,) = boxes_from_instances(replace(log, frames=tuple(frames))).frames[9].boxes
    np.testing.assert_allclose(found.world_from_box, Y_DOWN @ usual.world_from_box, atol=0.02)
    np.testing.assert_allclose(found.size_m, usual.size_m, atol=0.02)
