"""Whole runs: what they read, what they keep, and what they say."""

import sys

import numpy as np
import pytest
from nuscenes.nuscenes import NuScenes
from shell import HELD_OUT, contents, files_of

BUSY = {
    "poses": {"mode": "perturb"},
    "objects": {"insert": [{"class": "car", "count": 3}]},
    "samples": 3,
}


@pytest.fixture
def opened():
    """The files that Python opens from now on."""
    names = set()
    listening = [names]  # an audit hook cannot be taken away again

    def hook(event, arguments):
        if listening and event == "open":
            names.add(str(arguments[0]))

    sys.addaudithook(hook)
    yield names
    listening.clear()


def fits(cache):
    return {file.name: file.stat().st_mtime_ns for file in cache.glob("*.h5")}


def test_the_devkit_opens_the_dataset_after_a_move(run, tmp_path):
    made = run(**BUSY)
    (clip,) = made.manifest["clips"]
    devkit = NuScenes("v1.0-mini", str(made.root.rename(tmp_path / "moved")), verbose=False)
    assert len(devkit.sample) == len(devkit.lidarseg) == 3
    for row in devkit.lidarseg:
        points = np.fromfile(devkit.get_sample_data_path(row["sample_data_token"]), "<f4")
        labels = np.fromfile(f"{devkit.dataroot}/{row['filename']}", np.uint8)
        assert len(points) == 5 * len(labels) and {17, 24, 28} <= set(labels)
    inserted = [devkit.get("instance", token) for token in clip["inserted"]]
    assert {devkit.get("category", i["category_token"])["name"] for i in inserted} == {
        "vehicle.car"
    }


def test_the_manifest_summary_and_report(run, sources):
    before = contents(sources["nuscenes"])
    made = run(name="<script>alert(1)</script>", **BUSY)
    manifest, (clip,) = made.manifest, made.manifest["clips"]
    assert (manifest["format"], manifest["frames"], manifest["recipe"]["samples"]) == (1, 3, 3)
    assert {"simgen", "torch"} <= set(manifest["versions"])
    assert (clip["source_scene"], clip["held_out"]) == ("scene-0061", list(HELD_OUT))
    assert clip["scans_read"] == clip["labels_read"] == [1, 2, 3, 5, 6]
    assert len(clip["inserted"]) + clip["unplaced"] == 3
    assert "1 synthetic scene" in made.said.out and "Next: simgen convert 'sortie" in made.said.out
    page = (made.root / "report.html").read_text("utf-8")
    assert "<script>alert" not in page and "&lt;script&gt;" in page and "synthetic" in page
    assert contents(sources["nuscenes"]) == before


def test_the_seed_settles_the_bytes_and_nothing_here_costs_a_fit(run, cache_folder):
    first, fitted = run(**BUSY).scans_and_labels(), fits(cache_folder)
    assert run(**BUSY).scans_and_labels() == first
    assert not set(run(**BUSY, seed=1).scans_and_labels().values()) & set(first.values())
    run(poses={"mode": "lateral"}, sensor={"lidar": "vlp16"}, samples=3)
    assert fits(cache_folder) == fitted


def test_a_fresh_fit_without_the_held_out_files_gives_the_same_bytes(
    run, copy_of, monkeypatch, tmp_path
):
    expected, root = run(**BUSY).scans_and_labels(), copy_of("nuscenes")
    for file in files_of(root, *HELD_OUT):
        file.unlink()
    monkeypatch.setenv("SIMGEN_CACHE", str(tmp_path / "empty"))
    assert run(root, **BUSY).scans_and_labels() == expected


def test_only_the_allowed_files_of_a_kitti_sequence_are_opened(run, copy_of, opened, cache_folder):
    root = copy_of("semantickitti")
    held_out, allowed = files_of(root, *HELD_OUT), files_of(root, 2, 5)
    allowed += files_of(root, 1, 3, 6)[::2]
    opened.clear()
    made = run(root, {"labelled": [2, 5]}, poses={"mode": "holdout"})
    assert {name for name in opened if name.endswith(("bin", "label")) and str(root) in name} == {
        str(file) for file in allowed
    }
    assert made.manifest["clips"][0]["labels_read"] == [2, 5]
    assert len(list(made.root.glob("sequences/00/labels/*.label"))) == 3

    fitted = fits(cache_folder)
    for file in held_out:
        file.unlink()
    again = run(root, {"labelled": [2, 5]}, poses={"mode": "holdout"})
    assert (again.scans_and_labels(), fits(cache_folder)) == (made.scans_and_labels(), fitted)


def test_content_is_fitted_anew_but_a_move_is_not(run, copy_of, sources, cache_folder):
    two_frames = {"frames": {"last": 1}, "holdout": []}
    assert run(sources["nuscenes"], two_frames).manifest["frames"] == 2
    fitted, root = fits(cache_folder), copy_of("nuscenes")
    run(root, two_frames)
    assert fits(cache_folder) == fitted

    file = files_of(root, 1)[0]
    points = np.fromfile(file, "<f4").reshape(-1, 5)
    points[100, 0], points[200, 2] = np.nan, np.inf
    points.tofile(file)
    for made in (run(root, two_frames), run(root, two_frames)):  # also from the cache
        assert made.manifest["invalid_points"] == 2 and "Dropped 2 points" in made.said.err
    assert len(fits(cache_folder)) > len(fitted)


@pytest.mark.parametrize("format", ["nuscenes", "semantickitti"])
def test_one_frame_without_labels(run, copy_of, format):
    root = copy_of("semantickitti")
    for file in [*files_of(root, *range(1, 8)), files_of(root, 0)[1]]:
        file.unlink()
    made = run(root, {"holdout": []}, **BUSY, output={"format": format})
    assert "without label files" in made.said.err and "Labels:  none" in made.said.out
    assert not [n for n in contents(made.root) if any(w in n for w in ("label", "seg", "panoptic"))]
    assert made.manifest["frames"] == 3 and len(made.log().frames[0].scan()) > 10_000
