"""Bad input gives status 2 and one message, before any fit and with nothing written."""

import json
import os
from pathlib import Path

import numpy as np
import pytest
from shell import contents, files_of

both_formats = pytest.mark.parametrize("format", ["nuscenes", "semantickitti"])


@pytest.fixture
def refused(cli, tmp_path, monkeypatch):
    monkeypatch.setenv("SIMGEN_CACHE", str(tmp_path / "cache"))

    def refused(*arguments):
        before, said = contents(tmp_path), cli(*arguments)
        assert (said.status, said.out) == (2, "")
        assert said.err.startswith("error: ") and said.err.count("\n") == 1, said.err
        assert contents(tmp_path) == before
        return said.err

    return refused


@pytest.fixture(params=[[], ["--dry-run"]], ids=["run", "dry run"])
def message(request, refused):
    """What `run` says of a recipe that also earns a warning, for having too few scenes."""

    def message(source, *changes, options=()):
        Path("r.yaml").write_text(f"sources:\n  - path: {source}\n    max_scenes: 30\n", "utf-8")
        settings = [part for change in changes for part in ("--set", change)]
        return refused("run", "r.yaml", *settings, *options, *request.param)

    return message


def cut(file, by):
    file.write_bytes(file.read_bytes()[:-by])


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ("poses.yaw=3", "Did you mean 'yaw_deg'?"),
        ("poses.yaw_deg=200", "less than or equal to 180"),
        ("sources.path=nowhere", "nowhere: does not exist"),
        ("sources.path=.", "is no dataset"),
        ("sources.path=" + "n" * 300, "too long"),
        ("sources.format=nuscene", "Did you mean 'nuscenes'?"),
        ("sources.scenes=scene-0061", "street-0, street-1"),
        ("sources.holdout=[30]", "names frame 30"),
        ("sources.frames.first=30", "leave no scan"),
        ("poses.mode=holdout", "Give the source a `holdout`"),
        ("poses={mode: file, path: none.txt}", "none.txt: cannot be read"),
        ("sensor.lidar=hdl32", "Did you mean 'hdl32e'?"),
        ("sensor.max_range_m=0.5", "nothing lies beyond 1 m and within 0.5 m"),
        ("output.format=kitti", "r.yaml, as overridden: output.format: unknown output format"),
        ("output.path=r.yaml", "is not a folder"),
        ("reconstruction.backend=nerv", "Did you mean 'nerf'?"),
        ("objects.insert={class: carr}", "unknown class 'carr'. Did you mean 'car'?"),
        ("objects.remove={class: road}", "unknown class 'road'"),
        ("objects.move={id: car-999}", "unknown id 'car-999'"),
        ("objects.insert={class: car, from: none.obj}", "no such mesh"),
    ],
    ids=lambda text: text[:30],
)
def test_recipe(message, change, expected):
    assert expected in message("demo", change)


def test_a_misspelt_key_has_its_line(refused):
    Path("r.yaml").write_text("sources: [demo]\nposes:\n  mdoe: perturb\n")
    assert "r.yaml, line 3: unknown key 'poses.mdoe'" in refused("run", "r.yaml")


@pytest.mark.parametrize(
    ("text", "key"),
    [
        ("  - path: demo\n    format: nuscene", "sources.format"),
        ("reconstruction:\n  backend: nerv", "reconstruction.backend"),
        ("output:\n  format: kitti", "output.format"),
        ("sensor:\n  lidar: hdl32", "sensor.lidar"),
        ("sensor:\n  cameras:\n    - source\n    - CAM_ROOF", "sensor.cameras"),
        ("sensor: {min_range_m: 9, max_range_m: 8}", "sensor"),
        ("objects:\n  insert:\n    - class: car\n    - class: carr", "objects.insert"),
        ("objects:\n  remove:\n    - class: car\n    - class: road", "objects.remove"),
        ("objects:\n  move:\n    - class: car\n    - id: [999]", "objects.move"),
        ("raydrop:\n  feature_loss: image\n  image_model: ./", "raydrop.image_model"),
        (
            "    image_labels:\n      path: .\n      classes:\n        1: road\n        2: raod",
            "sources.image_labels.classes",
        ),
    ],
)
def test_a_value_that_cannot_be_used_has_its_line(refused, text, key):
    Path("r.yaml").write_text(text := f"sources:\n  - path: demo\n{text}")
    last = len(text.splitlines())
    assert refused("run", "r.yaml").startswith(f"error: r.yaml, line {last}: {key}: ")


def test_a_nearest_range_beyond_the_reach_of_the_source_costs_no_fit(cli, sources):
    Path("r.yaml").write_text(f"sources: {sources['nuscenes']}\nsensor: {{min_range_m: 400}}")
    said = cli("run", "r.yaml")
    assert said.status == 2 and "r.yaml, line 2: sensor: nothing lies beyond 400 m" in said.err
    assert "Fitting" not in said.err


