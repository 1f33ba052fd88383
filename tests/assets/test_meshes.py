import numpy as np
import pytest
from PIL import Image

from simgen.assets.asset import USUAL_SIZE_M
from simgen.assets.meshes import mesh_assets
from simgen.assets.paint import BODY_COLOURS
from simgen.errors import SimgenError

# A wedge of a car's size, 1.6 m high at the back and 0.8 m at the nose, with quads for faces.
WEDGE_M = np.array(
    [(x, y, z * (1.6 if x < 0 else 0.8)) for x in (-2.2, 2.2) for y in (-1, 1) for z in (0, 1)]
)
QUADS = [(0, 1, 3, 2), (4, 6, 7, 5), (0, 4, 5, 1), (2, 3, 7, 6), (0, 2, 6, 4), (1, 5, 7, 3)]


def lines(prefix, rows):
    return "".join(f"{prefix}{' '.join(map(str, row))}\n" for row in rows)


def obj(vertices=WEDGE_M, faces=QUADS):
    return lines("v ", vertices) + lines("f ", np.add(faces, 1))


def ply(vertices=WEDGE_M, faces=QUADS):
    return (
        f"ply\nformat ascii 1.0\nelement vertex {len(vertices)}\n"
        + lines("property float ", "xyz")
        + f"element face {len(faces)}\nproperty list uchar int vertex_indices\nend_header\n"
        + lines("", vertices)
        + lines("", [(len(face), *face) for face in faces])
    )


def load(file, text, kind="car", **options):
    file.write_text(text)
    (asset,) = mesh_assets(file, kind, **options)
    return asset


def heights_m(asset, *shares):
    """How high the asset is at these shares of its length, from -0.5 at the back."""
    origins_m = np.float32([(share * asset.size_m[0], 0.01, 9) for share in shares])
    hits = asset.world.cast(origins_m, np.float32([(0, 0, -1)] * len(shares)), 99.0)
    return 9 - hits.range_m + asset.size_m[2] / 2


@pytest.mark.parametrize(("name", "text"), [("car.obj", obj), ("car.ply", ply)])
@pytest.mark.parametrize("order", [(0, 1, 2), (1, 0, 2), (1, 2, 0), (0, 2, 1)])
@pytest.mark.parametrize("nose", [1, -1])
def test_a_car_is_stood_up_and_faces_forward(tmp_path, caplog, name, text, order, nose):
    asset = load(tmp_path / name, text((WEDGE_M * (nose, 1, 1))[:, order] + 30))
    np.testing.assert_allclose(asset.size_m, (4.4, 2, 1.6), 1e-5)
    np.testing.assert_allclose(heights_m(asset, -0.25, 0.25), (1.4, 1.0), 1e-4)
    assert not caplog.records


def test_given_axes_and_size_are_obeyed(tmp_path, caplog):
    asset = load(tmp_path / "car.obj", obj(WEDGE_M * 99), size_m=(5, 2, 2), forward="-x", up="Z")
    np.testing.assert_allclose(asset.size_m, (5, 2, 2))
    np.testing.assert_allclose(heights_m(asset, -0.25, 0.25), (1.25, 1.75), 1e-4)
    assert not caplog.records


@pytest.mark.parametrize("units_per_m", [0.01, 3.28, 1000])
def test_wrong_units_are_scaled_uniformly_with_a_warning(tmp_path, caplog, units_per_m):
    asset = load(tmp_path / "car.obj", obj(WEDGE_M * units_per_m))
    assert asset.size_m.prod() == pytest.approx(np.prod(USUAL_SIZE_M["car"]))
    np.testing.assert_allclose(asset.size_m / asset.size_m[1], (2.2, 1, 0.8), 1e-5)
    assert "car.obj" in caplog.text and "size_m" in caplog.text


def test_folders_are_searched_and_strays_ignored(tmp_path):
    (tmp_path / "more.obj").mkdir()
    files = {"a.OBJ": obj(), "more.obj/b.Ply": ply(), "._a.obj": "?", "notes.txt": "?"}
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    assert [asset.name for asset in mesh_assets(tmp_path, "car")] == ["a", "b"]


