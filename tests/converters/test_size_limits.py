"""A file that would unpack to far more than it should is refused before it is unpacked."""

import io
import json
import struct
import tracemalloc
import zipfile
import zlib
from contextlib import contextmanager

import numpy as np
import pyarrow
import pytest
from PIL import Image
from pyarrow import parquet

import simgen
from simgen.converters import images
from simgen.converters.folder.cloud import count_points
from simgen.converters.kitti.drive import read_xml
from simgen.converters.nuscenes import table_cache
from simgen.converters.waymo import tables
from simgen.errors import SimgenError
from simgen.log.formats import ReaderOptions


@contextmanager
def refused_in_little_memory(message):
    tracemalloc.start()
    try:
        with pytest.raises(SimgenError, match=message):
            yield
        assert tracemalloc.get_traced_memory()[1] < 4e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("claimed", "stored_bytes", "method", "message"),
    [
        (10**7, 2 * 10**7, zipfile.ZIP_DEFLATED, "holds 10000000 labels"),
        (10**13, 100, zipfile.ZIP_DEFLATED, "labels, but its scan has 5760"),
        (5760, 2 * 10**7, zipfile.ZIP_DEFLATED, "is not an .npz archive"),
        (5760, 2 * 10**7, zipfile.ZIP_BZIP2, "is not an .npz archive"),
    ],
)
def test_panoptic_file(make_log, write, claimed, stored_bytes, method, message):
    frame = simgen.open_log(write("nuscenes", make_log(frames=1))).frames[0]
    header = {"descr": "<u2", "fortran_order": False, "shape": (claimed,)}
    np.lib.format.write_array_header_1_0(stream := io.BytesIO(), header)
    with zipfile.ZipFile(frame.label_files[1], "w", method) as archive:
        archive.writestr("data.npy", stream.getvalue() + bytes(stored_bytes))
    with refused_in_little_memory(f"panoptic.npz.*{message}"):
        frame.scan()


def test_image_whose_header_sets_the_size_of_its_camera(tmp_path):
    Image.new("1", (9000, 9000)).save(file := tmp_path / "huge.png")
    with pytest.raises(SimgenError, match=r"huge\.png: has 9000 x 9000 pixels"):
        images.size_px_of(file)
    with refused_in_little_memory(r"huge\.png: has 9000 x 9000 pixels"):
        images.decode_colour(file.read_bytes(), file, (9000, 9000))


def test_an_original_image_of_another_size_is_not_decoded(tmp_path):
    Image.new("L", (4000, 4000)).save(file := tmp_path / "large.png")
    file.write_bytes(file.read_bytes()[:200])  # decoding it would fail
    encoded = images.encode_colour(np.zeros((2, 3, 3), np.uint8), ".png", file)
    assert Image.open(io.BytesIO(encoded)).size == (3, 2)


def test_compressed_pcd_that_claims_more_than_lzf_can_give(tmp_path):
    header = b"FIELDS x y z\nSIZE 4 4 4\nTYPE F F F\nPOINTS 40000000\nDATA binary_compressed\n"
    (file := tmp_path / "0.pcd").write_bytes(header + struct.pack("<II", 9, 48 * 10**7) + bytes(9))
    with pytest.raises(SimgenError, match=r"0\.pcd.*claims 40,000,000 points"):
        count_points(file, ReaderOptions())


def save_range_image(file, shape, values):
    prefix = "[LiDARComponent].range_image_return1"
    lists = pyarrow.ListArray.from_arrays([0, values], np.zeros(values, np.float32))
    columns = {tables.TIME: [0], tables.LASER: [1], f"{prefix}.shape": [shape]}
    parquet.write_table(pyarrow.table(columns | {f"{prefix}.values": lists}), file)
    return file


def test_parquet_tables(tmp_path, monkeypatch):
    file = save_range_image(tmp_path / "segment.parquet", [64, 90, 4], 2 * 10**7)
    assert file.stat().st_size < 10**5
    range_images = tables.RangeImages(file, "LiDARComponent")
    for method in ("read", "read_row_group"):
        monkeypatch.delattr(parquet.ParquetFile, method)
    for read in (
        lambda: range_images.at(0),
        lambda: tables.rows(file),
        lambda: list(tables.placed_rows(file, parquet.read_schema(file).names)),
    ):
        with pytest.raises(SimgenError, match=r"segment\.parquet: would unpack to"):
            read()


def test_range_image_shape(tmp_path):
    file = save_range_image(tmp_path / "segment.parquet", [10**9, 2650, 4], 10)
    with pytest.raises(SimgenError, match=r"segment\.parquet.*shape"):
        tables.RangeImages(file, "LiDARComponent")


def test_sidecar_rig(make_log, write):
    root = write("semantickitti", make_log(frames=1))
    content = json.loads((file := next(root.rglob("simgen_sidecar.json"))).read_text())
    content["rig"]["columns"] = 10**9
    file.write_text(json.dumps(content))
    with pytest.raises(SimgenError, match=r"simgen_sidecar\.json: is damaged"):
        simgen.open_log(root)


def test_cached_tables(make_log, write, monkeypatch):
    folder = write("nuscenes", make_log(frames=1)) / "v1.0-mini"
    packed = np.frombuffer(zlib.compress(b"[" + b" " * 2 * 10**7 + b"]"), np.uint8)
    monkeypatch.setattr(table_cache.TableCache, "_group", lambda *_: {"names": packed})
    with refused_in_little_memory("cached tables are damaged"):
        table_cache.TableCache(folder).scan_files()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_xml_entities(tmp_path, encoding):
    (file := tmp_path / "boxes.xml").write_text(
        '<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', encoding
    )
    with pytest.raises(SimgenError, match="declares entities"):
        read_xml(file)
