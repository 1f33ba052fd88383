"""Clouds find their poses. The sensor is at x = 10 t + t², which the spline gives exactly."""

import numpy as np
import pytest

from simgen.converters.folder.drive import find_drives
from simgen.converters.kitti.text import read_poses, read_times_s
from simgen.errors import SimgenError
from simgen.log.formats import ReaderOptions

TIMES_S = np.arange(30) / 10
NUMBERED = [f"{n:06d}" for n in range(30)]
UNIX_S = 1_700_000_000


def x_m(times_s):
    return 10 * times_s + times_s**2


def tum(times_s, start_s=0):
    return "".join(f"{start_s + t:.6f} {x_m(t):.9f} 0 0 0 0 0 1\n" for t in times_s)


def by_frame(numbers, first=0):
    return "".join(f"{n + first} 1 0 0 {x_m(n / 10):.9f} 0 1 0 0 0 0 1 0\n" for n in numbers)


def lines(values):
    return "".join(f"{value}\n" for value in values)


@pytest.fixture
def place(tmp_path):
    def place(files, names=NUMBERED, **keys):
        for name in names:
            (tmp_path / f"{name}.pcd").touch()
        for name, text in files.items():
            (tmp_path / name).write_text(text)
        (drive,) = find_drives(tmp_path).values()
        return drive.placed(ReaderOptions(**keys))

    return place


def assert_placed(placed, kept=range(30), warning=None):
    times_s = TIMES_S[list(kept)]
    assert placed.places == list(kept)
    np.testing.assert_allclose(placed.times_s, times_s - times_s[0], atol=1e-6)
    np.testing.assert_allclose(placed.world_from_lidar[:, 0, 3], x_m(times_s), atol=0.03)
    warnings = [guess.warning for guess in placed.guesses if guess.warning]
    assert [warning in text for text in warnings] == ([True] if warning else [])


@pytest.mark.parametrize(
    ("name", "start_s"),
    [
        (lambda n: f"{UNIX_S * 10 + n}00000000", UNIX_S),
        (lambda n: f"scan_2023-11-14-22-13-{20 + n // 10}-{n % 10}00", UNIX_S),
        (lambda n: f"{n / 10 + 7.05:g}", 7.05),
        (lambda n: f"{(50 + n) * 10**8}", 5),
        (lambda n: f"{n * 100}", 0),
    ],
)
def test_times_in_names_meet_denser_poses(place, name, start_s):
    poses = tum(np.arange(-0.013, 3, 0.01), start_s)
    assert_placed(place({"poses.txt": poses}, map(name, range(30))))


@pytest.mark.parametrize(
    "times",
    [
        lines(f"{UNIX_S * 10 + n}00" for n in range(30)),
        lines(f"{UNIX_S + t}".replace(".", ",") for t in TIMES_S),
        lines(f"{UNIX_S + n // 10},{n % 10 * 10**8}" for n in range(30)),
        lines(f"2023-11-14 22:13:{20 + t:012.9f}" for t in TIMES_S),
        lines(f"{UNIX_S + n / 10} {n:06d}.pcd" for n in range(40)),
        "frame;time [ms]\n" + lines(f"{n};{UNIX_S * 10 + n}00" for n in range(30)),
    ],
)
def test_as_many_poses_as_clouds_are_still_paired_by_time(place, times):
    assert_placed(place({"times.txt": times, "poses.txt": tum(TIMES_S + 0.04, UNIX_S)}))


def test_scans_before_the_poses_are_left_out(place):
    placed = place({"times.txt": lines(TIMES_S), "poses.txt": tum(TIMES_S + 0.5)})
    assert_placed(placed, range(4, 30), "4 outside the poses")


def test_scans_in_a_gap_of_the_poses_are_left_out(place):
    placed = place(
        {"times.txt": lines(TIMES_S), "poses.txt": tum(np.delete(TIMES_S, range(6, 22)))}
    )
    assert_placed(placed, [*range(7), *range(21, 30)], "14 in gaps")


