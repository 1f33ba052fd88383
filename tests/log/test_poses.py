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


def stop_and_go(times_s, stop_s):
    """Brakes at 2 m/s² in a bend of 20 m, stands from 0 to `stop_s`, and sets off as fast."""
    along_m = np.maximum(times_s - stop_s, 0) ** 2 - np.minimum(times_s, 0) ** 2
    yaw_rad = along_m / 20
    return pose(20 * np.c_[np.sin(yaw_rad), 1 - np.cos(yaw_rad), 0 * yaw_rad], yaw_rad)


@pytest.mark.parametrize("stop_s", [3, 15, 60, 3600])
def test_a_stop_without_poses_is_a_stop(stop_s):
    moving_s = np.arange(0.5, 3, 0.1)
    known_s = np.r_[-moving_s[::-1], stop_s + moving_s]
    path, times_s = Trajectory(known_s, stop_and_go(known_s, stop_s)), np.linspace(-1, stop_s + 1)
    assert_allclose(path.at(times_s), stop_and_go(times_s, stop_s), atol=0.02)
    assert not path.velocity_m_s(stop_s / 2).any()


@pytest.mark.parametrize("side", [1, -1])
def test_a_path_may_start_or_end_with_a_stop(side):
    known_s = np.sort(np.r_[30 - 30 * side, 30 + side * (30 + np.arange(0.5, 3, 0.1))])
    path = Trajectory(known_s, stop_and_go(known_s, 60))
    assert_allclose(path.at([30 - 31 * side, 1, 30, 59]), [pose()] * 4, atol=0.01)


def test_equal_poses_on_both_sides_of_a_gap():
    path = Trajectory([0, 0.1, 20, 20.1], pose(np.outer([0, 0.1, 0.1, 0.2], [1, 0, 0])))
    assert_allclose(path.at(np.linspace(0.1, 20, 2000))[:, 0, 3], 0.1, atol=0.002)


def test_a_gap_at_speed_is_driven_through():
    known_s = np.array([0, 0.1, 0.2, 5, 5.1, 5.2])
    path = Trajectory(known_s, pose(np.outer(10 * known_s + known_s**2, [1, 0, 0])))
    assert_allclose(path.at(2.0)[0, 3], 24)


def test_even_steps_give_the_catmull_rom_spline_however_rough_the_poses():
    x_m = np.random.default_rng(0).normal(0, 3, 50)
    path = Trajectory(np.arange(50), pose(np.outer(x_m, [1, 0, 0])))
    halfway_m = np.convolve(x_m, [-1, 9, 9, -1], "valid") / 16
    assert_allclose(path.at(np.arange(1.5, 48))[:, 0, 3], halfway_m, atol=1e-12)
