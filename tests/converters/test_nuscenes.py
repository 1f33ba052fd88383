import json
import shutil
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from simgen.benchmarks.performance.tables import write_dataset
from simgen.converters.nuscenes import table_cache, tables
from simgen.converters.nuscenes.reader import NuScenesSource
from simgen.converters.nuscenes.splits import is_for_training, name_scenes
from simgen.errors import SimgenError
from simgen.log.poses import transform


@pytest.fixture
def root(make_log, write):
    return write("nuscenes", make_log())


def read(root):
    return NuScenesSource(root).read("scene-0061")


def edit(root, table, change):
    path = root / f"v1.0-mini/{table}.json"
    rows = json.loads(path.read_text())
    change(rows)
    path.write_text(json.dumps(rows))


def test_scan_file_has_every_ray_in_the_formats_axes(make_log, root):
    frame, made = read(root).frames[1], make_log().frames[1].scan()
    grid = np.fromfile(frame.scan_file, "<f4").reshape(180, 32, 5)
    assert (grid[..., 4] == np.arange(32)).all()
    no_return = np.fromfile(frame.label_files[0], np.uint8).reshape(180, 32) == 31
    assert (~no_return).sum() == len(made)
    # The scan starts on the left, which is -x, and faces forward, +y, after a quarter period.
    assert (grid[0, ~no_return[0], 0] < -3).all() and (grid[45, ~no_return[45], 1] > 3).all()
    behind_m = 8 * 0.05 * (1 - np.nonzero(no_return)[0] / 180)
    np.testing.assert_allclose(grid[no_return][:, 1], -behind_m, atol=2e-3)
    assert set(grid[..., 3].ravel()) == set(range(256))


def test_rays_without_a_return_are_left_out_without_the_sidecar_too(make_log, root):
    (root / "v1.0-mini/simgen_sidecar.json").unlink()
    scan = read(root / "v1.0-mini").frames[1].scan()
    assert (len(scan), scan.invalid) == (len(make_log().frames[1].scan()), 0)


def test_sweeps_take_the_number_of_the_next_keyframe(make_log, through):
    log = make_log(frames=5)
    frames = tuple(replace(f, keyframe=f.number in (0, 3)) for f in log.frames)
    back = through(replace(log, frames=frames), "nuscenes")
    assert [f.number for f in back.frames[:4]] == [0, 1, 1, 1]
    for frame, made in zip(back.frames, frames, strict=True):
        assert frame.keyframe == frame.labelled == bool(frame.boxes) == made.keyframe
        assert frame.scan_file.parts[-3] == ("samples" if made.keyframe else "sweeps")


def test_boxes_come_back_and_move_by_attribute_or_else_by_speed(make_log, root):
    for new, old in zip(read(root).frames[1].boxes, make_log().frames[1].boxes, strict=True):
        np.testing.assert_allclose(new.world_from_box, old.world_from_box, atol=1e-9)
        np.testing.assert_allclose(new.size_m, old.size_m)
        assert (new.label, new.moving, new.instance) == (old.label, old.moving, old.instance)
    attributes = [box.attribute for box in read(root).frames[0].boxes]
    assert attributes == ["vehicle.moving", "vehicle.parked", "pedestrian.standing"]
    edit(root, "sample_annotation", lambda rows: [row["attribute_tokens"].clear() for row in rows])
    for frame in read(root).frames:
        assert [box.moving for box in frame.boxes] == [True, False, False]


def test_partial_download(make_log, write):
    root = write("nuscenes", make_log(), make_log(), make_log())
    for scan_file in (*root.rglob("*0916*.bin"), read(root).frames[1].scan_file):
        scan_file.unlink()
    edit(root, "category", lambda rows: [row.pop("index") for row in rows])
    source = NuScenesSource(root)
    assert source.scenes() == ["scene-0061", "scene-0103"]
    assert source.training_scenes() == ["scene-0061"]
    assert [frame.load is None for frame in read(root).frames] == [False, True, False]

    labels = read(root).frames[0].scan().label
    assert set(labels) == {2, 17, 24, 28}
    shutil.rmtree(root / "lidarseg")
    np.testing.assert_array_equal(read(root).frames[0].scan().label, labels)
    shutil.rmtree(root / "panoptic")
    assert not read(root).frames[0].labelled


