import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from simgen.errors import SimgenError
from simgen.log.posefile import open_pose_file, read_pose_file
from simgen.log.poses import pose

KITTI = "1 0 0 0 0 1 0 0 0 0 1 0\n0 -1 0 4 1 0 0 5 0 0 1 6.5\n"
TUM = "10.0 0 0 0 0 0 0 1\n10.5 4 5 6.5 0 0 0.70710678 0.70710678\n"


@pytest.mark.parametrize(("text", "times_s"), [(KITTI, None), (TUM, [10.0, 10.5])])
@pytest.mark.parametrize(
    "save",
    [
        str.encode,
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.replace(".", ",").encode(),
        lambda text: text.replace(".", ",").replace(" ", ";").encode(),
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
        ("nan" + KITTI[1:], "line 1: expected a finite number in column 1"),
        ("first " + KITTI, "line 2: expected 13 values as in line 1"),
        ("1 2 3\n" + KITTI, "line 1: has 3 values.*KITTI.*TUM"),
        ("#DIV/0!" + KITTI[1:], "line 1: expected a finite number.*#DIV/0!"),
        ("# position, then qw, qx, qy, qz\n" + TUM, "puts qw first"),
        (KITTI + "1 0 0", "line 3: expected 12"),
        (KITTI.replace("-1", "1"), "line 2: this is not a rigid pose"),
        (KITTI.replace("\n", " 0 0 0 2\n"), "line 1.*ends in 0 0 0 1"),
        (TUM.replace("0.70710678", "3"), "line 2.*no unit quaternion"),
        (TUM.replace("10.5", "10.0"), "line 2.*must rise"),
        (TUM.replace("10.5", "5e13"), "line 2.*in seconds"),
        ("t,lat,lon,alt,roll,pitch,yaw\n0,48.1,11.5,500,0,0,0", "latitude and longitude"),
        ("t,x,y,z,rx,ry,rz\n0,1,2,3,0,0,0.1", "a position, but no rotation"),
        ("x,y,z,heading\n0,0,0,30\n0,0,0,30", "clockwise from north"),
        ("gt_x,gt_y,est_x,est_y,yaw\n0,0,0,0,0", "both 'gt_x' and 'est_x'"),
        ("t,x,y,z,yaw\n0,0,0,0,0\n1,0,,0,0", "line 3: expected a finite number in column 3"),
        ("t,x,y,z,yaw\n0,0,0,0,0\n1,0,5,0,0,0", "line 3: expected 5 values"),
        ("t,x,y,z,yaw\n28.05.2024 13:04,0,0,0,0", "line 2.*is no time"),
    ],
)
def test_faults_name_their_line(tmp_path, text, message):
    (tmp_path / "drive.txt").write_text(text)
    with pytest.raises(SimgenError, match=f"drive.txt.*{message}"):
        read_pose_file(tmp_path / "drive.txt")


STEPS = np.arange(6)
YAW_RAD = 0.4 + 0.05 * STEPS  # on a circle of 20 m
POSES = pose(20 * np.c_[np.sin(YAW_RAD), -np.cos(YAW_RAD), 0.1 + 0 * STEPS], YAW_RAD, 0.02, -0.03)
TIMES_S = [float(f"1700000000.{n}25") for n in STEPS]


def values_of(n):
    """What a column may hold, by a short name."""
    matrix, quaternion = POSES[n], Rotation.from_matrix(POSES[n, :3, :3]).as_quat()
    angles = {"roll": -0.03, "pitch": 0.02, "yaw": YAW_RAD[n], "compass": np.pi / 2 - YAW_RAD[n]}
    return {
        **dict(zip("xyz", matrix[:3, 3], strict=True)),
        **dict(zip(("xcm", "ycm", "zcm"), 100 * matrix[:3, 3], strict=True)),
        **dict(zip(("qx", "qy", "qz", "qw"), quaternion, strict=True)),
        **{f"m{row}{column}": matrix[row, column] for row in range(4) for column in range(4)},
        **angles,
        **{f"{name}deg": np.degrees(angle) for name, angle in angles.items()},
        "s": f"1700000000.{n}25",
        "ms": f"1700000000{n}25",
        "us": f"1700000000{n}25000",
        "ns": f"1700000000{n}25000000",
        "sec": 1700000000,
        "nsec": int(f"{n}25000000"),
        "late": f"1700000003{n}00000000",
        "date": f"2023-11-14 22:13:20.{n}25",
        "zoned": f"2023-11-14T23:13:20.{n}25000000+01:00",
        "n": n,
        "file": f"scan_{n:04d}.pcd",
        "text": "base_link",
        "other": 0.7,
    }


