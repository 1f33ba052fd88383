import numpy as np
import pytest

from simgen.errors import SimgenError
from simgen.storage.waypoints import has_waypoints, read_waypoints, write_waypoints


def test_a_clips_name_cannot_lead_out_of_the_dataset(tmp_path):
    root, waypoints_m = tmp_path / "dataset", np.array([[[3.0, 0.25]]])
    write_waypoints(root, "00", waypoints_m)
    np.testing.assert_equal(read_waypoints(root, "00"), waypoints_m)
    (root / "waypoints/00.json").rename(tmp_path / "beside.json")
    for name in ("../../beside", str(tmp_path / "beside")):
        assert not has_waypoints(root, name)
        with pytest.raises(SimgenError, match="leads out"):
            read_waypoints(root, name)
        with pytest.raises(SimgenError, match="leads out"):
            write_waypoints(root, name, waypoints_m)
