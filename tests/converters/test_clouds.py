"""The PCD, PLY, NPY and BIN parsers."""

import contextlib
import json
import struct

import numpy as np
import pytest
import yard
from hypothesis import given
from hypothesis import strategies as st

from simgen.converters.folder.cloud import count_points, read_cloud, read_fields
from simgen.converters.folder.lzf import unpack
from simgen.converters.layout import guess_layout
from simgen.errors import SimgenError
from simgen.log.formats import ReaderOptions

PLY_TYPES = {"f4": "float", "f8": "double", "u1": "uchar", "i2": "int16", "u4": "uint"}
KINDS = [
    *(f"{encoding}.pcd" for encoding in ("ascii", "binary", "binary_compressed")),
    *(f"{encoding}.ply" for encoding in ("ascii", "binary_little_endian", "binary_big_endian")),
    "table.npy",
]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("clouds")


@st.composite
def tables(draw):
    extra = draw(st.lists(st.sampled_from(["intensity", "ring", "rgb", "t"]), unique=True))
    names = draw(st.permutations([*"xyz", *extra]))
    table = np.zeros(
        draw(st.integers(1, 30)), [(name, draw(st.sampled_from([*PLY_TYPES]))) for name in names]
    )
    rng = np.random.default_rng(draw(st.integers(0, 99)))
    for name in names:
        table[name] = rng.uniform(0, 200, len(table))
    return table


def literally(plain):
    pieces = (plain[at : at + 32] for at in range(0, len(plain), 32))
    return b"".join(bytes([len(piece) - 1]) + piece for piece in pieces)


def save(path, table, newline="\n", claimed=None):
    names, encoding, count = table.dtype.names, path.stem, claimed or len(table)
    types = [table.dtype[name].str[1:] for name in names]
    if path.suffix == ".npy":
        with path.open("wb") as stream:
            header = {"descr": table.dtype.descr, "fortran_order": False, "shape": (count,)}
            np.lib.format.write_array_header_1_0(stream, header)
            stream.write(table.tobytes())
        return path
    if path.suffix == ".pcd":
        lines = ["# données", f"FIELDS {' '.join(names)}", f"SIZE {' '.join(t[1] for t in types)}"]
        lines += [f"TYPE {' '.join(t[0].upper() for t in types)}", f"WIDTH {count}", "HEIGHT 1"]
        lines += [f"DATA {encoding}"]
    else:
        lines = ["ply", f"format {encoding} 1.0", "comment by hand", f"element vertex {count}"]
        lines += [f"property {PLY_TYPES[t]} {n}" for t, n in zip(types, names, strict=True)]
        lines += ["element face 0", "property list uchar int vertex_indices", "end_header"]
    body = (table.byteswap() if "big" in encoding else table).tobytes()
    if encoding == "ascii":
        body = "".join(" ".join(map(repr, row)) + newline for row in table.tolist()).encode()
    elif encoding == "binary_compressed":
        packed = literally(b"".join(table[name].tobytes() for name in names))
        body = struct.pack("<II", len(packed), table.nbytes) + packed
    path.write_bytes((newline.join(lines) + newline).encode() + body)
    return path


@pytest.mark.parametrize("kind", KINDS)
@given(table=tables(), newline=st.sampled_from(["\n", "\r\n"]))
def test_every_value_comes_back(folder, kind, table, newline):
    fields = read_fields(save(folder / kind, table, newline), ReaderOptions())
    assert {n: v.tolist() for n, v in fields.items()} == {
        name: table[name].tolist() for name in table.dtype.names
    }


@pytest.mark.parametrize("kind", KINDS)
@given(table=tables(), more=st.sampled_from([1, 1000, 4 * 10**9, 10**30]))
def test_a_header_cannot_claim_more_than_there_is(folder, kind, table, more):
    with pytest.raises(SimgenError, match=f"{kind}: is truncated"):
        count_points(save(folder / kind, table, claimed=len(table) + more), ReaderOptions())


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", KINDS)
@given(table=tables(), at=st.integers(0, 400), cut=st.integers(0, 9), junk=st.binary(max_size=4))
def test_damage_never_raises_anything_but_our_error(folder, kind, table, at, cut, junk):
    content = (path := save(folder / kind, table)).read_bytes()
    path.write_bytes(content[:at] + junk + content[at + cut :])
    with contextlib.suppress(SimgenError):
        read_cloud(path, ReaderOptions())


@given(st.binary(min_size=1, max_size=600), st.integers(1, 600), st.integers(3, 264))
def test_lzf_repeats_may_overlap_themselves(start, distance, length):
    distance = min(distance, len(start))
    high, low = divmod(distance - 1, 256)
    repeat = [(length - 2) << 5 | high, low] if length < 9 else [0xE0 | high, length - 9, low]
    packed, plain = literally(start) + bytes(repeat), start + (start[-distance:] * length)[:length]
    assert unpack(packed, len(plain)).tobytes() == plain
    assert unpack(packed, len(plain) - 1) is None
    assert unpack(packed[:-1], len(plain)) is None
    assert unpack(bytes(repeat), length) is None


@given(st.integers(3, 6), st.sampled_from(["float32", "float64"]), st.integers(0, 9))
def test_a_headerless_cloud_shows_its_layout(folder, width, dtype, seed):
    scan = yard.scan(seed / 10, columns=90)
    table = np.c_[scan.fired_m, scan.intensity, scan.ring, scan.offset_s][:, :width]
    np.random.default_rng(seed).permutation(table).astype(dtype).tofile(folder / "0.bin")
    assert guess_layout(folder / "0.bin") == (width, dtype)


def test_inspect_counts_finite_points(cli, tmp_path):
    points_m = np.array([[1, 2, 3], [np.nan, 0, 0], [0, 0, 0], [4, np.inf, 6]])
    (tmp_path / "A.PCD").write_bytes(yard.pcd(**yard.xyz(points_m)))
    said = json.loads(cli("inspect", "A.PCD", "--json").out)
    assert (said["points"], said["zero_points"], said["max_m"]) == (2, 1, [1, 2, 3])


def test_the_sample_clouds_agree_with_open3d(sample_data):
    import open3d

    files = sorted((sample_data / "extras").glob("p[cl][dy]/*/*.p[cl][dy]"))
    assert files
    for file in files:
        theirs = np.asarray(open3d.io.read_point_cloud(str(file)).points)
        ours = read_cloud(file, ReaderOptions()).points_m
        np.testing.assert_allclose(ours, theirs[theirs.any(axis=1)], atol=1e-6)


@pytest.mark.parametrize(
    ("encoding", "stored"),
    [("binary", True), *((e, s) for e in ("ascii", "binary_compressed") for s in (True, False))],
)
def test_padding_is_skipped_whether_or_not_it_is_stored(tmp_path, encoding, stored):
    padding = [(f"pad{n}", "u1") for n in range(4 * stored)]
    table = np.zeros(3, [*((a, "f4") for a in "xyz"), *padding, ("i", "f4"), ("ring", "u2")])
    for number, name in enumerate(table.dtype.names):
        table[name] = 10 * number + np.arange(3)
    path = save(tmp_path / f"{encoding}.pcd", table)
    header = "FIELDS x y z _ i _ ring\nSIZE 4 4 4 1 4 1 2\nTYPE F F F U F U U\n"
    header += "COUNT 1 1 1 4 1 0 1\nPOINTS 3\nDATA"
    path.write_bytes(header.encode() + path.read_bytes().partition(b"DATA")[2])
    fields = read_fields(path, ReaderOptions())
    for name in (*"xyzi", "ring"):
        assert fields[name].tolist() == table[name].tolist()
