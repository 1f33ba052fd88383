import shutil
from dataclasses import replace

import numpy as np
import pytest

from simgen.converters.kitti.rings import recover_rings
from simgen.converters.semantickitti.reader import SemanticKittiSource
from simgen.converters.semantickitti.writer import SemanticKittiWriter
from simgen.errors import SimgenError
from simgen.log.log import KITTI_TIMING
from simgen.log.poses import pose
from simgen.sensors.presets import PRESETS

STILL = "1 0 0 0 0 1 0 0 0 0 1 0"


@pytest.fixture
def sequence(tmp_path):
    """Scans 1 and 3 of a camera that moves a metre along its own z for each frame."""
    folder = tmp_path / "dataset/sequences/04"
    (folder / "velodyne").mkdir(parents=True)
    for number in (1, 3):
        points = [[10, 0, -1, 0.5], [0, 10, -1, 0.5], [0, -10, -1, 0.5]]
        np.array(points, "<f4").tofile(folder / f"velodyne/{number:06d}.bin")
    (folder / "calib.txt").write_text(f"P0: {STILL}\nTr: 0 -1 0 0 0 0 -1 0 1 0 0 -0.3\n")
    (folder / "poses.txt").write_text("".join(f"{STILL[:-1]}{z}.0\n" for z in range(4)))
    (folder / "times.txt").write_text("0.0\n0.1\n0.2\n0.3\n")
    return folder


def summary(path):
    frames = SemanticKittiSource(path).read("04").frames
    return [(f.number, f.time_s, f.world_from_lidar.round(9).tolist()) for f in frames]


def test_poses_go_by_file_number_and_point_forward(sequence):
    for stray in ("._000001.bin", "notes.txt", "000001 (copy).bin"):
        (sequence / "velodyne" / stray).write_text("x")
    for path in (sequence, *sequence.parents[:3]):
        assert summary(path) == [(n, n / 10, pose((n, 0, 0)).tolist()) for n in (1, 2, 3)]
    log = SemanticKittiSource(sequence).read("04")
    assert [frame.load is None for frame in log.frames] == [False, True, False]
    assert log.rig.ego_from_lidar[2, 3] == 1.73


def test_left_is_seen_a_quarter_period_before_straight_ahead(sequence):
    scan = SemanticKittiSource(sequence).read("04").frames[0].scan()
    np.testing.assert_allclose(scan.offset_s / KITTI_TIMING.period_s, [0, -0.25, 0.25], atol=1e-6)


def test_times_are_optional_and_poses_may_lie_beside_the_sequences(sequence):
    (sequence / "times.txt").unlink()
    (sequence.parents[1] / "poses").mkdir()
    (sequence / "poses.txt").rename(sequence.parents[1] / "poses/04.txt")
    assert summary(sequence)[0] == (1, KITTI_TIMING.period_s, pose((1, 0, 0)).tolist())


@pytest.mark.parametrize(
    "resave",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.replace(" ", "\t").replace("\n", " \n\n").encode(),
        lambda text: ("# from the survey\n" + text.replace(" ", ", ")).encode(),
    ],
)
def test_text_files_as_people_save_them(sequence, resave):
    clean = summary(sequence)
    for file in sequence.glob("*.txt"):
        file.write_bytes(resave(file.read_text()))
    assert summary(sequence) == clean


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("calib.txt", f"P0: {STILL}", "no 'Tr:' line"),
        ("calib.txt", "Tr: 1 2 3", "line 1: expected 12"),
        ("calib.txt", None, "missing"),
        ("poses.txt", f"{STILL}\n" * 3, "too few poses: found 3"),
        ("poses.txt", f"{STILL}\n" * 3 + "2" + STILL[1:], "line 4: this is not a rigid pose"),
        ("poses.txt", f"{STILL}\n" * 3 + "nan" + STILL[1:], "line 4: expected 12 finite"),
        ("times.txt", "0\n1\n1\n2", "line 3.*must rise"),
        ("times.txt", "0\n1", "too few times"),
        ("times.txt", "0 0 1\n0 1 1\n0 2 1\n0 3 1", "line 1.*decimal points"),
    ],
)
def test_bad_text_file(sequence, name, text, message):
    (sequence / name).unlink()
    if text is not None:
        (sequence / name).write_text(text)
    with pytest.raises(SimgenError, match=f"{name}.*{message}"):
        summary(sequence)


