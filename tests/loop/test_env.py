import re
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from drives import CROSSING, FRONT_M, LENGTH_M, NO_TRAFFIC, short_drive
from gymnasium.utils.env_checker import check_env
from numpy.testing import assert_allclose
from scipy.spatial import cKDTree

import simgen
from simgen.log.poses import transform

COAST, BRAKE = np.zeros(2), np.array([0.0, -1.0])
BUS = {"class": "bus", "from": "procedural", "track": {"along_m": 19, "left_m": -3.2}}


def made(*arguments, **keys):
    return simgen.make_env(simgen.Recipe.model_validate(short_drive(*arguments, **keys)))


@pytest.fixture(scope="module")
def fitted():
    return made("fitted", objects={"remove": NO_TRAFFIC})


@pytest.fixture(scope="module")
def exact():
    return made()


@pytest.fixture(scope="module")
def staged():
    return made(objects={"remove": NO_TRAFFIC, "insert": [BUS, CROSSING]})


def drive(env, policy, **options):
    """Each step's reward, flags and info."""
    steps, (_, info) = [], env.reset(seed=0, options=options)
    while info["end"] is None:
        steps.append(env.step(policy(info))[1:])
        info = steps[-1][-1]
    return steps


def along_the_route(info):
    return np.array([info["route_m"][6, 1] / 4, 0.0])


@pytest.mark.filterwarnings("error::UserWarning")
def test_gymnasiums_checker_passes():
    check_env(made("fitted", objects={"insert": [{"class": "car", "from": "procedural"}]}))


def test_following_the_route_arrives_and_earns_its_length(fitted):
    steps = drive(fitted, along_the_route)
    _, terminated, truncated, info = steps[-1]
    assert (terminated, truncated, info["end"], info["completion"]) == (True, False, "arrived", 1)
    assert sum(step[0] for step in steps) == pytest.approx(LENGTH_M, abs=1)
    with pytest.raises(gymnasium.error.ResetNeeded):
        fitted.step(COAST)


def test_driving_beside_the_lane_earns_nothing(fitted):
    steps = drive(fitted, lambda info: COAST, left_m=3.0, speed_m_s=30.0)
    assert steps[-1][-1]["end"] == "arrived"
    assert not any(reward or info["on_lane"] for reward, _, _, info in steps)


@pytest.mark.parametrize("world", ["fitted", "exact"])
def test_a_scan_from_beside_the_path_shows_the_logs_street(world, request):
    observation, info = request.getfixturevalue(world).reset(seed=0, options={"left_m": 1.5})
    frames = simgen.open_log("demo", "street-0").frames[:6]
    street = cKDTree(np.vstack([transform(f.world_from_lidar, f.scan().points_m) for f in frames]))
    points_m = observation["points"][..., :3].reshape(-1, 3)
    points_m = points_m[(points_m[:, 2] > 0.5) & (np.linalg.norm(points_m, axis=1) < 25)]
    assert len(points_m) > 100
    assert np.median(street.query(transform(info["world_from_ego"], points_m))[0]) < 0.15
    assert info["left_m"] == pytest.approx(1.5, abs=0.01)
    assert_allclose(info["route_m"][0], [0, -1.5], atol=0.01)


def test_speckle_gives_back_the_scatter_of_the_logs_intensity(exact):
    speckled = made(sensor=short_drive()["sensor"] | {"speckle": True})
    plain, rough = (env.reset(seed=0)[0]["points"] for env in (exact, speckled))
    assert_allclose(rough[..., :3], plain[..., :3])
    returned = plain[..., 3] > 0
    factor = rough[returned, 3] / plain[returned, 3]
    assert factor.mean() == pytest.approx(1, abs=0.01)
    assert factor.std() == pytest.approx(0.1, abs=0.03)  # the demo's scanner has a tenth


def test_turning_back_leaves_the_reconstructed_area(fitted):
    def turning_back(info):
        heading_rad = np.angle(-info["world_from_ego"][:2, 0] @ [1, 1j])
        return np.array([1.0 if info["time_s"] < 0.5 else -2 * heading_rad, 0.0])

    _, terminated, _, info = drive(fitted, turning_back, speed_m_s=15.0)[-1]
    assert (terminated, info["end"]) == (True, "left_reconstructed_area")
    assert info["along_m"] < -8


def test_standing_still_runs_out_of_time(fitted):
    _, terminated, truncated, info = drive(fitted, lambda info: BRAKE, speed_m_s=16.0)[-1]
    assert (terminated, truncated, info["end"]) == (False, True, "timeout")
    assert info["along_m"] == pytest.approx(16.0, abs=0.1)


def test_the_roadside_stops_the_car(fitted):
    info = drive(fitted, lambda info: np.array([-0.2, 0.0]))[-1][-1]
    assert (info["end"], info["hit"]) == ("collision", "scenery") and info["left_m"] < -3


def test_the_logs_own_cars_stop_it_too(exact):
    info = drive(exact, lambda info: np.array([-0.1, 0.0]))[-1][-1]
    assert info["hit"].startswith("car-") and info["left_m"] < -1


def test_a_person_is_hidden_until_set_off_and_is_then_run_into(staged):
    for trigger_m in (8.0, 14.0):  # the second episode must not remember the first
        infos = [step[-1] for step in drive(staged, along_the_route, trigger_m=trigger_m)]
        cued = next(n for n, info in enumerate(infos) if info["triggered"])
        assert 0 <= infos[cued]["along_m"] + FRONT_M + trigger_m - 26 < 0.65  # one step
        assert not any("inserted-2" in info["seen"] for info in infos[: cued + 1])
        assert "inserted-1" in infos[0]["seen"] and "inserted-2" in infos[cued + 9]["seen"]
        assert (infos[-1]["end"], infos[-1]["hit"]) == ("collision", "inserted-2")
        assert infos[-1]["along_m"] + FRONT_M == pytest.approx(26, abs=0.5)


def test_bad_actions_and_options_are_named(exact):
    with pytest.raises(simgen.SimgenError, match="Did you mean 'speed_m_s'"):
        exact.reset(options={"speed_ms": 3})
    with pytest.raises(simgen.SimgenError, match="`speed_m_s` is nan"):
        exact.reset(options={"speed_m_s": np.nan})
    exact.reset()
    for action in ([0.0], [np.nan, 0.0]):
        with pytest.raises(simgen.SimgenError, match="two finite numbers"):
            exact.step(action)


def test_a_log_that_hardly_moves_is_refused():
    with pytest.raises(simgen.SimgenError, match=r"hardly moves in street-0 \(9 m\)"):
        made(last=3)


def test_a_track_beyond_the_drive_is_refused():
    with pytest.raises(simgen.SimgenError, match="a `track` starts 90 m along"):
        made(objects={"insert": [BUS | {"track": {"along_m": 90}}]})


def test_the_manuals_policy_stops_for_the_person(staged, monkeypatch):
    page = (Path(__file__).parents[2] / "docs/driving.md").read_text("utf-8")
    code, names = re.search("```python\n(.*?)```", page, re.DOTALL)[1], {}
    monkeypatch.setattr(simgen, "make_env", lambda recipe: staged, raising=False)
    exec(code, names)
    assert len([line for line in code.splitlines() if line]) <= 10
    assert names["info"]["end"] == "timeout" and 0 < staged.gaps_m()["inserted-2"] < 10
