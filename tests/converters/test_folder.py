import json

import numpy as np
import pytest
import yard

from simgen.errors import SimgenError
from simgen.log.poses import invert, pose
from simgen.pipeline.job import prepare
from simgen.recipe.schema import Recipe
from simgen.sources.checks import check_scene

TIMES_S = np.arange(12) / 10
POSES = yard.world_from_lidar(TIMES_S)
SCANS = [yard.scan(time_s) for time_s in TIMES_S]
UTM = pose((691_000.0, 5_334_000.0, 512.0), 0.7)


def clean(scan):
    return yard.pcd(**yard.xyz(scan.deskewed_m), intensity=scan.intensity)


@pytest.fixture
def drive(tmp_path):
    def drive(content=clean, name="{}.pcd", poses=POSES, scans=SCANS):
        (folder := tmp_path / "mon trajet é").mkdir()
        for number, scan in enumerate(scans):
            (folder / name.format(number)).parent.mkdir(exist_ok=True)
            (folder / name.format(number)).write_bytes(content(scan))
        if poses is not None:
            (folder / "poses.txt").write_text(yard.pose_lines(poses))
        return folder

    return drive


def selected(path, **keys):
    return prepare(Recipe(sources=[{"path": path, **keys}]), None).selections[0]


def assert_true_to(log, truth=SCANS[10], order=slice(None)):
    scan = log.frames[10].scan()
    assert (log.rig.rings, log.rig.columns) == (16, 360)
    np.testing.assert_array_equal(scan.ring, truth.ring[order])
    np.testing.assert_allclose(scan.points_m, truth.deskewed_m[order], atol=0.02)
    np.testing.assert_allclose(scan.intensity, truth.intensity[order], atol=1e-6)


def with_nan_rows(scan):
    table = np.insert(np.c_[scan.deskewed_m, scan.intensity], [0, 0, 700], np.nan, axis=0)
    return yard.pcd(**yard.xyz(table[:, :3]), intensity=table[:, 3])


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (clean, "{}.pcd"),
        (clean, "velodyne/Scan {}.PCD"),
        (with_nan_rows, "{}.pcd"),
        (lambda t: yard.pcd(**yard.xyz(t.deskewed_m), i=t.intensity * 255, rgb=t.ring), "{}.pcd"),
        (lambda t: yard.pcd(**yard.xyz(t.fired_m), intensity=t.intensity), "{}.pcd"),
        (lambda t: yard.pcd(**yard.xyz(t.fired_m), i=t.intensity, ring=t.ring * 7 % 16), "{}.pcd"),
        (lambda t: np.c_[t.fired_m, t.intensity].astype("f4").tobytes(), "{}.bin"),
    ],
)
def test_files_as_people_have_them_give_the_same_scans(drive, content, name):
    folder = drive(content, name)
    for stray in (".DS_Store", "._0.pcd", "README.md", "map.pcd"):
        (folder / name).with_name(stray).write_text("not a cloud")
    (link := folder.with_name("link")).symlink_to(folder)
    log = selected(link).log
    assert_true_to(log)
    np.testing.assert_allclose(log.rig.ego_from_lidar, pose((0, 0, 1.8)), atol=0.01)


@pytest.mark.parametrize("field", ["fired_m", "deskewed_m"])
def test_rings_are_found_in_shuffled_points(drive, field):
    order = np.random.default_rng(0).permutation(16 * 360)
    folder = drive(lambda t: yard.pcd(**yard.xyz(getattr(t, field)[order]), i=t.intensity[order]))
    assert_true_to(selected(folder).log, order=order)


@pytest.mark.parametrize("unit", [None, 1, 1e9])
def test_a_scan_may_start_at_any_azimuth(drive, unit):
    def content(scan):
        time = {} if unit is None else {"t": (scan.offset_s + 5) * unit}
        return yard.pcd(**yard.xyz(scan.fired_m), intensity=scan.intensity, **time)

    scans = [yard.scan(time_s, start_rad=0.6) for time_s in TIMES_S]
    assert_true_to(selected(drive(content, scans=scans)).log, scans[10])


def test_world_coordinates_need_their_key_and_keep_their_precision(drive):
    def content(scan):
        points_m = scan.world_m @ UTM[:3, :3].T + UTM[:3, 3]
        return yard.pcd(**yard.xyz(points_m, "f8"), intensity=scan.intensity)

    folder = drive(content, poses=UTM @ POSES)
    with pytest.raises(SimgenError, match="`coordinates: world`"):
        check_scene(selected(folder))
    assert_true_to(selected(folder, coordinates="world").log)


