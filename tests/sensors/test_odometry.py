import numpy as np
import pytest
from mounts import driven, mount

from simgen.sensors.odometry import estimate_poses


@pytest.mark.parametrize("angles_deg", [(0, 30, 0), (0, 0, 180), (0, 0, 90), (90, 0, 30)])
def test_a_drive_at_speed_is_followed_however_the_lidar_is_turned(angles_deg):
    frames = driven(mount(1.8, *angles_deg), world="first", speed_m_s=10.0).frames[:3]
    found_m = estimate_poses(frames)[:, :3, 3]
    np.testing.assert_allclose(found_m, [f.world_from_lidar[:3, 3] for f in frames], atol=0.3)
