import numpy as np
import pytest
from mounts import Y_DOWN, Y_UP, Z_DOWN, driven, mount

from simgen.log.level import level_from_source, level_path
from simgen.log.poses import invert, pose


def lean_deg(log):
    world_from_ego = level_path(log).poses @ invert(log.rig.ego_from_lidar)
    return np.degrees(np.arccos(world_from_ego[:, 2, 2].clip(max=1)))


@pytest.mark.parametrize("world", ["first", Y_DOWN, Y_UP, Z_DOWN, pose((5, 6, 7), 1.0, 0.5, 0.4)])
@pytest.mark.parametrize("own", [mount(), mount(pitch_deg=6), mount(2, 30, 7, 180)])
def test_the_road_is_made_level(own, world):
    np.testing.assert_allclose(lean_deg(driven(own, world=world, turn_rad_s=0.3)), 0, atol=1e-4)


@pytest.mark.parametrize("own", [mount(), mount(pitch_deg=15)])
def test_a_hill_stays_a_hill(own):
    uphill = pose(pitch_rad=np.radians(-8))
    assert level_from_source(driven(own, world=uphill)) is None
    np.testing.assert_allclose(lean_deg(driven(own, world=Y_DOWN @ uphill)), 8)
