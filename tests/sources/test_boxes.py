"""The check of a log's boxes, and the keys that it names."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from shell import small_recipe
from spoilt_boxes import FAULTS, LOSSES, each_box, in_lidar, posed

import simgen
from simgen.log.poses import invert, pose
from simgen.recipe.source import SourceSpec
from simgen.recipe.source_boxes import BoxKeys
from simgen.sources.box_check import check_boxes
from simgen.sources.box_corrections import BoxValues, with_corrected_boxes
from simgen.sources.dataset import Dataset
from simgen.sources.pose_corrections import with_poses


def remembering(log):
    """Its scans are made once, and never with labels."""

    def loader(frame):
        scan = cache(lambda: frame.scan(labels=False))
        return lambda labels: pytest.fail("labels were read") if labels else scan()

    return replace(log, frames=tuple(replace(f, load=loader(f)) for f in log.keyframes if f.load))


@pytest.fixture(scope="module")
def street():
    log = simgen.open_log("demo", "street-0")
    return remembering(replace(log, frames=log.frames[:14]))


def moved(log, new_from_old):
    return with_poses(log, new_from_old @ np.array([f.world_from_lidar for f in log.frames]))


def with_tracks(log, tracks):
    frames = (replace(f, boxes=tuple(b for b in f.boxes if b.track in tracks)) for f in log.frames)
    return replace(log, frames=tuple(frames))


def check(log, format="nuscenes", **keys):
    return check_boxes(log, format, BoxKeys(**keys))


def mended(log, keys, format="nuscenes"):
    return with_corrected_boxes(log, format, BoxKeys(**keys))


def largest_error_m(log, truth):
    """From a corner of a box to the nearest of the true box's. The ends may lack their boxes."""
    corners = np.mgrid[-0.5:1, -0.5:1, -0.5:1].reshape(3, -1)

    def corners_m(frame):
        boxes = BoxValues.of(frame)
        return boxes.poses[:, :3, :3] @ (boxes.sizes[..., None] * corners) + boxes.poses[:, :3, 3:]

    pairs = zip(map(corners_m, log.frames[1:-1]), map(corners_m, truth.frames[1:-1]), strict=True)
    gaps_m = (np.linalg.norm(a[..., None] - b[..., None, :], axis=1) for a, b in pairs)
    return max(gap_m.min(axis=2).max() for gap_m in gaps_m)


@pytest.mark.parametrize("fault", FAULTS)
@settings(max_examples=2)
@given(st.integers(0, 2**32))
def test_each_fault_is_named_with_keys_that_mend_it_or_is_harmless(street, fault, seed):
    rng = np.random.default_rng(seed)
    sound = moved(street, pose([*rng.uniform(-500, 500, 2), 0], rng.uniform(-np.pi, np.pi)))
    spoilt = FAULTS[fault](sound)
    keys = finding.keys if (finding := check(spoilt)) else {}
    assert "ignore_boxes" not in keys
    assert largest_error_m(mended(spoilt, keys), sound) < 0.3


@pytest.mark.parametrize("fault", LOSSES)
def test_boxes_that_no_key_mends_can_be_ignored(street, fault):
    spoilt = LOSSES[fault](moved(street, pose(yaw_rad=0.6)))
    finding = check(spoilt)
    assert finding.keys == {"ignore_boxes": True}
    assert ("degrees" in finding.cause) == ("degrees" in fault)
    assert not any(frame.boxes for frame in mended(spoilt, finding.keys).frames)


def test_equal_outlines_are_told_apart_by_length_and_heading(street):
    sound = moved(street, pose(yaw_rad=0.6))
    assert check(FAULTS["length and width swapped"](sound)).keys == {"box_size_order": "lwh"}
    assert check(FAULTS["yaw from y"](sound)).keys == {"box_yaw_offset_deg": 90}


def test_a_wrong_key_is_named_and_a_right_one_is_built_on(street):
    wrong = {"box_origin": "bottom"}
    assert check(mended(street, wrong), **wrong).keys == {"box_origin": "centre"}
    right = {"box_coordinates": "lidar"}
    spoilt = mended(in_lidar(FAULTS["half extents"](street)), right)
    assert check(spoilt, **right).keys == {"box_size_scale": 2}