def test_filtered_scan_is_timed_by_azimuth_and_one_cut_short_is_refused(root):
    frame = read(root).frames[0]
    fields, whole = np.fromfile(frame.scan_file, "<f4").reshape(-1, 5), frame.scan(labels=False)
    fields[np.hypot(fields[:, 0], fields[:, 1]) > 1].tofile(frame.scan_file)
    np.testing.assert_allclose(frame.scan(labels=False).offset_s, whole.offset_s, atol=1e-5)
    fields[:1000].tofile(frame.scan_file)
    with pytest.raises(SimgenError, match="truncated"):
        frame.scan(labels=False)


@pytest.mark.parametrize(
    ("table", "change", "message"),
    [
        ("sample", lambda rows: rows[1].pop("scene_token"), "row 2: needs 'scene_token'"),
        ("sample_data", lambda rows: rows[0].update(sample_token="gone"), "needs 'gone'"),
        ("sample_data", lambda rows: rows[0].update(filename="../x.bin"), "leads out"),
        ("sample_data", lambda rows: [row.update(timestamp=1) for row in rows], "must rise"),
        ("ego_pose", lambda rows: rows.pop(0), "too few poses"),
        ("ego_pose", lambda rows: rows[0].update(rotation=[2, 0, 0, 0]), "not rigid"),
        ("calibrated_sensor", lambda rows: rows[0].update(translation=None), "malformed"),
        ("sample_annotation", lambda rows: rows[0].update(size=[1, 2]), "malformed"),
        ("scene", lambda rows: rows.append("scene"), "malformed"),
    ],
)
def test_broken_row(root, table, change, message):
    edit(root, table, change)
    with pytest.raises(SimgenError, match=f"{table}.json.*{message}"):
        read(root)


@pytest.mark.parametrize("text", [None, "", '[{"token": "a"}, {"tok', "{}"])
def test_broken_table(root, text):
    (root / "v1.0-mini/sample.json").unlink()
    if text is not None:
        (root / "v1.0-mini/sample.json").write_text(text)
    with pytest.raises(SimgenError, match=r"sample\.json.*Unpack"):
        read(root)


def test_broken_panoptic_file(root):
    frame = read(root).frames[0]
    frame.label_files[1].write_bytes(frame.label_files[1].read_bytes()[:-30])
    with pytest.raises(SimgenError, match=r"panoptic\.npz: is truncated"):
        frame.scan()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_tables_read_in_pieces_are_whole(tmp_path, monkeypatch, encoding):
    rows = [{"token": str(n), "text": "}," * (n % 3)} for n in range(50)]
    (tmp_path / "table.json").write_text(json.dumps(rows, indent=0), encoding)
    monkeypatch.setattr(tables, "_PIECE_BYTES", 37)
    assert list(tables.read_table(tmp_path, "table", dict).values()) == rows


@pytest.mark.parametrize("bad", [b"\xff", b"\0", b'"', b"]", b"[", b"{"])
def test_a_bad_byte_is_reported_without_parsing_the_rest(tmp_path, monkeypatch, bad):
    content = json.dumps([{"token": str(n), "size": [1, 2]} for n in range(5000)]).encode()
    at = content.index(b'"size"', 3000)
    (tmp_path / "table.json").write_bytes(content[:at] + bad + content[at:])
    parsed, loads = [], json.loads
    monkeypatch.setattr(tables, "_PIECE_BYTES", 1000)
    monkeypatch.setattr(json, "loads", lambda text: parsed.append(len(text)) or loads(text))
    with pytest.raises(SimgenError, match=r"table\.json: is truncated or is not JSON"):
        tables.read_table(tmp_path, "table", dict)
    assert sum(parsed) < len(content) / 10


def test_a_table_that_cannot_be_cut_between_rows_takes_linear_time(tmp_path, monkeypatch):
    rows = [{"token": "a", "parts": [{"n": n} for n in range(10_000)]}]
    size = (tmp_path / "table.json").write_text(json.dumps(rows))
    parsed, loads = [], json.loads
    monkeypatch.setattr(tables, "_PIECE_BYTES", 1000)
    monkeypatch.setattr(json, "loads", lambda text: parsed.append(len(text)) or loads(text))
    assert list(tables.read_table(tmp_path, "table", dict).values()) == rows
    assert sum(parsed) < 4 * size


