import numpy as np
import pytest
from surfaces import BackendContract, aimed, cast

from simgen.world.surfel.backend import SurfelBackend


class TestSurfels(BackendContract):
    name, backend = "surfel", SurfelBackend()

    def test_a_lone_return_becomes_a_small_patch_that_faces_its_sensor(self):
        world = self.fit(aimed((0, 0, 0), (3, 4, 0)))
        hits = cast(world, aimed((0, 0, 0), [(3, 4, 0), (3, 4, 0.5)]))
        np.testing.assert_allclose(hits.range_m, [5, np.inf], 1e-5)
        assert hits.incidence[0] == pytest.approx(1)