BAD_MESHES = {
    "empty.obj": ("", "no faces"),
    "words.glb": ("not a mesh", "no faces"),
    "words.ply": ("not a mesh", "damaged"),
    "cloud.ply": (ply(faces=[]), "points but no faces"),
    "cloud.obj": (lines("v ", WEDGE_M), "no faces"),
    "cut.ply": (ply()[:-25], "damaged"),
    "nan.obj": (obj(np.where(WEDGE_M == 0.8, np.nan, WEDGE_M)), "NaN"),
    "nan.ply": (ply(np.where(WEDGE_M == 0.8, np.nan, WEDGE_M), [(0, 1, 5)]), "NaN"),
    "index.ply": (ply(faces=[(0, 1, 99)]), "does not have"),
    "flat.obj": (obj(faces=QUADS[:1]), "flat"),
    "car.stl": ("solid", "not an OBJ, PLY or GLB"),
}


@pytest.mark.parametrize("name", BAD_MESHES)
def test_a_bad_mesh_gives_one_message_and_no_other_output(tmp_path, capfd, name):
    text, cause = BAD_MESHES[name]
    with pytest.raises(SimgenError, match=f"{name}: .*{cause}"):
        load(tmp_path / name, text)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"path": "gone.obj"}, "no such"),
        ({}, "holds no OBJ"),
        ({"kind": "cra"}, "Did you mean 'car'"),
        ({"forward": "north"}, "Choose from"),
        ({"forward": "z", "up": "-z"}, "one axis"),
        ({"size_m": (4, 0, 1)}, "above zero"),
    ],
)
def test_bad_requests_name_the_cause(tmp_path, options, cause):
    options = {"kind": "car", **options, "path": tmp_path / options.get("path", "")}
    with pytest.raises(SimgenError, match=cause):
        mesh_assets(**options)


@pytest.mark.parametrize(
    ("name", "kind", "forward", "up"),
    [
        ("gazebo/bus", "bus", "-y", "z"),
        ("gazebo/hatchback", "car", "-y", "z"),
        ("gazebo/suv", "car", "y", "z"),
        ("kenney/vehicle-motorcycle.glb", "motorcycle", "z", "y"),
        ("kenney/vehicle-truck-red.glb", "truck", "z", "y"),
    ],
)
def test_the_axes_of_real_meshes_are_guessed(sample_data, capfd, name, kind, forward, up):
    path = sample_data / "extras/meshes" / name
    (guessed,), (told,) = mesh_assets(path, kind), mesh_assets(path, kind, None, forward, up)
    np.testing.assert_allclose(guessed.world.vertices_m, told.world.vertices_m)
    np.testing.assert_allclose(guessed.size_m, USUAL_SIZE_M[kind], rtol=0.4)
    assert not capfd.readouterr().out


def colours_from_above(asset, *places):
    """At these shares of its length and width."""
    origins_m = np.float32([(*(asset.size_m[:2] * place), 9) for place in places])
    directions = np.float32([(0, 0, -1)] * len(places))
    range_m = asset.world.cast(origins_m, directions, 99.0).range_m
    return asset.paint.surface(origins_m, directions, range_m, 0).albedo


def test_a_texture_lies_on_the_mesh_as_its_file_says(tmp_path):
    texture = np.uint8([[(255, 0, 0), (0, 255, 0)], [(0, 0, 255), (255, 255, 255)]])
    Image.fromarray(texture).save(tmp_path / "skin.png")
    (tmp_path / "car.mtl").write_text("newmtl body\nKd 0.8 0.8 0.8\nmap_Kd skin.png\n")
    uvs = lines("vt ", WEDGE_M[:, :2] / (4.4, 2) + 0.5)
    faces = lines("f ", [[f"{n + 1}/{n + 1}" for n in quad] for quad in QUADS])
    text = f"mtllib car.mtl\n{lines('v ', WEDGE_M)}{uvs}usemtl body\n{faces}"
    asset = load(tmp_path / "car.obj", text, forward="+x", up="+z")
    found = colours_from_above(asset, (-0.25, 0.25), (0.25, 0.25), (-0.25, -0.25))
    assert found == pytest.approx(np.eye(3))


def test_vertex_colours_are_used_and_a_bare_mesh_gets_a_body_colour(tmp_path):
    channels = "".join(f"property uchar {name}\n" for name in ("red", "green", "blue"))
    coloured = ply([(*v, 0, 255, 0) for v in WEDGE_M]).replace("element f", channels + "element f")
    green, bare = load(tmp_path / "a.ply", coloured), load(tmp_path / "b.obj", obj())
    assert colours_from_above(green, (0.1, 0.1))[0] == pytest.approx([0, 1, 0], abs=1e-5)
    assert colours_from_above(bare, (0.1, 0.1))[0] == pytest.approx(BODY_COLOURS[0])
