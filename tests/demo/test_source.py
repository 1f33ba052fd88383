import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from simgen.demo.source import DemoSource, scene_of
from simgen.errors import SimgenError

SOURCE = DemoSource(Path("demo"))


def test_only_the_bare_name_is_the_demo():
    assert DemoSource.recognises(Path("demo"))
    assert not any(DemoSource.recognises(Path(path)) for path in ("/demo", "out/demo", "Demo"))
    assert (SOURCE.scenes(), SOURCE.training_scenes()) == (["street-0", "street-1"], ["street-0"])
    with pytest.raises(SimgenError, match="street-"):
        SOURCE.read("street-2")


@pytest.mark.parametrize("scene", SOURCE.scenes())
def test_a_scene_is_a_synthetic_drive_with_a_box_for_every_instance(scene):
    log = SOURCE.read(scene)
    assert log.synthetic
    times_s = [frame.time_s for frame in log.keyframes]
    np.testing.assert_allclose(times_s, np.arange(30) / 2)
    speed_m_s = np.linalg.norm(log.trajectory().velocity_m_s(times_s), axis=1)
    np.testing.assert_allclose(speed_m_s, 6, rtol=0.03)
    for frame in log.frames[::10]:
        scan = frame.scan()
        assert set(scan.instance) - {0} <= {box.instance for box in frame.boxes}
        assert {"road", "sidewalk", "terrain", "manmade", "vegetation", "car", "pedestrian"} <= set(
            map(log.taxonomy.kind_of, np.unique(scan.label))
        )


def test_a_pickled_frame_gives_the_same_bytes_from_a_new_scene():
    frame = SOURCE.read("street-0").frames[7]
    first = frame.scan()
    scene_of.cache_clear()
    again = pickle.loads(pickle.dumps(frame)).scan(labels=False)
    assert first.points_m.tobytes() == again.points_m.tobytes()
    assert first.intensity.tobytes() == again.intensity.tobytes()
    assert again.label is None and again.instance is None


def test_reading_and_checking_import_nothing_heavy():
    script = """
import pathlib, sys
from simgen.demo.source import DemoSource
source = DemoSource(pathlib.Path("demo"))
source.check(source.read("street-0").frames[0], True)
assert not {"numba", "torch", "open3d"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)