def test_world_boxes_in_a_format_that_has_them_in_the_egos_frame(street):
    sound = moved(street, pose((300, 80, 0), 1.0))
    spoilt = posed(lambda box, f, rig: f.world_from_lidar @ invert(rig.ego_from_lidar) @ box)(sound)
    keys = check(spoilt, "waymo").keys
    assert keys == {"box_coordinates": "world"}
    assert largest_error_m(mended(spoilt, keys, "waymo"), sound) < 1e-6


def test_parked_cars_stand_again_once_their_boxes_are_in_the_world(street):
    def as_read(box):  # in the LiDAR's frame everything seems to move
        return replace(box, moving=True, attribute=None)

    frames = (replace(f, boxes=tuple(map(as_read, f.boxes))) for f in in_lidar(street).frames)
    log = mended(replace(street, frames=tuple(frames)), {"box_coordinates": "lidar"})
    moving = [box.moving for box in street.frames[6].boxes]
    assert [box.moving for box in log.frames[6].boxes] == moving and len(set(moving)) == 2


@pytest.mark.parametrize("every", [1, 2, 4])
def test_sound_boxes_pass_with_few_beams_and_in_a_world_that_is_not_level(street, every):
    def thinned(frame):
        scan = frame.scan(labels=False)
        return replace(frame, load=lambda labels: scan.select(scan.ring % every == 0))

    log = replace(street, frames=tuple(map(thinned, street.frames)))
    assert check(log) is None
    assert check(moved(log, pose((4e5, 5e6, 90), 1.0, 0.3, np.pi))) is None


def test_any_one_box_passes_although_it_may_be_far_or_occluded(street):
    short = replace(street, frames=street.frames[:4])
    tracks = sorted({box.track for frame in short.frames for box in frame.boxes})
    assert [track for track in tracks if check(with_tracks(short, {track}))] == []
    assert check(LOSSES["far away"](with_tracks(short, tracks[:1]))).keys == {"ignore_boxes": True}


def test_the_scans_that_are_opened_do_not_grow_with_the_log(street):
    opened = []

    def counted(number):
        frame = street.frames[number % len(street.frames)]
        return replace(frame, load=lambda labels: opened.append(number) or frame.load(labels))

    assert check(replace(street, frames=tuple(map(counted, range(1400))))) is None
    assert len(opened) == 6


def test_a_run_stops_at_swapped_sizes_and_the_named_key_reads_them_rightly(cli, sources, copy_of):
    table = (source := copy_of("nuscenes")) / "v1.0-mini/sample_annotation.json"
    rows = json.loads(table.read_text())
    table.write_text(json.dumps([r | {"size": [r["size"][n] for n in (1, 0, 2)]} for r in rows]))
    (recipe := source.parent / "recipe.yaml").write_text(json.dumps(small_recipe(source)))
    said = cli("run", recipe, "--out", "out")
    assert said.status == 2 and "`box_size_order: lwh`" in " ".join(said.err.split())
    dataset = Dataset.of(SourceSpec(path=source, box_size_order="lwh"))
    log = dataset.listed(dataset.scenes()[0])
    assert largest_error_m(log, simgen.open_log(sources["nuscenes"])) < 1e-6


@pytest.mark.parametrize("folder", ["nuscenes", "kitti_raw"])
def test_real_boxes_pass_and_are_missed_at_half_their_size(sample_data, folder):
    dataset = Dataset.open(sample_data / folder)
    for scene in dataset.scenes():
        log = remembering(dataset.listed(scene))
        assert check(log, dataset.format) is None
        assert check(FAULTS["half extents"](log), dataset.format).keys == {"box_size_scale": 2}


def test_kitti_tracklets_with_z_at_the_centre(sample_data):
    dataset = Dataset.open(sample_data / "kitti_raw")
    sound = dataset.listed(dataset.scenes()[0])
    same = mended(sound, {"box_origin": "bottom"}, "kitti_raw")
    assert largest_error_m(same, sound) < 1e-3  # the format's own convention changes nothing
    spoilt = each_box(lambda box, m, *_: (box @ pose((0, 0, m[2] / 2)), m))(sound)
    keys = check(spoilt, "kitti_raw").keys
    assert keys == {"box_origin": "centre"}
    assert largest_error_m(mended(spoilt, keys, "kitti_raw"), sound) < 1e-3


def test_the_few_boxes_of_a_kitti_drive_are_enough_to_tell_that_they_miss(sample_data):
    dataset = Dataset.open(sample_data / "kitti_raw")
    spoilt = LOSSES["5 m aside"](dataset.listed(dataset.scenes()[0]))
    assert check(spoilt, "kitti_raw").keys == {"ignore_boxes": True}