def test_training_sequences_and_their_order(sequence):
    for name in ("08", "100", "11", "22", "yard"):
        shutil.copytree(sequence, sequence.with_name(name))
    (sequence.with_name("05") / "velodyne").mkdir(parents=True)
    source = SemanticKittiSource(sequence.parent)
    assert source.scenes() == ["04", "08", "11", "22", "100", "yard"]
    assert source.training_scenes() == ["04", "22", "100", "yard"]


@pytest.mark.parametrize("rings", [slice(None), slice(5, 40)])
def test_rings_of_a_shuffled_or_cropped_scan_come_from_elevation(rings):
    lidar, rng = PRESETS["hdl64e"], np.random.default_rng(0)
    ring = rng.choice(np.arange(64)[rings], 2000)
    flat_m, azimuth_rad = rng.uniform(4, 50, 2000), rng.uniform(-0.7, 0.7, 2000)
    up_m = lidar.height_m[ring] + flat_m * np.tan(lidar.elevation_rad[ring])
    points_m = np.c_[flat_m * np.cos(azimuth_rad), flat_m * np.sin(azimuth_rad), up_m]
    assert np.mean(recover_rings(points_m, 64) == ring) > 0.97  # the two blocks cross nearby


def test_written_files_follow_the_official_conventions(make_log, write):
    log = make_log(rings=64)
    sweep = replace(log.frames[1], keyframe=False)
    log = replace(log, frames=(log.frames[0], sweep, log.frames[2]))
    folder = write("semantickitti", log) / "sequences/00"
    assert sorted(f.name for f in folder.glob("velodyne/*")) == ["000000.bin", "000001.bin"]
    assert np.loadtxt(folder / "times.txt").tolist() == [0.0, 1.0]

    calib = dict(line.split(":") for line in (folder / "calib.txt").read_text().splitlines())
    assert list(calib) == ["P0", "P1", "P2", "P3", "Tr"]
    tr = np.r_[np.array(calib["Tr"].split(), float), 0, 0, 0, 1].reshape(4, 4)
    second = np.r_[np.loadtxt(folder / "poses.txt")[1], 0, 0, 0, 1].reshape(4, 4)
    expected = np.linalg.inv(log.frames[0].world_from_lidar) @ log.frames[2].world_from_lidar
    np.testing.assert_allclose(np.linalg.inv(tr) @ second @ tr, expected, atol=1e-9)

    x, y, z, _ = np.fromfile(folder / "velodyne/000000.bin", "<f4").reshape(-1, 4).T
    steps_rad = np.diff(np.arctan2(y, x) % (2 * np.pi))
    assert ((steps_rad > 0) | (steps_rad < -np.pi)).all()
    from_top = np.r_[0, np.cumsum(steps_rad < -np.pi)]
    elevation_deg = np.degrees(np.arctan2(z, np.hypot(x, y)))
    np.testing.assert_allclose(elevation_deg, np.linspace(2, -24, 64)[from_top], atol=1e-3)
    packed = np.fromfile(folder / "labels/000000.label", "<u4")
    assert set(packed) == {40, 50, 1 << 16 | 252, 2 << 16 | 10, 3 << 16 | 30}


def test_sequence_names_and_instance_ids(make_log, tmp_path):
    def names(count, own):
        return list(map(SemanticKittiWriter(tmp_path, count, own).scene_name, range(count)))

    assert names(2, ["08", "3"]) == ["08", "03"]
    assert names(2, ["08", "8"]) == names(2, ["08", "scene-0061"]) == ["00", "01"]
    assert names(102, None)[-3:] == ["99", "100", "101"]
    ids = SemanticKittiWriter(tmp_path, 1).write(0, make_log())
    assert ids == {"driving": 1, "parked": 2, "waiting": 3}


def test_real_scans_have_64_rings_from_the_bottom(sample_data):
    log = SemanticKittiSource(sample_data / "kitti_street").read("08")
    assert (log.frames[0].number, log.frames[-1].number) == (534, 586)
    scan = log.frames[0].scan()
    slope = scan.points_m[:, 2] / np.hypot(*scan.points_m[:, :2].T)
    assert (np.diff([np.median(slope[scan.ring == ring]) for ring in range(0, 64, 3)]) > 0).all()
