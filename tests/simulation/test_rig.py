import pytest

import simgen
from simgen.errors import RecipeError
from simgen.recipe.sensor import Sensor
from simgen.simulation.rig import chosen_cameras


def test_an_image_too_large_to_render_is_refused_at_once():
    log, camera = simgen.open_log("demo", "street-0"), {"name": "big", "size_px": [8192, 8192]}
    assert chosen_cameras(Sensor(cameras=[camera]), log)[0].size_px == (8192, 8192)
    with pytest.raises(RecipeError, match=r"'big' would have 32768 x 32768 pixels.*`image_scale`"):
        chosen_cameras(Sensor(cameras=[camera], image_scale=4), log)
