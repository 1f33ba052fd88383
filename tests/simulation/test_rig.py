from dataclasses import replace

import numpy as np
import pytest
from mounts import mount
from streets import LIDAR, RIG

import simgen
from simgen.errors import RecipeError
from simgen.recipe.sensor import Sensor
from simgen.simulation.rig import chosen_cameras, installed, lidar_mount


def test_an_image_too_large_to_render_is_refused_at_once():
    log, camera = simgen.open_log("demo", "street-0"), {"name": "big", "size_px": [8192, 8192]}
    assert chosen_cameras(Sensor(cameras=[camera]), log)[0].size_px == (8192, 8192)
    with pytest.raises(RecipeError, match=r"'big' would have 32768 x 32768 pixels.*`image_scale`"):
        chosen_cameras(Sensor(cameras=[camera], image_scale=4), log)


def test_another_lidar_stands_upright_in_the_place_of_a_tilted_one():
    tilted = mount(2.0, 30, 0, 180)
    own = replace(LIDAR, ego_mask=np.ones(LIDAR.shape), mount=tilted)
    rig = replace(RIG, ego_from_lidar=tilted)
    np.testing.assert_allclose(lidar_mount(None, rig, Sensor()), tilted, atol=1e-12)
    wanted = Sensor(mount={"pitch_deg": 10})
    np.testing.assert_allclose(lidar_mount(LIDAR, rig, wanted), mount(2.0, 0, 10), atol=1e-12)
    assert installed(None, own, Sensor()).blocked.all()
    assert not installed(LIDAR, own, Sensor()).blocked.any()