def test_an_unknown_recipe_lists_the_shipped_ones(refused):
    assert "one of: cameras, demo, " in refused("run", "~nobody-here/r.yaml")


def test_sim20k_without_data_says_what_to_do(refused, monkeypatch):
    monkeypatch.delenv("NUSCENES_ROOT", raising=False)
    said = refused("run", "sim20k")
    assert "export NUSCENES_ROOT=" in said and "--source demo" in said


@both_formats
@pytest.mark.parametrize(("file", "cause"), [(0, "truncated"), (1, "labels, but its scan has")])
def test_a_scan_or_label_file_cut_short(message, refused, copy_of, format, file, cause):
    root = copy_of(format)
    cut(path := files_of(root, 6)[file], by=4)
    for said in (message(root), refused("convert", root, "--to", "nuscenes")):
        assert str(path) in said and cause in said


def test_a_panoptic_file_of_the_wrong_length(message, copy_of):
    root = copy_of("nuscenes")
    np.savez_compressed(files_of(root, 6)[2], data=np.zeros(5, np.uint16))
    assert "holds 5 labels" in message(root)


def test_an_unlabelled_scan_cut_between_two_points(message, copy_of):
    root = copy_of("nuscenes")
    cut(files_of(root, 6)[0], by=20)
    assert "truncated" in message(root, "sources.labelled=0")


@pytest.mark.parametrize(("name", "cause"), [("poses", "too few poses"), ("calib", "no 'Tr:'")])
@pytest.mark.parametrize("holdout", ["[]", "[3]"])
def test_a_kitti_text_file_without_its_last_line(message, copy_of, name, cause, holdout):
    root = copy_of("semantickitti")
    file = root / f"sequences/08/{name}.txt"
    lines = file.read_text().splitlines(keepends=True)
    file.write_text("".join(lines[: 4 if name == "calib" else -1]))  # further cameras follow `Tr`
    said = message(root, f"sources.holdout={holdout}")
    assert str(file) in said and cause in said


@pytest.mark.parametrize("options", [[], ["--dry-run"]], ids=["run", "dry run"])
def test_boxes_in_another_frame(refused, copy_of, options):
    root = copy_of("nuscenes")
    table = root / "v1.0-mini/sample_annotation.json"
    rows = [row | {"translation": [900, 900, 0]} for row in json.loads(table.read_text())]
    table.write_text(json.dumps(rows))
    Path("r.yaml").write_text(f"sources: [{{path: {root}}}]\n", "utf-8")
    said = refused("run", "r.yaml", *options)
    assert "boxes hold no points" in said and "coordinate frame" in said


def test_a_trajectory_in_another_frame(message):
    Path("drive.txt").write_text("0 5000 0 0 0 0 0 1\n")
    assert "source's world frame" in message("demo", "poses={mode: file, path: drive.txt}")


@pytest.mark.parametrize("name", ["car.obj", "car.ply", "car.glb"])
@pytest.mark.parametrize("content", [b"", b"\x00\xffnot a mesh"])
def test_an_empty_or_unreadable_mesh(message, name, content):
    Path(name).write_bytes(content)
    assert name in message("demo", f"objects.insert={{class: car, from: {name}}}")


def test_someone_elses_folder(message):
    Path("thesis").mkdir()
    Path("thesis/draft.tex").write_text("mine")
    assert "draft.tex" in message("demo", options=["--out", "thesis", "--force"])


def test_a_source_is_not_replaced_even_through_links(message, refused, copy_of):
    root = copy_of("semantickitti")
    Path("links").mkdir()
    Path("links/sequences").symlink_to(root / "sequences")
    options = ["--out", root, "--force"]
    for source in (root, "links"):
        assert "overlaps the source" in message(source, options=options)
        assert "overlaps the source" in refused("convert", source, "--to", "nuscenes", *options)


def test_a_cache_that_cannot_be_written(message, monkeypatch):
    monkeypatch.setenv("SIMGEN_CACHE", f"{os.devnull}/cache")
    assert "SIMGEN_CACHE" in message("demo")


@pytest.mark.parametrize(
    "text", ["{", "[]", '{"format": 1}', '{"format": 1, "clips": [{}]}', '{"format": 2}']
)
def test_converting_with_a_damaged_or_later_manifest(refused, copy_of, text):
    root = copy_of("semantickitti")
    (root / "simgen.json").write_text(text)
    assert "simgen.json" in refused("convert", root, "--to", "nuscenes")


def test_other_commands(refused):
    assert "simgen run demo" in refused("convert", "--to", "nuscenes")
    assert "Unknown output format" in refused("convert", "demo", "--to", "las")
    assert "does not exist" in refused("inspect", "~nobody-here")
    assert "street-0, street-1" in refused("inspect", "demo", "--scene", "avenue")