def test_a_box_of_the_tables_costs_little_more_memory_than_its_numbers(root):
    def peak_bytes(boxes):
        def repeated(rows):
            rows[:] = rows[:1] * boxes

        edit(root, "sample_annotation", repeated)
        tracemalloc.start()
        try:
            table_cache.read_scene_records(root / "v1.0-mini")
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert (peak_bytes(6000) - peak_bytes(2000)) / 4000 < 150  # ten doubles and four pointers


def test_large_tables_are_parsed_once_until_they_change(tmp_path, monkeypatch):
    def summary():
        source = NuScenesSource(root)
        frames = source.read("scene-0001").frames
        boxes = [(box.track, *box.size_m) for box in frames[10].boxes]
        return source.scenes(), [frame.world_from_lidar.tolist() for frame in frames], boxes

    write_dataset(root := tmp_path / "nuscenes", scenes=4)
    expected = summary()
    assert [len(part) for part in expected] == [3, 400, 34]
    passes, read_scene_records = [], table_cache.read_scene_records
    monkeypatch.setenv("SIMGEN_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(table_cache, "_LARGE_BYTES", 0)
    monkeypatch.setattr(
        table_cache,
        "read_scene_records",
        lambda folder: passes.append(1) or read_scene_records(folder),
    )
    assert summary() == summary() == expected and len(passes) == 1

    min(root.glob("samples/LIDAR_TOP/*")).unlink()  # which scans are on disk is never cached
    assert summary()[0] == ["scene-0001", "scene-0002"] and len(passes) == 1
    (root / "v1.0-trainval/sample_annotation.json").write_text("[]")
    assert summary()[2] == [] and len(passes) == 2


def test_scene_names():
    from nuscenes.utils import splits

    assert name_scenes(1, ["08"]) == ("v1.0-mini", ["scene-0061"])
    assert name_scenes(3, ["scene-0061"] * 3)[1] == ["scene-0061", "scene-0103", "scene-0916"]
    assert name_scenes(10, None)[1] == sorted(splits.mini_train + splits.mini_val)
    assert name_scenes(11, None) == ("v1.0-trainval", sorted(splits.train)[:11])
    assert name_scenes(1, ["scene-0916"]) == ("v1.0-mini", ["scene-0916"])
    assert name_scenes(1, ["scene-0003"]) == ("v1.0-trainval", ["scene-0003"])
    many = name_scenes(900, None)[1]
    assert many == sorted(set(many)) and len(many) == 900 and not set(many) & set(splits.test)
    assert is_for_training("scene-0553", "v1.0-mini") and is_for_training("yard", "v1.0-trainval")
    assert not is_for_training("scene-0553", "v1.0-trainval")


def test_real_scene(sample_data):
    source = NuScenesSource(sample_data / "nuscenes")
    assert set(source.scenes()) - set(source.training_scenes()) == {"scene-0103", "scene-0916"}
    log = source.read("scene-0061")
    frame, scan = log.frames[5], log.frames[5].scan()
    ahead_m = (log.frames[6].world_from_lidar - frame.world_from_lidar)[:3, 3]
    assert frame.world_from_lidar[:3, 0] @ ahead_m > 0.99 * np.linalg.norm(ahead_m)
    assert scan.invalid == 0 and 3000 < (scan.label == 31).sum() < 6000  # hits on the ego stay

    far = np.linalg.norm(scan.points_m, axis=1) > 20
    share = log.rig.sweep.share(np.arctan2(scan.points_m[far, 1], scan.points_m[far, 0]))
    assert np.median(np.abs(log.rig.sweep.offset_s(share) - scan.offset_s[far])) < 1e-3
    cars_m = transform(frame.world_from_lidar, scan.points_m[scan.label == 17])
    assert np.any([box.contains(cars_m, 0.1) for box in frame.boxes], axis=0).mean() > 0.9