def saved(tmp_path, header, columns, separator=","):
    rows = (separator.join(str(values_of(n)[c]) for c in columns.split()) for n in STEPS)
    (tmp_path / "poses.csv").write_text("\n".join([header, *rows]))
    return tmp_path / "poses.csv"


def prefixed(prefix, axes):
    return ",".join(prefix + axis for axis in axes)


Q, XYZ = "qx qy qz qw", "x y z"
BY_ROWS = " ".join(f"m{row}{column}" for row in range(4) for column in range(4))
BY_COLUMNS = " ".join(f"m{row}{column}" for column in range(4) for row in range(4))
ROTATION = "m00 m01 m02 m10 m11 m12 m20 m21 m22"
TIMED = [
    ("x,y,z,qx,qy,qz,qw,timestamp,speed", f"{XYZ} {Q} s other"),
    ("# timestamp tx ty tz qw qx qy qz", f"ms {XYZ} qw qx qy qz"),
    ("# format: time x y z qx qy qz qw", f"us {XYZ} {Q}"),
    (
        f"#timestamp [ns],{prefixed('p_RS_R_', ['x [m]', 'y [m]', 'z [m]'])},"
        f"{prefixed('q_RS_', ['w []', 'x []', 'y []', 'z []'])},{prefixed('v_RS_R_', 'xyz')},"
        f"{prefixed('b_w_RS_S_', 'xyz')}",
        f"ns {XYZ} qw qx qy qz" + " other" * 6,
    ),
    (
        "%time,field.header.seq,field.header.stamp,field.header.frame_id,"
        f"{prefixed('field.pose.pose.position.', 'xyz')},"
        f"{prefixed('field.pose.pose.orientation.', 'xyzw')},field.pose.covariance0,"
        f"{prefixed('field.twist.twist.linear.', 'xyz')}",
        f"late n ns text {XYZ} {Q}" + " other" * 4,
    ),
    (
        f"header.stamp.sec,header.stamp.nanosec,{prefixed('transform.translation.', 'xyz')},"
        f"{prefixed('transform.rotation.', 'xyzw')}",
        f"sec nsec {XYZ} {Q}",
    ),
    ("secs,nsecs,posX,posY,posZ,quatW,quatX,quatY,quatZ", f"sec nsec {XYZ} qw qx qy qz"),
    (",Time,X (cm),Y (cm),Z (cm),q0,q1,q2,q3", "n date xcm ycm zcm qw qx qy qz"),
    ("t,x,y,z,q0,q1,q2,q3", f"zoned {XYZ} {Q}"),
    ("t,x,y,z,w,x,y,z", f"s {XYZ} qw qx qy qz"),
    ("t,x,y,z,x,y,z,w", f"s {XYZ} {Q}"),
    ("timestamp_ns,tx_m,ty_m,tz_m,qw,qx,qy,qz", f"ns {XYZ} qw qx qy qz"),
    ("time,x,y,z,roll,pitch,yaw,yaw_rate", f"s {XYZ} roll pitch yaw other"),
    ("time,x,y,z,yaw,pitch,roll", f"s {XYZ} yawdeg pitchdeg rolldeg"),
    ("time,x,y,z,roll [deg],pitch [deg],yaw [rad]", f"s {XYZ} rolldeg pitchdeg yaw"),
    (
        "time,lat,lon,northing,easting,height,roll,pitch,heading",
        "s other other y x z rolldeg pitchdeg compassdeg",
    ),
    ("t,r11,r12,r13,r21,r22,r23,r31,r32,r33,tx,ty,tz", f"s {ROTATION} {XYZ}"),
    (f"stamp,{BY_COLUMNS.replace(' ', ',').replace('m', 'T')}", f"s {BY_COLUMNS}"),
    ("", f"ns {XYZ} {Q}"),
    ("", f"n s {XYZ} {Q}"),
    ("", f"sec nsec {XYZ} {Q}"),
    ("", f"sec nsec text text {XYZ} {Q}" + " other" * 36),
    ("", f"date {BY_ROWS}"),
    ("", f"us {BY_COLUMNS}"),
    ("", f"s {BY_ROWS[:47]}"),
]


