import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from simgen.log.footprint import Footprints
from simgen.log.log import KITTI_TIMING, Box, Rig
from simgen.log.poses import pose

sides = st.floats(0.3, 5)
boxes = st.builds(
    lambda x, y, yaw, size: Box("box", 0, pose((x, y, 0), yaw), np.array(size)),
    *[st.floats(-3, 3)] * 3,
    st.tuples(sides, sides, sides),
)


def square(x_m, y_m, yaw_rad=0.0):
    return Footprints.of(pose((x_m, y_m, 0), yaw_rad), np.full(3, 2.0))


@pytest.mark.parametrize(
    ("other", "overlaps"),
    [
        (square(1.99, 0), True),
        (square(2.01, 0), False),
        (square(2.40, 0, np.pi / 4), True),  # a corner reaches to 1 + sqrt(2)
        (square(2.43, 0, np.pi / 4), False),
        (square(1.70, 1.70, np.pi / 4), True),  # a side reaches to 1 + sqrt(1/2)
        (square(1.72, 1.72, np.pi / 4), False),
        (square(np.inf, 0), False),
    ],
)
def test_squares(other, overlaps):
    assert square(0, 0).overlap(other) == other.overlap(square(0, 0)) == overlaps


@given(boxes, boxes)
def test_overlap_agrees_with_points_in_the_other_box(a, b):
    first, second = (Footprints.of(box.world_from_box, box.size_m) for box in (a, b))
    points_m = np.pad(first.points_m(0.05), [(0, 0), (0, 1)])
    assert a.contains(points_m, 1e-9).all()
    if first.overlap(second):
        assert b.contains(points_m, 0.05).any()
    else:
        assert not b.contains(points_m, -1e-9).any()


def test_rectangles_broadcast_and_grow():
    row = Footprints.of(pose([(0, 0, 0), (3, 0, 0), (9, 0, 0)]), np.ones(3))
    column = Footprints.of(pose([[(0, 0, 0)], [(7, 0, 0)]]), np.ones(3))
    assert row.overlap(column).tolist() == [[True, False, False], [False, False, False]]
    assert row.grown(1.1).overlap(column).tolist() == [[True, False, False], [False, False, True]]


def test_the_ego_lies_under_its_lidar():
    rig = Rig(pose((1.0, 0, 1.8)), KITTI_TIMING, 64, 2000)
    ego = Footprints.of_ego(pose((10, 0, 0), np.pi / 2), rig)
    np.testing.assert_allclose(ego.centre_m, (10, 1.3))
