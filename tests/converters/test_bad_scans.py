"""Damaged scan and label files, in both formats."""

import json

import numpy as np
import pytest

from simgen import plugins
from simgen.errors import SimgenError


@pytest.fixture(params=["nuscenes", "semantickitti"])
def name(request):
    return request.param


@pytest.fixture
def root(make_log, write, name):
    return write(name, make_log(kept=1.0))


@pytest.fixture
def source(name, root):
    return plugins.load("readers", name)(root)


@pytest.fixture
def frame(source):
    return source.read(source.scenes()[0]).frames[1]


@pytest.mark.parametrize(("end", "cause"), [(-7, "truncated"), (0, "empty")])
def test_short_scan(source, frame, end, cause):
    frame.scan_file.write_bytes(frame.scan_file.read_bytes()[:end])
    for attempt in (lambda: source.check(frame, labels=False), frame.scan):
        with pytest.raises(SimgenError, match=f"{frame.scan_file.name}.*{cause}.*again"):
            attempt()


def test_labels_of_the_wrong_length_matter_only_when_wanted(source, frame):
    label_file = frame.label_files[0]
    label_file.write_bytes(label_file.read_bytes()[:-4])
    for attempt in (lambda: source.check(frame, labels=True), frame.scan):
        with pytest.raises(SimgenError, match=f"{label_file.name}.*its scan has 5760 points"):
            attempt()
    source.check(frame, labels=False)
    assert len(frame.scan(labels=False)) == 5760


def test_invalid_points_are_counted_and_labels_stay_aligned(frame):
    clean = frame.scan()
    fields = np.fromfile(frame.scan_file, "<f4").reshape(len(clean), -1)
    fields[3], fields[40, 1], fields[500, :3], fields[900, 3] = np.nan, np.inf, 0.0, np.nan
    fields.tofile(frame.scan_file)
    scan, expected = frame.scan(), clean.select(np.delete(np.arange(len(clean)), [3, 40, 500, 900]))
    assert scan.invalid == 4
    for column in ("points_m", "intensity", "ring", "offset_s", "label", "instance"):
        np.testing.assert_array_equal(getattr(scan, column), getattr(expected, column))


def test_scan_of_nothing_but_nan(frame):
    (np.fromfile(frame.scan_file, "<f4") * np.nan).tofile(frame.scan_file)
    assert (len(frame.scan()), frame.scan().invalid) == (0, 5760)


def test_unknown_scene_lists_those_that_exist(source):
    with pytest.raises(SimgenError, match=f"Choose from: {source.scenes()[0]}"):
        source.read("../elsewhere")


@pytest.mark.parametrize(
    ("content", "cause"),
    [("{", "damaged"), ("[]", "damaged"), ({"format": 1}, "damaged"), ({"format": 3}, "Upgrade")],
)
def test_bad_sidecar(root, source, content, cause):
    text = content if isinstance(content, str) else json.dumps(content)
    next(root.rglob("simgen_sidecar.json")).write_text(text)
    with pytest.raises(SimgenError, match=f"simgen_sidecar.json.*{cause}"):
        source.read(source.scenes()[0])


def test_other_folders_are_not_recognised(make_log, write, name, tmp_path):
    other = write("nuscenes" if name == "semantickitti" else "semantickitti", make_log(frames=1))
    reader = plugins.load("readers", name)
    for path in (other, tmp_path, tmp_path / "absent", next(other.rglob("*.bin"))):
        assert not reader.recognises(path)
        with pytest.raises(SimgenError, match="holds no"):
            reader(path)
