import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from simgen.log.poses import Trajectory, invert, is_rigid, pose, rotate, transform, wrap, yaw_of

QUARTER = np.pi / 2
angles = st.floats(-3.1, 3.1)
places = st.tuples(*[st.floats(-2000, 2000)] * 3)
poses = st.builds(pose, places, angles, angles, angles)


@pytest.mark.parametrize(
    ("turn", "before", "after"),
    [
        ({"yaw_rad": QUARTER}, (1, 0, 0), (0, 1, 0)),
        ({"pitch_rad": QUARTER}, (1, 0, 0), (0, 0, -1)),
        ({"roll_rad": QUARTER}, (0, 1, 0), (0, 0, 1)),
        ({"roll_rad": QUARTER, "pitch_rad": QUARTER, "yaw_rad": QUARTER}, (0, 1, 0), (0, 1, 0)),
    ],
)
def test_a_pose_rolls_pitches_yaws_and_then_moves(turn, before, after):
    a_from_b = pose((10, 20, 30), **turn)
    assert_allclose(rotate(a_from_b, np.array(before)), after, atol=1e-12)
    assert_allclose(transform(a_from_b, np.array(before)), np.add(after, (10, 20, 30)))


@given(poses, poses, places)
def test_products_chain_and_inverses_undo(a_from_b, b_from_c, point):
    moved = transform(a_from_b, transform(b_from_c, np.array(point)))
    assert_allclose(transform(invert(a_from_b @ b_from_c), moved), point, atol=1e-8)


def test_arguments_broadcast():
    many = pose(np.zeros((5, 1, 3)), yaw_rad=np.array([0.1, -3.0]))
    assert_allclose(yaw_of(many), [[0.1, -3.0]] * 5)


@given(st.floats(-100, 100))
def test_wrapping_keeps_the_direction(angle_rad):
    assert -np.pi <= wrap(angle_rad) <= np.pi
    assert_allclose(np.exp(1j * wrap(angle_rad)), np.exp(1j * angle_rad), atol=1e-9)


@given(poses)
def test_scaled_mirrored_and_nan_poses_are_not_rigid(rigid):
    assert is_rigid(rigid.round(4))
    for diagonal in ([1.1, 1, 1, 1], [1, -1, 1, 1], [1, 1, 1, np.nan]):
        assert not is_rigid(rigid @ np.diag(diagonal))


@given(st.lists(st.tuples(st.floats(0.05, 2), poses), min_size=1, max_size=6))
def test_a_trajectory_passes_through_its_poses(steps):
    times_s = 1.6e9 + np.cumsum([step for step, _ in steps])
    knots = np.array([knot for _, knot in steps])
    assert_allclose(Trajectory(times_s, knots).at(times_s), knots, atol=1e-7)


def test_steady_acceleration_is_exact_and_the_ends_keep_their_velocity():
    times_s = np.array([0.0, 0.5, 2.0, 3.0])
    path = Trajectory(times_s, pose(np.outer(times_s**2, [1, 0, 0])))
    assert_allclose(path.at([-1, 1.25, 4])[:, 0, 3], [0, 1.5625, 9 + 6], atol=1e-9)
    assert_allclose(path.velocity_m_s([1.25, 4])[:, 0], [2.5, 6])


@pytest.mark.parametrize("start_rad", np.arange(8) * np.pi / 4)
def test_a_turn_takes_the_short_way_from_any_heading(start_rad):
    path = Trajectory([0, 1], pose(yaw_rad=start_rad + np.array([-0.1, 0.1])))
    assert_allclose(path.at(0.5), pose(yaw_rad=start_rad), atol=1e-9)


def test_motion_is_in_the_bodys_own_frame():
    northwards = Trajectory([0, 1], pose([(5, 0, 0), (5, 10, 0)], QUARTER))
    assert_allclose(northwards.motion(0.5, np.array([-0.1])), [pose((-1, 0, 0))], atol=1e-9)


def test_a_single_pose_stands_still():
    path = Trajectory([3.0], pose((1, 2, 3), 0.4)[None])
    assert_allclose(path.at([-5, 9]), [pose((1, 2, 3), 0.4)] * 2)
    assert not path.velocity_m_s([-5, 9]).any()
