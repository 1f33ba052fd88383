import builtins
import pickle

import numpy as np
import pytest

from simgen.errors import SimgenError
from simgen.world.shapes import Material
from simgen.world.triangles import Triangles, import_open3d


def test_a_triangle_is_met_from_either_side_within_range_also_after_pickling():
    floor = np.array([[-9.0, -9, 0], [9, -9, 0], [0, 9, 0]])
    world = pickle.loads(pickle.dumps(Triangles(floor, np.array([[0, 1, 2]]), Material(0.1))))
    origins_m = np.float32([[-4, 0, 3], [0, 0, -2], [0, 0, 2], [0, 0, 20]])
    directions = np.float32([[0.8, 0, -0.6], [0, 0, 1], [0, 0, 1], [0, 0, -1]])
    hits = world.cast(origins_m, directions, 10.0)
    np.testing.assert_allclose(hits.range_m, [5, 2, np.inf, np.inf], 1e-5)
    np.testing.assert_allclose(hits.incidence[:2], [0.6, 1], 1e-5)
    assert hits.range_m.dtype == hits.intensity.dtype == hits.drop.dtype == np.float32
    assert len(world.cast(origins_m[:0], directions[:0], 10.0)) == 0


def test_a_missing_system_library_names_the_command(monkeypatch):
    real_import = builtins.__import__

    def without_libgl(name, *args):
        if name == "open3d":
            raise ImportError("libGL.so.1: cannot open shared object file")
        return real_import(name, *args)

    monkeypatch.setattr(builtins, "__import__", without_libgl)
    with pytest.raises(SimgenError, match=r"libGL\.so\.1.*apt-get install.*libgl1"):
        import_open3d()
