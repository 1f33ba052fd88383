import numpy as np
import pytest

from simgen.errors import SimgenError
from simgen.log.posefile import read_pose_file
from simgen.log.poses import pose

KITTI = "1 0 0 0 0 1 0 0 0 0 1 0\n0 -1 0 4 1 0 0 5 0 0 1 6.5\n"
TUM = "10.0 0 0 0 0 0 0 1\n10.5 4 5 6.5 0 0 0.70710678 0.70710678\n"


@pytest.mark.parametrize(("text", "times_s"), [(KITTI, None), (TUM, [10.0, 10.5])])
@pytest.mark.parametrize(
    "save",
    [
        str.encode,
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.replace(" ", "\t").encode("utf-16"),
        lambda text: ("t,x,y,z,r11\n" + text.replace(" ", ",") + ",,,,\n").encode(),
        lambda text: ("Drive 2\n\n# exported\nt;x;y\n" + text.replace(" ", ";")).encode(),
        lambda text: ('"' + text.replace(" ", '","').replace("\n", '"\n"')[:-1]).encode(),
    ],
)
def test_both_forms_as_people_save_them(tmp_path, text, times_s, save):
    (tmp_path / "drive.txt").write_bytes(save(text))
    poses, times = read_pose_file(tmp_path / "drive.txt")
    np.testing.assert_allclose(poses, [pose(), pose((4, 5, 6.5), np.pi / 2)], atol=1e-7)
    np.testing.assert_equal(times, times_s)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# nothing\n", "holds no poses"),
        ("nan" + KITTI[1:], "line 1: expected 12 finite"),
        ("first " + KITTI, "line 1: has 13 values"),
        ("1 2 3\n" + KITTI, "line 1: has 3 values.*KITTI.*TUM"),
        ("#DIV/0!" + KITTI[1:], "line 1: expected 12 finite"),
        ("# t, x, y, z, qw, qx, qy, qz\n" + TUM, "puts qw first"),
        (KITTI + "1 0 0", "line 3: expected 12"),
        (KITTI.replace("-1", "1"), "line 2: this is not a rigid pose"),
        (TUM.replace(".", ","), "line 1.*decimal points"),
        (TUM.replace("0.70710678", "3"), "line 2.*no unit quaternion"),
        (TUM.replace("10.5", "10.0"), "line 2.*must rise"),
        (TUM.replace("10.5", "500000010"), "line 2.*in seconds"),
    ],
)
def test_faults_name_their_line(tmp_path, text, message):
    (tmp_path / "drive.txt").write_text(text)
    with pytest.raises(SimgenError, match=f"drive.txt.*{message}"):
        read_pose_file(tmp_path / "drive.txt")
