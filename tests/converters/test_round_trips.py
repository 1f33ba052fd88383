import pickle
import time
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from simgen import plugins
from simgen.errors import SimgenError
from simgen.log.log import KITTI_TIMING, NUSCENES_TIMING
from simgen.log.taxonomy import NUSCENES, SEMANTICKITTI

FORMATS = ("nuscenes", "semantickitti")


def ordered(scan):
    return scan.select(np.lexsort((scan.ring, *scan.points_m.T)))


def scan_pairs(before, after):
    """Both logs' scans in one order, once their poses and points have proved the same."""
    assert (after.rig.rings, after.rig.columns) == (before.rig.rings, before.rig.columns)
    assert after.rig.sweep == before.rig.sweep
    np.testing.assert_allclose(after.rig.ego_from_lidar, before.rig.ego_from_lidar, atol=1e-9)
    for old, new in zip(before.frames, after.frames, strict=True):
        np.testing.assert_allclose(new.world_from_lidar, old.world_from_lidar, atol=1e-6)
        assert new.time_s == pytest.approx(old.time_s - before.frames[0].time_s, abs=1e-6)
        old, new = ordered(old.scan()), ordered(new.scan())
        np.testing.assert_array_equal(new.points_m, old.points_m)
        np.testing.assert_array_equal(new.ring, old.ring)
        np.testing.assert_allclose(new.intensity, old.intensity, atol=1e-5)
        assert new.invalid == 0
        yield old, new


@settings(max_examples=15)
@given(
    route=st.permutations(FORMATS),
    taxonomy=st.sampled_from([NUSCENES, SEMANTICKITTI]),
    timing=st.sampled_from([NUSCENES_TIMING, KITTI_TIMING, replace(NUSCENES_TIMING, period_s=0.1)]),
    rings=st.sampled_from([1, 16, 32, 64, 128]),
    columns=st.integers(40, 120),
    frames=st.integers(1, 3),
    kept=st.sampled_from([0.0, 0.02, 0.5, 1.0]),
    seed=st.integers(0, 100),
)
def test_any_sensor_survives_both_formats(make_log, through, route, **options):
    log = make_log(**options)
    back = through(log, *route)
    assert back.synthetic
    for old, new in scan_pairs(log, back):
        expected = log.taxonomy.translate(old.label, back.taxonomy)
        np.testing.assert_array_equal(back.taxonomy.at_rest(new.label), expected)
        np.testing.assert_array_equal(new.instance, old.instance)
        np.testing.assert_allclose(new.offset_s, old.offset_s, atol=1e-4)
        if back.taxonomy is SEMANTICKITTI:
            np.testing.assert_array_equal(new.label == 252, old.instance == 1)


@pytest.mark.parametrize("name", FORMATS)
def test_points_that_share_a_range_image_cell_are_all_kept(make_log, through, name):
    log = make_log(frames=1)
    scan = log.frames[0].scan()
    crowded = replace(scan, ring=scan.ring // 3, offset_s=np.round(scan.offset_s, 2))
    log = replace(log, frames=(replace(log.frames[0], load=lambda labels: crowded),))
    assert len(list(scan_pairs(log, through(log, name)))) == 1


@pytest.mark.parametrize("name", FORMATS)
def test_bytes_depend_on_the_log_alone(make_log, write, monkeypatch, name):
    def content(root):
        return {f.relative_to(root): f.read_bytes() for f in root.rglob("*") if f.is_file()}

    first = content(write(name, make_log(), make_log(seed=1)))
    monkeypatch.setattr(time, "time", lambda: 2e9)
    assert content(write(name, make_log(), make_log(seed=1))) == first


@pytest.mark.parametrize("name", FORMATS)
def test_each_scan_is_loaded_once(make_log, write, name):
    log, loaded = make_log(), []

    def counted(frame):
        return replace(frame, load=lambda labels: loaded.append(frame.number) or frame.load(labels))

    write(name, replace(log, frames=tuple(map(counted, log.frames))))
    assert loaded == [0, 1, 2]


@pytest.mark.parametrize("name", FORMATS)
def test_frames_keep_or_lack_their_labels_and_can_be_pickled(make_log, through, name):
    log = make_log()
    log = replace(log, frames=tuple(replace(f, labelled=f.number == 1) for f in log.frames))
    back = pickle.loads(pickle.dumps(through(log, name)))
    assert [frame.scan().label is not None for frame in back.frames] == [False, True, False]
    assert [bool(frame.label_files) for frame in back.frames] == [False, True, False]
    assert back.frames[1].scan(labels=False).label is None


@pytest.mark.parametrize("name", FORMATS)
def test_reading_and_checking_open_no_scan_or_label(make_log, write, monkeypatch, name):
    root = write(name, make_log())
    opened, real_open = [], type(root).open
    monkeypatch.setattr(
        type(root), "open", lambda p, *a, **k: opened.append(p.suffix) or real_open(p, *a, **k)
    )
    source = plugins.load("readers", name)(root)
    for frame in source.read(source.scenes()[0]).frames:
        source.check(frame, labels=True)
    assert opened and set(opened) <= {".json", ".txt"}


@pytest.mark.parametrize("name", FORMATS)
def test_names_cannot_lead_out_of_the_root(make_log, write, name):
    log = replace(make_log(frames=1), name="../../outside")
    root = write(name, log, names=[log.name])
    assert list(root.parent.iterdir()) == [root]
    assert not list(root.rglob("*outside*"))


@pytest.mark.parametrize("name", FORMATS)
def test_a_log_without_scans_is_refused(make_log, write, name):
    log = make_log(frames=1)
    with pytest.raises(SimgenError, match="no keyframe with a scan"):
        write(name, replace(log, frames=(replace(log.frames[0], load=None),)))


def test_real_nuscenes_there_and_back(sample_data, through):
    log = plugins.load("readers", "nuscenes")(sample_data / "nuscenes").read("scene-0103")
    log = replace(log, frames=log.frames[:6])
    back = through(log, "semantickitti", "nuscenes")
    for old, new in scan_pairs(log, back):
        shared = np.isin(old.label, [0, 2, 14, 16, 17, 21, 22, 23, 24, 25, 26, 27, 28, 29, 30])
        np.testing.assert_array_equal(new.label[shared], old.label[shared])
        np.testing.assert_array_equal(new.instance[shared], old.instance[shared])
    for old, new in zip(log.frames, back.frames, strict=True):
        for box in (box for box in new.boxes if box.label == 17):
            gaps_m = [
                np.linalg.norm((b.world_from_box - box.world_from_box)[:, 3]) for b in old.boxes
            ]
            if min(gaps_m) < 1.0:
                assert old.boxes[np.argmin(gaps_m)].moving == box.moving


@pytest.mark.parametrize("sequence", ["00", "08"])
def test_real_semantickitti_there_and_back(sample_data, through, sequence):
    log = plugins.load("readers", "semantickitti")(sample_data / "semantickitti").read(sequence)
    log = replace(log, frames=log.frames[:3])
    for old, new in scan_pairs(log, through(log, "nuscenes", "semantickitti")):
        shared = np.isin(old.label, [10, 11, 15, 18, 20, 30, 40, 48, 49, 50, 70, 72, 99])
        shared |= (old.label >= 252) & (old.instance > 0)
        np.testing.assert_array_equal(new.label[shared], old.label[shared])
        np.testing.assert_array_equal(new.instance, old.instance)
