"""KITTI-360's box files, along a road on which frame n is at x = 10 n."""

import numpy as np
import pytest

from simgen.converters.kitti.boxes360 import box_file, read_boxes
from simgen.log.poses import Trajectory, pose

TIMES_S = {number: float(number) for number in range(40)}
PATH = Trajectory(list(TIMES_S.values()), pose([(10 * n, 0, 0) for n in TIMES_S], np.zeros(40)))


def entry(x_m, timestamp=-1, **tags):
    matrix = " ".join(map(str, (pose((x_m, 3, 0)) @ np.diag([4, 2, 1.5, 1])).ravel()))
    tags |= {"timestamp": timestamp, "transform": f"<data>{matrix}</data>"}
    return "<o>" + "".join(f"<{key}>{value}</{key}>" for key, value in tags.items()) + "</o>"


def tracks(tmp_path, *entries):
    """Each track's class and frames."""
    (file := tmp_path / "drive.xml").write_text(f"<all>{''.join(entries)}</all>")
    found = {}
    for number, boxes in sorted(read_boxes(file, TIMES_S, PATH).items()):
        for box in boxes:
            found.setdefault(box.track, (box.label, []))[1].append(number)
    return sorted(found.values())


def test_a_static_box_is_in_the_frames_within_range_whatever_its_window(tmp_path):
    parked = entry(205, semanticId=13, instanceId=1, start_frame=0, end_frame=15)
    assert tracks(tmp_path, parked) == [(10, list(range(13, 29)))]


def test_boxes_without_ids_go_by_their_label(tmp_path):
    walking = [entry(n, n, label="pedestrian", dynamic=1, dynamicSeq=4) for n in (2, 3)]
    others = entry(5, label="car"), entry(15, label="car"), entry(9, label="bigPole")
    expected = [(10, list(range(9))), (10, list(range(10))), (30, [2, 3])]
    assert tracks(tmp_path, *walking, *others) == expected


@pytest.mark.parametrize("ids", [({}, {}), ({"instanceId": 1}, {"instanceId": 1})])
def test_a_car_that_was_drawn_in_two_windows_has_one_box_in_a_frame(tmp_path, ids):
    first = entry(205, label="car", start_frame=0, end_frame=21, **ids[0])
    second = entry(205.2, label="car", start_frame=19, end_frame=39, **ids[1])
    numbers = [number for _, own in tracks(tmp_path, first, second) for number in own]
    assert numbers == list(range(13, 29))


@pytest.mark.parametrize(("number", "chosen"), [(0, "train"), (4, "train_full")])
def test_which_file_is_read(tmp_path, number, chosen):
    drive = f"2013_05_28_drive_{number:04d}_sync"
    assert box_file(tmp_path, drive) is None
    for split, expected in (("train_full", "train_full"), ("train", chosen)):
        (tmp_path / split).mkdir()
        (tmp_path / split / f"{drive}.xml").touch()
        assert box_file(tmp_path, drive).parent.name == expected