@pytest.mark.parametrize("separator", [",", ", ", " ", "\t", ";"])
@pytest.mark.parametrize(("header", "columns"), TIMED)
def test_columns_by_their_header_or_their_count(tmp_path, header, columns, separator):
    if separator != " " or not header.startswith(","):
        header = header.replace(",", separator)
    poses, times_s = read_pose_file(saved(tmp_path, header, columns, separator))
    np.testing.assert_allclose(poses, POSES, atol=1e-12)
    assert times_s.tolist() == TIMES_S


@pytest.mark.parametrize("seed", range(10))
def test_named_columns_in_any_order(tmp_path, seed):
    names = {"stamp": "ns", "frame": "n", "status": "text", "vx": "other", "x_std": "other"}
    names |= {name: name for name in f"{XYZ} {Q}".split()}
    order = np.random.default_rng(seed).permutation(list(names))
    file = open_pose_file(saved(tmp_path, ",".join(order), " ".join(map(names.get, order))))
    np.testing.assert_allclose(file.poses, POSES, atol=1e-12)
    assert (file.times.seconds.tolist(), file.numbers) == (TIMES_S, STEPS.tolist())


@pytest.mark.parametrize("key", ["n", "file"])
def test_a_frame_before_a_matrix(tmp_path, key):
    file = open_pose_file(saved(tmp_path, "", f"{key} {BY_ROWS}", " "))
    np.testing.assert_array_equal(file.poses, POSES)
    assert (file.times, file.numbers) == (None, STEPS.tolist())


@pytest.mark.parametrize("above", ["", "{n}\n"])
@pytest.mark.parametrize("block", [lambda m: m, lambda m: m.T, lambda m: m[:3]])
def test_matrices_on_several_lines(tmp_path, above, block):
    with np.printoptions(precision=12, linewidth=200):
        text = "".join(f"{above.format(n=n)}{block(POSES[n])}\n\n" for n in STEPS)
    (tmp_path / "poses.txt").write_text(text)
    np.testing.assert_allclose(read_pose_file(tmp_path / "poses.txt")[0], POSES, atol=1e-10)


@pytest.mark.parametrize(
    ("step", "move_m", "step_s"),
    [(10, 0.1, 0.01), (10, 50, 10), (1, 0.01, 1), (100, 0, 0.1), (1e5, 1, 0.1), (1e8, 1, 0.1)],
)
def test_times_from_zero_get_their_unit_from_steps_and_speed(tmp_path, step, move_m, step_s):
    np.savetxt(tmp_path / "poses.txt", [(step * n, move_m * n, 0, 0, 0, 0, 0, 1) for n in STEPS])
    np.testing.assert_allclose(read_pose_file(tmp_path / "poses.txt")[1], step_s * STEPS)


def test_angles_that_nothing_settles_are_a_guess_with_a_warning(tmp_path):
    (path := tmp_path / "poses.csv").write_text("x,y,yaw\n0,0,2\n0,0,3\n")
    assumed, given = open_pose_file(path), open_pose_file(path, angle_unit="deg")
    np.testing.assert_allclose(assumed.poses, pose(yaw_rad=[2, 3]))
    np.testing.assert_allclose(given.poses, pose(yaw_rad=np.radians([2, 3])))
    assert "angle_units: deg" in assumed.guesses[-1].warning
    assert not any(guess.warning for guess in given.guesses)
