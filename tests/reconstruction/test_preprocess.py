from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np
import pytest
from mounts import Y_DOWN, driven, mount
from streets import LIDAR, RIG, Room, drive, scan

from simgen.log.log import Frame, Log
from simgen.log.poses import Trajectory, invert, pose, yaw_of
from simgen.log.taxonomy import NUSCENES
from simgen.reconstruction import preprocess
from simgen.world.blocks import split_into_blocks
from simgen.world.refine import spread_corrections

TIMES_S = np.arange(12) * 0.3


def logged(world, path, recorded):
    def load(time_s, labels):
        return scan(world, LIDAR, path, time_s)

    frames = (Frame(n, t, recorded[n], partial(load, t)) for n, t in enumerate(TIMES_S))
    return Log("room", tuple(frames), RIG, NUSCENES)


@pytest.mark.parametrize("window", [56, 10])
def test_a_climb_that_the_poses_do_not_record_is_recovered_in_a_turn(window, monkeypatch):
    monkeypatch.setattr(preprocess, "_WINDOW", window)
    flat, rng = drive(5.0, turn_rad_s=-0.2), np.random.default_rng(0)
    path = Trajectory(flat.times_s, pose(np.outer(flat.times_s, [0, 0, 0.3])) @ flat.poses)
    noise = pose(rng.normal(0, 0.02, (12, 3)), *rng.normal(0, 0.002, (3, 12)))
    refined = preprocess.preprocess(
        logged(Room(), path, flat.at(TIMES_S) @ noise), refine=True
    ).path.poses
    truth = path.at(TIMES_S)
    error = invert(invert(truth[0]) @ truth) @ invert(refined[0]) @ refined
    assert np.abs(error[:, :3, 3]).max() < 0.02
    assert np.abs(yaw_of(error)).max() < 0.002


def test_along_a_featureless_corridor_the_recorded_motion_stands():
    path = drive(25.0)
    log = logged(Room((-900, -6, 0), (900, 6, 50)), path, path.at(TIMES_S))
    refined = preprocess.preprocess(log, refine=True).path.poses
    np.testing.assert_allclose(np.diff(refined[:, 0, 3]), 7.5, atol=0.01)


def test_a_frame_that_was_not_read_takes_its_neighbours_correction():
    path = Trajectory(np.arange(5.0), pose(np.outer(np.arange(5), [2, 0, 0])))
    times_s = np.array([0.0, 1.0, 3.0])
    refined = pose(np.outer(times_s, [0, 0, 0.1])) @ path.at(times_s)
    heights_m = spread_corrections(path, times_s, refined).poses[:, 2, 3]
    np.testing.assert_allclose(heights_m, [0, 0.1, 0.2, 0.3, 0.3], atol=1e-9)


@pytest.mark.parametrize("speed_m_s", [0.0, 10.0, 30.0])
def test_blocks_of_a_long_log_are_small_and_overlap(speed_m_s):
    frames = (Frame(n, n / 10, pose((speed_m_s * n / 10, 0, 0)), load=print) for n in range(4000))
    blocks = split_into_blocks(
        Log("long", tuple(frames), replace(RIG, rings=64, columns=2083), NUSCENES)
    )
    assert len(blocks) > 1 and blocks[-1].until_s == np.inf
    assert max(len(block.frames) for block in blocks) <= 54
    for block, following in pairwise(blocks):
        assert following.frames[0].time_s < block.until_s < block.frames[-1].time_s


def test_the_levelling_and_the_mounting_are_stored():
    log = driven(mount(pitch_deg=20), world=pose((7, 8, 9)) @ Y_DOWN)
    stored = preprocess.preprocess(log, refine=False).arrays()
    found = preprocess.PreprocessedLog.from_arrays(stored)
    poses = found.path.poses
    np.testing.assert_allclose(found.source_from_world @ poses, log.trajectory().poses, atol=1e-9)
    np.testing.assert_allclose(poses[:, 2, :3] - found.lidar.up, 0, atol=1e-6)
    assert found.lidar.up[0] == pytest.approx(-np.sin(np.radians(20)))
