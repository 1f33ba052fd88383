"""What simgen has no reader for is named, and is never taken for a folder of clouds."""

import bz2
import gzip
import io
import json
import lzma
import struct
import tarfile
import zipfile
from pathlib import Path

import numpy as np
import pytest
from installed import package
from PIL import Image
from shell import small_recipe

import simgen
from simgen.errors import SimgenError
from simgen.sources.dataset import Dataset

POINTS = np.random.default_rng(0).uniform(-20, 20, (500, 4)).astype("f4")
SCAN = POINTS.tobytes()
POINTER = f"version https://git-lfs.github.com/spec/v1\noid sha256:{'0' * 64}\nsize 999\n".encode()
PAGE = b"\n<!DOCTYPE html>\n<html><body>Sign in</body></html>".ljust(160)
MESH = (
    b"ply\nformat ascii 1.0\nelement vertex 3\nproperty float x\nproperty float y\n"
    b"property float z\nelement face 1\nproperty list uchar int vertex_indices\nend_header\n"
    b"1 0 0\n0 1 0\n0 0 1\n3 0 1 2\n"
)


def put(root, files):
    for name, content in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_bytes(content)


def saved(save):
    save(stream := io.BytesIO())
    return stream.getvalue()


def zipped(stream):
    with zipfile.ZipFile(stream, "w") as archive:
        archive.writestr("0.bin", SCAN)


def tarred(stream):
    with tarfile.open(fileobj=stream, mode="w") as archive:
        archive.addfile(tarfile.TarInfo("0.bin"))


def npy(array):
    return saved(lambda stream: np.save(stream, array))


FILES = {
    "a.bag": (b"#ROSBAG V2.0\n", "ROS 1 bag"),
    "a_0.db3": (b"SQLite format 3\0", "ROS 2 bag"),
    "metadata.yaml": (b"rosbag2_bagfile_information:\n", "ROS 2 bag"),
    "a.mcap": (b"\x89MCAP0\r\n", "MCAP"),
    **{
        f"{number:x}{'lb'[big]}.pcap": (struct.pack("<>"[big] + "IHH", number, 2, 4), "capture")
        for number in (0xA1B2C3D4, 0xA1B23C4D)
        for big in (0, 1)
    },
    "a.pcapng": (struct.pack("<III", 0x0A0D0D0A, 28, 0x1A2B3C4D), "capture"),
    "a.laz": (b"LASF\0\0", "LAS or LAZ"),
    "a.e57": (b"ASTM-E57", "E57"),
    "segment-1_with_camera_labels.tfrecord": (SCAN, "TFRecord.* v2"),
    "a.zip": (saved(zipped), "archive.*Unpack"),
    "zipped.bin": (saved(zipped), "archive.*Unpack"),
    "a.tar": (saved(tarred), "archive.*Unpack"),
    "a.tgz": (gzip.compress(SCAN), "archive.*Unpack"),
    "a.bz2": (bz2.compress(SCAN), "archive.*Unpack"),
    "a.xz": (lzma.compress(SCAN), "archive.*Unpack"),
    "a.7z": (b"7z\xbc\xaf\x27\x1c", "archive.*Unpack"),
    "a.npz": (saved(lambda stream: np.savez(stream, POINTS)), "NumPy archive"),
    "a.png": (saved(lambda stream: Image.new("L", (2, 2)).save(stream, "PNG")), "an image"),
    "a.jpg": (saved(lambda stream: Image.new("L", (2, 2)).save(stream, "JPEG")), "an image"),
    "a.glb": (b"glTF\x02\0\0\0", "a mesh"),
    "a.obj": (b"v 0 0 0\n", "a mesh"),
    "a.ply": (MESH, "a mesh"),
    "a.csv": (b"Laser id,Elevation,Azimuth\n1,14.9,-1\n", "Hesai"),
    **{f"pointer.{end}": (POINTER, "git lfs pull") for end in ("bag", "bin", "pcd", "npy")},
    **{f"page.{end}": (PAGE, "HTML page") for end in ("zip", "bin", "ply")},
}
ARGOVERSE = {
    "val/7fab/city_SE3_egovehicle.feather": b"ARROW1",
    "val/7fab/sensors/lidar/315966265259836000.feather": b"ARROW1",
    "val/7fab/map/7fab_ground_height_surface____PIT.npy": npy(np.ones((70, 80), "f2")),
}
DATASETS = {
    "Argoverse 2": ARGOVERSE,
    "PandaSet": {"002/lidar/00.pkl.gz": gzip.compress(b""), "002/meta/gps.json": b"[]"},
    "object detection": {f"training/velodyne/00000{n}.bin": SCAN for n in (1, 2)}
    | {"training/calib/000001.txt": b"P0:"},
    "tracking set": {f"training/velodyne/0000/00000{n}.bin": SCAN for n in (1, 2)}
    | {"training/calib/0000.txt": b"P0:"},
}


