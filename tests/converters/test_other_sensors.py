"""Scans of other sensors than its own, in each format."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scanners import Scanner, bare, guess, measured, write_folder
from scipy.spatial import KDTree

import simgen
from simgen.errors import SimgenError
from simgen.log.poses import invert, transform
from simgen.recipe.source import SourceSpec
from simgen.sources.checks import check_scene
from simgen.sources.dataset import Dataset
from simgen.sources.selection import select

SIDECAR = "simgen_sidecar.json"
FORTY = Scanner(np.r_[-25, -19, -14:-6, np.linspace(-6, 2, 25), 3, 5, 8, 11, 15], columns=240)


def sequence(root, clouds, poses=FORTY.poses):
    folder = write_folder(root / "sequences/00", clouds, poses, "velodyne/{:06d}.bin")
    if poses is not None:
        (folder / "calib.txt").write_text("Tr: 1 0 0 0 0 1 0 0 0 0 1 0\n")
    return root


def unlabelled(clouds):
    return [replace(cloud, label=None) for cloud in clouds]


def opened(path, **keys):
    dataset = Dataset.of(SourceSpec(path=path, **keys))
    return dataset.read(dataset.scenes()[0])


def assert_is_forty(log):
    scan, truth = log.frames[3].scan(), FORTY.deskewed[3]
    assert (log.rig.rings, log.rig.columns, len(scan)) == (40, 240, len(truth))
    scan = scan.select(KDTree(scan.points_m).query(truth.points_m)[1])  # writers reorder them
    np.testing.assert_array_equal(scan.ring, truth.ring)
    np.testing.assert_allclose(scan.points_m, truth.points_m, atol=0.03)
    np.testing.assert_allclose(scan.intensity, truth.intensity, atol=1e-4)


def test_kittis_layout_gets_one_intensity_scale_and_another_cache_key(tmp_path):
    clouds = [replace(c, intensity=255 * c.intensity) for c in FORTY.raw]
    clouds[5] = replace(clouds[5], intensity=np.full(len(clouds[5]), 0.9))
    log = opened(sequence(tmp_path, clouds))
    assert_is_forty(log)
    np.testing.assert_allclose(log.frames[5].scan().intensity, 0.9 / 255, rtol=1e-5)
    assert all(frame.decoding for frame in log.frames)


def test_kittis_layout_takes_the_keys_for_points(tmp_path):
    clouds = [
        replace(cloud, points_m=100 * transform(at, cloud.points_m) * [1, -1, 1])
        for cloud, at in zip(FORTY.deskewed, FORTY.poses, strict=True)
    ]
    keys = {"coordinates": "world", "point_units": "cm", "point_axes": "fru"}
    dataset = Dataset.of(
        SourceSpec(path=sequence(tmp_path, clouds), format="semantickitti", **keys)
    )
    listed_m = dataset.listed("00").frames[3].scan().points_m
    np.testing.assert_allclose(listed_m, FORTY.deskewed[3].points_m, atol=1e-3)
    assert_is_forty(dataset.read("00"))


def test_kittis_layout_without_poses_or_calibration_gets_them_estimated(tmp_path):
    log = opened(sequence(tmp_path, FORTY.raw, poses=None))
    np.testing.assert_allclose(
        log.trajectory().poses, invert(FORTY.poses[0]) @ FORTY.poses, atol=0.5
    )
    assert log.rig.rings == 40


@pytest.mark.parametrize("constant", [False, True])
def test_nuscenes_format_with_more_rings_or_a_constant_ring_field(write, constant):
    root = write("nuscenes", measured(unlabelled(FORTY.deskewed), FORTY.poses))
    next(root.rglob(SIDECAR)).unlink()
    for file in root.rglob("*.pcd.bin"):
        rows = np.fromfile(file, "<f4").reshape(-1, 5)
        rows = rows[np.linalg.norm(rows[:, :3], axis=1) > 1]
        rows[:, 4] = -1 if constant else rows[:, 4]
        rows.tofile(file)
    log = opened(root)
    assert_is_forty(log)
    assert guess(log, "rings").basis == "measured"


@pytest.mark.parametrize("format", ["nuscenes", "semantickitti"])
@pytest.mark.parametrize(("clockwise", "number"), [(True, 1), (False, 2)])
def test_the_sidecar_keeps_the_spin_in_the_oldest_format_that_can(write, format, clockwise, number):
    scanner = Scanner(clockwise=clockwise)
    log = measured(unlabelled(scanner.raw), scanner.poses)
    root = write(format, log)
    assert json.loads(next(root.rglob(SIDECAR)).read_text())["format"] == number
    back = simgen.open_log(root)
    assert back.rig.sweep == log.rig.sweep and guess(back, "spin direction").basis == "given"
    scan = back.frames[3].scan()
    left_s = np.median(scan.offset_s[scan.points_m[:, 1] > np.abs(scan.points_m[:, 0])])
    assert left_s == pytest.approx(-0.025 if clockwise else 0.025, abs=0.003)


def test_slices_stop_a_run_but_still_open(tmp_path):
    clouds = [c.select((c.time > 0) == n % 2) for n, c in enumerate(FORTY.raw)]
    folder = write_folder(tmp_path / "halves", bare(clouds), FORTY.poses)
    with pytest.raises(SimgenError, match=r"halves.*slice of a revolution.*`field_of_view_deg"):
        check_scene(select(SourceSpec(path=folder))[0])
    assert len(simgen.open_log(folder).frames) == 6


@pytest.mark.parametrize(
    "name", ["nuscenes", "semantickitti", "kitti_street", "kitti_raw", "kitti360"]
)
def test_real_datasets_are_confirmed_and_left_as_they_are(sample_data, name):
    if not (sample_data / name).exists():
        pytest.skip(f"{name} is not among the sample data")
    dataset = Dataset.open(sample_data / name)
    for scene in dataset.scenes():
        listed = dataset.listed(scene)
        log = dataset.source.measured(listed)
        assert log.rig is listed.rig and {frame.decoding for frame in log.frames} == {""}
        assert {each.basis for each in log.guesses[len(listed.guesses) :]} == {"given"}


def test_wads_is_a_64_beam_lidar_with_its_points_twice(sample_data):
    if not (sample_data / "wads").exists():
        pytest.skip("wads is not among the sample data")
    log = opened(sample_data / "wads")
    stored = np.fromfile(log.frames[0].scan_file, "<f4").reshape(-1, 4)
    assert len(log.frames[0].scan()) == len(np.unique(stored[:, :3], axis=0))
    assert log.rig.rings == 64 and log.rig.columns == pytest.approx(1800, abs=10)
