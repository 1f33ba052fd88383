import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose

from simgen import progress
from simgen.benchmarks.driving import scores
from simgen.benchmarks.driving.cloud import POINTS, front_half, sampled
from simgen.benchmarks.driving.control import Controller
from simgen.benchmarks.driving.episodes import disturbed
from simgen.benchmarks.driving.grouping import grouped
from simgen.benchmarks.driving.training import train
from simgen.benchmarks.driving.views import TrainingSample
from simgen.device import one_torch_thread
from simgen.loop.bicycle import Bicycle
from simgen.scenario.ego import WAYPOINTS_M


def test_groups_start_at_the_farthest_points_and_hold_their_neighbours():
    points_m = np.outer([0, 1, 10, 9.5, 4], [1, 0, 0])[None]
    assert grouped(points_m, 3, 3, 1.5)[0].tolist() == [[0, 1, 0], [2, 3, 2], [4, 4, 4]]


def test_the_network_sees_only_what_is_ahead_of_the_sensor():
    points_m = np.array([[9, 2, 0], [0.5, 8, 0], [-9, 0, 0], [2, 0, 1], [9, 0, 8]], float)
    assert front_half(points_m, np.array([1.0, 0.0, 1.8])).tolist() == [[9, 2, 0]]


def test_an_empty_scan_still_gives_a_cloud():
    assert sampled(np.empty((0, 3)), np.random.default_rng(0)).shape == (POINTS, 3)


def test_training_learns_to_steer_to_a_corridors_middle():
    rng = np.random.default_rng(0)

    def view(left_m):
        points_m = rng.uniform([3, 0, 0], [30, 0, 2], (POINTS, 3))
        points_m[:, 1] = rng.choice([-6, 6], POINTS) - left_m
        return TrainingSample(points_m.astype(np.float32), np.c_[WAYPOINTS_M, [-left_m] * 4], True)

    with one_torch_thread():
        network = train([*map(view, np.linspace(-1.6, 1.6, 40))], 100, 0, progress.unwatched)
    for unseen in map(view, (-1.0, 0.0, 1.0)):
        planned_m = network(torch.from_numpy(unseen.points_m)[None])[0].detach()
        assert_allclose(planned_m, unseen.waypoints_m, atol=0.4)


def test_the_controller_does_not_cut_a_bend_and_reaches_its_speed():
    radius_m, controller = 40.0, Controller()
    car = Bicycle(np.array([radius_m, 0.0]), np.pi / 2, 3.0)
    for _ in range(200):
        here_m = car.place_m @ [1, 1j]
        ahead_m = radius_m * np.exp(1j * (np.angle(here_m) + WAYPOINTS_M / radius_m)) - here_m
        ahead_m *= np.exp(-1j * car.yaw_rad)
        car = car.driven(*controller(np.c_[ahead_m.real, ahead_m.imag], 8 - car.speed_m_s), 0.1)
    assert_allclose([np.hypot(*car.place_m), car.speed_m_s], [radius_m, 8], atol=0.03)


def test_noise_reaches_a_quarter_of_the_steering_commands():
    policy = disturbed(lambda *_: np.zeros(2), 0.3, np.random.default_rng(0))
    steering, pedal = np.array([policy({}, {}) for _ in range(2000)]).T
    assert (steering != 0).mean() == pytest.approx(0.25, abs=0.03) and not pedal.any()
    assert_allclose([steering.min(), steering.max()], [-0.3, 0.3], atol=0.01)


def test_a_row_is_the_mean_of_its_own_drives():
    def episode(name, seed, noisy, lefts_m, completion, end):
        state = {"completion": completion, "end": end}
        states = [state | {"left_m": m, "on_lane": abs(m) < 1} for m in (0, *lefts_m)]
        return scores.Episode(name, seed, noisy, "street", states)

    row = scores.row(
        "mine",
        [
            episode("mine", 0, False, [0, 0], 1.0, "arrived"),
            episode("mine", 1, False, [0, -2, 2, 4], 0.5, "collision"),
            episode("mine", 0, True, [3], 0.1, "timeout"),
            episode("other", 0, False, [9], 0.0, "collision"),
        ],
    )
    keys = "ratio_on_lane", "route_completion", "collisions", "offset_m"
    assert [row[key] for key in keys] == [0.625, 0.75, 0.5, 1.0]
    assert [row["noisy"][key] for key in keys] == [0, 0.1, 0, 3]
    assert [seed["ratio_on_lane"] for seed in row["seeds"]] == [1, 0.25]
