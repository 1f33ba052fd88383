import contextlib
import json

import numpy as np
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from simgen.errors import SimgenError
from simgen.recipe.loading import load_recipe
from simgen.sensors.calibration_file import read_calibration
from simgen.simulation.rig import chosen_lidar

beam_tables = st.lists(
    st.tuples(st.floats(-40, 40), st.floats(-9, 9)),
    min_size=1,
    max_size=12,
    unique_by=lambda beam: round(beam[0], 3),
)


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return tmp_path_factory.mktemp("sensor") / "unit.txt"


def velodyne(beams):
    lasers = [{"vert_correction": e, "rot_correction": a} for e, a in np.radians(beams).tolist()]
    return yaml.safe_dump({"num_lasers": len(beams), "lasers": lasers})


def old_ouster(beams):
    angles = {"beam_altitude_angles": [e for e, _ in beams]}
    angles["beam_azimuth_angles"] = [-a for _, a in beams]
    return json.dumps(angles | {"lidar_mode": "512x20"}, indent="\t")


def new_ouster(beams):
    angles = json.loads(old_ouster(beams))
    config = {"lidar_mode": angles.pop("lidar_mode")}
    return json.dumps({"beam_intrinsics": angles, "config_params": config})


forms = pytest.mark.parametrize("form", [velodyne, old_ouster, new_ouster])


@forms
@given(beams=beam_tables, encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]))
def test_rays_point_where_the_file_says(file, form, beams, encoding):
    file.write_text(form(beams), encoding, newline="\r\n")
    lidar = read_calibration(file)
    _, directions = lidar.rays_from(np.tile(np.eye(4), (lidar.columns, 1, 1)))
    elevation_rad, offset_rad = np.radians(sorted(beams)).T
    np.testing.assert_allclose(directions[:, 0, 2], np.sin(elevation_rad), atol=1e-6)
    facing = np.exp(1j * np.arctan2(directions[..., 1], directions[..., 0]))
    head_rad = lidar.azimuth_rad[lidar.firing(*np.indices(lidar.shape))]
    np.testing.assert_allclose(facing, np.exp(1j * (head_rad + offset_rad[:, None])), atol=1e-5)
    assert np.abs(facing - np.exp(1j * lidar.azimuth_rad)).max() < 0.51 * lidar.pitch_rad[1]


@forms
@given(beams=beam_tables, at=st.integers(0, 200), cut=st.integers(0, 30), junk=st.text(max_size=3))
def test_damage_never_raises_anything_but_our_error(file, form, beams, at, cut, junk):
    text = form(beams)
    file.write_text(text[:at] + junk + text[at + cut :], "utf-8")
    with contextlib.suppress(SimgenError):
        read_calibration(file)


def aliases(depth):
    return "a0: &a0 [1]\n" + "".join(
        f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(depth)
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("lasers: [{vert_correction: -15}]", "wrong unit"),
        ("lasers: [{laser_id: 0}]", "lacks the key 'vert_correction'"),
        ("num_lasers: 2\nlasers: [{vert_correction: 0}]", "num_lasers is 2"),
        (old_ouster([(0, 0)]).replace("512", "99999999"), "16 to 16384 columns"),
        (old_ouster([(0, 0)] * 513), "1 to 512 beams"),
        (old_ouster([(0, 0), (np.nan, 0)]), "`beam_altitude_angles` of beam 2 is nan"),
        (old_ouster([(None, 0)]), "`beam_altitude_angles` of beam 1 is None"),
        (old_ouster([(True, 0)]), "`beam_altitude_angles` of beam 1 is True"),
        ("lasers: [{vert_correction: n/a}]", "`vert_correction` of beam 1 is 'n/a'"),
        (old_ouster([(0, 0)]).replace("512x20", "512"), "`lidar_mode` is '512'"),
        (old_ouster([(0, 0)])[:-1] + ', "lidar_mode": "1024x10"}', "'lidar_mode' is given twice"),
        (old_ouster([(0, 0)])[:-1] + ', "data_format": {"pixels_per_column": 2}}', "lists 1 beams"),
        (" \n", "is empty"),
        (aliases(12), "aliases"),
        ("- " * 5000, "too deeply nested"),
    ],
    ids=lambda value: value[:24],
)
def test_faults_are_named(file, text, cause):
    file.write_text(text)
    with pytest.raises(SimgenError, match=f"unit.txt: .*{cause}"):
        read_calibration(file)