@pytest.mark.parametrize(("width", "dtype"), [(5, "float32"), (4, "float64")])
def test_other_layouts_offered_as_kitti_name_their_keys(drive, width, dtype):
    def content(scan):
        return np.c_[scan.deskewed_m, scan.intensity, scan.ring][:, :width].astype(dtype).tobytes()

    folder = drive(content, "velodyne/{:06d}.bin")
    (folder / "calib.txt").write_text("Tr: " + yard.pose_lines([np.eye(4)]))
    with pytest.raises(SimgenError, match=rf"`columns: \[x, y, z, intensity.*`dtype: {dtype}`"):
        selected(folder)
    columns = ["x", "y", "z", "intensity", "ring"][:width]
    assert_true_to(selected(folder, columns=columns, dtype=dtype).log)


def test_pose_files_may_come_from_a_spreadsheet(drive):
    folder = drive()
    text = "r11,r12,r13,x\n# left the depot\n\n" + yard.pose_lines(POSES, ", ")
    (folder / "poses.txt").write_text(text, "utf-16", newline="\r\n")
    np.testing.assert_allclose(selected(folder).log.trajectory().poses, POSES)


def test_clouds_named_by_time_take_poses_from_a_denser_tum_file(drive):
    folder = drive(poses=None)
    for number in range(12):
        (folder / f"{number}.pcd").rename(folder / f"{1_700_000_000_000 + 100 * number}.pcd")
    rows = [
        (1.7e9 + t, *yard.world_from_lidar(t)[:3, 3], 0, 0, np.sin(t / 20), np.cos(t / 20))
        for t in np.arange(-0.13, 1.3, 0.03)
    ]
    np.savetxt(folder / "poses.txt", rows)
    np.testing.assert_allclose(selected(folder).log.trajectory().poses, POSES, atol=1e-4)


@pytest.mark.parametrize(
    ("poses", "cause"),
    [
        (POSES[:9], "has 9 poses for 12 clouds"),
        (POSES * 1.1, "not a rigid pose"),
    ],
)
def test_doubtful_poses_suggest_estimating_them(drive, poses, cause):
    with pytest.raises(SimgenError, match=f"{cause}.*`poses: estimate`"):
        selected(drive(poses=poses))


def test_poses_are_estimated_late_once_and_without_held_out_scans(drive, monkeypatch, tmp_path):
    monkeypatch.setenv("SIMGEN_CACHE", str(cache := tmp_path / "cache"))
    folder = drive(
        poses=None, scans=[yard.scan(t, np.linspace(-20, 12, 32), np.zeros(32)) for t in TIMES_S]
    )
    for number in (0, 5, 6):
        (folder / f"{number}.pcd").write_text("garbage")
    selection = selected(folder, holdout=[0, 5, 6])
    assert not list(cache.glob("*.h5"))
    poses = selection.log.trajectory().poses
    np.testing.assert_allclose(poses, invert(POSES[0]) @ POSES, atol=0.25)
    monkeypatch.delattr("simgen.sources.odometry.estimate_poses")
    np.testing.assert_array_equal(selected(folder, holdout=[0, 5, 6]).log.trajectory().poses, poses)


def test_labels_may_cover_some_frames_and_stay_with_their_points(drive):
    (labels := drive(with_nan_rows) / "labels").mkdir()
    np.insert(SCANS[9].ring + 40, [0, 0, 700], 0).astype("u4").tofile(labels / "9.label")
    log = selected(labels.parent).log
    assert [frame.number for frame in log.frames if frame.labelled] == [9]
    np.testing.assert_array_equal(log.frames[9].scan().label, SCANS[9].ring + 40)


def test_count_starts_at_the_first_scan_on_disk(drive):
    frames = selected(drive(), frames={"first": 3, "count": 4}).listed.frames
    assert [frame.number for frame in frames] == [3, 4, 5, 6]


def test_a_folder_is_scanned_anew_with_a_table_noise_and_limits(drive, run, cli):
    table = {
        "elevations_deg": [-8, -14, -11],
        "azimuth_offsets_deg": [2.3, 0, -4.1],
        "columns": 360,
    }
    sensor = {"lidar": table, "min_range_m": 7.5, "max_range_m": 12}
    folder, keys = drive(), {"raydrop": {"model": "none"}, "samples": 3}
    assert json.loads(cli("inspect", folder, "--json").out)["scenes"][0]["rings"] == 16
    exact, noisy = (
        run(folder, {"holdout": []}, sensor=sensor | {"range_noise_m": noise_m}, **keys)
        .log()
        .frames[1]
        .scan()
        .points_m
        for noise_m in (0, 0.05)
    )
    range_m = np.linalg.norm(noisy, axis=1)
    assert range_m.min() > 7.05 and range_m.max() < 12.45  # the sensor moves 0.4 m either way
    assert np.std(range_m - np.linalg.norm(exact, axis=1)) == pytest.approx(0.05, rel=0.3)