@pytest.mark.parametrize("name", FILES)
def test_a_file_is_named_from_wherever_it_is_given(cli, tmp_path, name):
    content, words = FILES[name]
    put(tmp_path, {f"all/day/{name}": content})
    for path in (f"all/day/{name}", "all/day", "all"):
        with pytest.raises(SimgenError, match=f"{name}: is .*{words}"):
            simgen.open_log(path)
        said = cli("inspect", path)
        assert said.status == 2 and "does not read" in " ".join(said.err.split())


@pytest.mark.parametrize("words", DATASETS)
def test_a_dataset_is_named_from_above_and_from_inside(tmp_path, words):
    put(root := tmp_path / "download", DATASETS[words])
    for path in (root, *root.rglob("*")):
        with pytest.raises(SimgenError, match=f"{words}.*does not read"):
            simgen.open_log(path)


@pytest.mark.parametrize("command", ["inspect", "convert", "run"])
def test_every_command_refuses_alike(cli, tmp_path, command):
    put(tmp_path / "av2", ARGOVERSE)
    Path("recipe.yaml").write_text(json.dumps(small_recipe(tmp_path / "av2")))
    rest = {"inspect": ["av2"], "run": ["recipe.yaml"]}.get(command)
    said = cli(command, *(rest or ["av2", "--to", "nuscenes", "--out", "new"]))
    assert said.status == 2 and "an Argoverse 2 log" in " ".join(said.err.split())


def test_a_stated_format_goes_on(tmp_path):
    put(tmp_path, DATASETS["object detection"])
    assert Dataset.open(tmp_path / "training", "folder").scenes() == ["training"]


def test_clouds_that_were_exported_beside_their_origin_are_a_drive(tmp_path):
    put(tmp_path, {"ros/a.bag": FILES["a.bag"][0], "ros/0.bin": SCAN} | DATASETS["PandaSet"])
    with pytest.raises(SimgenError, match="ROS 1 bag"):
        Dataset.open(tmp_path / "ros")
    put(tmp_path, {"ros/1.bin": SCAN, "002/clouds/0.bin": SCAN, "002/clouds/1.bin": SCAN})
    assert [Dataset.open(tmp_path / name).format for name in ("ros", "002/clouds")] == 2 * [
        "folder"
    ]


@pytest.mark.parametrize(("name", "given"), [("for_bags", "a.bag"), ("for_kitti", "training")])
def test_a_plug_in_that_recognises_the_path_wins(cli, tmp_path, name, given):
    put(tmp_path, {"a.bag": FILES["a.bag"][0]} | DATASETS["object detection"])
    code = (
        "from simgen.errors import SimgenError\n"
        "class Reader:\n"
        "    recognises = staticmethod(lambda path: True)\n"
        "    def __init__(self, path):\n"
        "        raise SimgenError('reached')\n"
    )
    with package(tmp_path / "site", name, code, {"readers": {"zzz": "Reader"}}):
        assert "reached" in cli("inspect", given).err


@pytest.mark.parametrize(
    ("format", "pattern"),
    [
        *(("semantickitti", p) for p in ("*1.bin", "*1.label", "poses.txt", "calib.txt")),
        *(("nuscenes", p) for p in ("*.pcd.bin", "*_lidarseg.bin", "*.npz", "sample_data.json")),
    ],
)
@pytest.mark.parametrize(("content", "words"), [(POINTER, "Git LFS"), (PAGE, "HTML page")])
def test_a_placeholder_inside_a_dataset_is_named(copy_of, format, pattern, content, words):
    root = copy_of(format)
    assert len(content) % 16 == 0  # so it could be read as points
    (file := min(root.rglob(pattern))).write_bytes(content)
    with pytest.raises(SimgenError, match=f"{file.name}: is a .*{words}"):
        [frame.scan() for frame in simgen.open_log(root).frames]


@pytest.mark.parametrize(
    ("array", "words"),
    [
        (np.ones((70, 80), "f2"), "raster"),
        (np.ones((64, 1024), "f4"), "range image"),
        (np.ones((70, 80, 3), "u1"), "an image"),
        (np.tile(np.eye(4), (200, 1, 1)), "poses"),
        (POINTS[:, :2], "ray angles"),
        (np.c_[np.arange(500) * 1e-5, POINTS[:, :2]], "ray angles"),
        (POINTS[:, :3] / np.linalg.norm(POINTS[:, :3], axis=1, keepdims=True), "ray directions"),
    ],
)
def test_an_array_that_is_no_cloud_does_not_pass_as_one(cli, tmp_path, array, words):
    put(tmp_path, {"arrays/0.npy": npy(array)})
    with pytest.raises(SimgenError, match=f"0.npy: .*{words}"):
        simgen.open_log("arrays")
    assert cli("inspect", "arrays/0.npy").status == 2


@pytest.mark.parametrize(
    "array", [POINTS, POINTS.T, POINTS.reshape(10, 50, 4), np.sort(POINTS, axis=0)]
)
def test_a_cloud_passes_in_any_of_its_shapes(cli, tmp_path, array):
    put(tmp_path, {"0.npy": npy(array)})
    assert json.loads(cli("inspect", "0.npy", "--json").out)["points"] == 500