def test_json_that_is_cut_off_is_not_blamed_on_yaml(file):
    file.write_text('{\n"beam_altitude_angles": [\n3,')
    with pytest.raises(SimgenError, match="line 3: is cut off or not valid JSON"):
        read_calibration(file)


@forms
@pytest.mark.parametrize("dress", ["```json\n%s\n```", "// the roof unit\n%s"])
def test_a_code_fence_or_a_comment_is_passed_over(file, form, dress):
    file.write_text(dress % form([(3, 1)]))
    assert np.degrees(read_calibration(file).elevation_rad) == pytest.approx([3])


def test_a_file_counts_from_the_recipe_and_inspect_gives_its_table(cli, tmp_path):
    (folder := tmp_path / "rig").mkdir()
    (folder / "os.json").write_text(new_ouster([(3, 1), (-7, -2)]))
    (folder / "r.yaml").write_text("sources: demo\nsensor: {lidar: os.json}")
    table = json.loads(cli("inspect", folder / "os.json", "--json").out)
    assert (table["elevations_deg"], table["columns"], table["rate_hz"]) == ([-7, 3], 512, 20)
    del table["path"], table["format"]
    from_file, inline = (
        chosen_lidar(load_recipe(folder / "r.yaml", changes).sensor)
        for changes in ({}, {"sensor.lidar": table})
    )
    assert from_file.timing == inline.timing
    np.testing.assert_allclose(from_file.azimuth_offset_rad, inline.azimuth_offset_rad)


@pytest.mark.parametrize("key", ["lidar_data_format", "data_format", "calibration_status"])
def test_early_ouster_firmware_answers_with_an_error(file, key):
    content = json.loads(new_ouster([(-5, 1), (5, -1)])) | {key: "error: Command not recognized."}
    file.write_text(json.dumps(content))
    assert read_calibration(file).shape == (2, 512)


@pytest.mark.parametrize("form", [old_ouster, new_ouster])
@pytest.mark.parametrize("count", [16, 32])
def test_unused_ouster_beams_are_left_out(file, form, count):
    beams, step = np.zeros((64, 2)), 64 // count
    beams[step - 1 :: step] = np.c_[np.arange(count) - 8, np.full(count, 3)]  # one is level
    content = json.loads(form(beams.tolist()))
    file.write_text(json.dumps(content | {"prod_line": f"OS-1-{count}-A0"}))
    assert np.degrees(read_calibration(file).elevation_rad) == pytest.approx(np.arange(count) - 8)
    file.write_text(json.dumps(content | {"prod_line": "OS-1-64"}))
    with pytest.raises(SimgenError, match=f"OS-1-64, but {count} beams"):
        read_calibration(file)


@pytest.mark.parametrize(
    ("elevations_deg", "firing_us"),
    [
        (np.linspace(-15, 15, 16), 55.296),
        (np.linspace(-30.67, 10.67, 32), 46.08),
        (np.linspace(-3, 2.5, 32) ** 3, 55.296),
        (np.linspace(-25, 15, 128), 53.3),
    ],
)
def test_a_velodyne_has_a_column_for_each_firing(file, elevations_deg, firing_us):
    file.write_text(velodyne([(elevation, 0) for elevation in elevations_deg]))
    assert read_calibration(file).columns == pytest.approx(1e5 / firing_us, abs=1)


@pytest.mark.parametrize(
    ("content", "words"),
    [(b"\xd4\xc3\xb2\xa1" + bytes(20), "binary file"), (b"Terms: a: b", "neither `lasers`")],
)
def test_another_kind_of_file_is_not_blamed_for_its_syntax(tmp_path, content, words):
    (file := tmp_path / "unit").write_bytes(content)
    with pytest.raises(SimgenError, match=words):
        read_calibration(file)
