import numpy as np
import pytest

from simgen.demo.bends import is_bends
from simgen.demo.source import scene_of
from simgen.log.poses import invert


@pytest.mark.parametrize("scene", ["bends-0", "bends-1", "bends-77"])
def test_driving_straight_on_leaves_the_road(scene):
    poses = scene_of(scene).ego.poses
    assert np.abs((invert(poses[0]) @ poses)[:, 1, 3]).max() > 10


def test_each_scene_has_one_name():
    assert is_bends("bends-10") and not any(map(is_bends, ["bends-010", "bends-", "bends--1"]))