def test_a_gap_in_which_the_sensor_stands_keeps_its_scans(place):
    poses = lines(f"{t} {x} 0 0 0 0 0 1" for t, x in [(0, 0), (0.1, 0.1), (2.8, 0.1), (2.9, 0.2)])
    placed = place({"times.txt": lines(TIMES_S), "poses.txt": poses})
    np.testing.assert_allclose(placed.world_from_lidar[1:29, 0, 3], [0.1] * 28, atol=1e-3)


@pytest.mark.parametrize(
    "poses",
    [
        tum(TIMES_S, UNIX_S),
        lines(f"{n} {x_m(n / 10)} 0 0 0 0 0 1" for n in range(30)),
        by_frame(range(30), first=1),
    ],
)
def test_other_clocks_and_counts_are_paired_in_order(place, poses):
    placed = place({"times.txt": lines(TIMES_S), "poses.txt": poses})
    assert_placed(placed)
    assert any(guess.value.startswith("in order, as") for guess in placed.guesses)


def test_frame_numbers_pair_in_any_order(place):
    placed = place({"poses.txt": by_frame(range(33, 3, -1))})
    assert_placed(placed, range(4, 30), "4 of the 30 scans")


def test_an_excerpt_takes_the_lines_of_its_numbers(place):
    files = {"times.txt": lines(TIMES_S), "poses.txt": tum(TIMES_S, UNIX_S)}
    np.testing.assert_allclose(
        place(files, NUMBERED[5:9]).world_from_lidar[:, 0, 3], x_m(TIMES_S[5:9])
    )


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"times.txt": lines(TIMES_S), "poses.txt": tum(TIMES_S + 2.5)}, "24 outside.*pair_by"),
        ({"times.txt": lines(TIMES_S), "poses.txt": tum(TIMES_S / 10, UNIX_S)}, "30 outside"),
        ({"poses.txt": tum(np.arange(300) / 100)}, "the clouds have no times"),
    ],
)
def test_poses_of_other_moments_are_refused(place, files, cause):
    with pytest.raises(SimgenError, match=f"poses.txt.*{cause}"):
        place(files)


def test_keys_overrule_the_pairing_and_the_unit(place):
    files = {"times.txt": lines(TIMES_S), "poses.txt": tum(TIMES_S, 0.5)}
    assert_placed(place(files, pair_by="order"))
    placed = place({"times.txt": lines(range(0, 600, 20))}, time_units="ms", poses="estimate")
    np.testing.assert_allclose(np.diff(placed.times_s), 0.02)


@pytest.mark.parametrize("name", ["drive.tum", "Trajectory.csv", "lidar_poses.txt", "gt.txt"])
def test_the_one_obvious_pose_file_is_found(place, name):
    assert_placed(place({name: tum(TIMES_S), "notes.txt": "rain"}))


@pytest.mark.parametrize(
    ("files", "warning"),
    [
        ({"a.tum": tum(TIMES_S), "b.tum": tum(TIMES_S)}, "a.tum, b.tum"),
        ({"odom.csv": "1"}, "1 val"),
    ],
)
def test_a_doubtful_pose_file_is_named_and_not_used(place, files, warning):
    placed = place(files)
    assert placed.pose_file is None and warning in placed.guesses[-1].warning


@pytest.mark.parametrize("poses", [tum(np.arange(-0.02, 3, 0.03)), by_frame(range(29, -1, -1))])
def test_a_sequence_takes_other_forms_too(tmp_path, poses):
    (tmp_path / "times.txt").write_text(lines(range(0, 3000, 100)))
    (tmp_path / "poses.txt").write_text(poses)
    assert read_times_s(tmp_path / "times.txt", 20).tolist() == TIMES_S[:20].tolist()
    np.testing.assert_allclose(
        read_poses(tmp_path / "poses.txt", 20)[:, 0, 3], x_m(TIMES_S[:20]), atol=1e-6
    )
