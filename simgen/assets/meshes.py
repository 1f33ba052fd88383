"""Mesh files as assets: read, stood upright, turned to face +x and brought to metres."""

import logging
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from simgen.arrays import Floats, Ints
from simgen.assets.asset import USUAL_SIZE_M, Asset
from simgen.assets.mesh_materials import materials_of
from simgen.assets.paint import MeshMaterials, MeshPaint
from simgen.assets.procedural import CLOTH, PAINT
from simgen.errors import SimgenError, suggestion
from simgen.files import read_bytes
from simgen.world.triangles import Triangles, import_open3d

_AXES = {
    sign + letter: np.eye(3)[axis] * (-1 if sign == "-" else 1)
    for axis, letter in enumerate("xyz")
    for sign in "+-"
}
# Each format's usual forward and up, and how much misfit of proportions it takes to doubt them.
# Only glTF lays them down.
_CONVENTIONS = {".glb": ("+z", "+y", 0.15), ".obj": ("+z", "+y", 0.01), ".ply": ("+x", "+z", 0.01)}
_LIKELY_FORWARD = ("+x", "-y", "+z")  # modelling tools with z up look at a front that faces -y
_LIKELY_UP = ("+z", "+y", "+x")
_SIZE_TOLERANCE = 2.0  # a mesh this many times too large or too small is not in metres
_EXPORT = "Export it again as a triangle mesh in OBJ, PLY or GLB."


def mesh_assets(
    path: Path,
    kind: str,
    size_m: tuple[float, float, float] | None = None,
    forward: str | None = None,
    up: str | None = None,
) -> list[Asset]:
    """An asset for a mesh file, or for each one below a folder. Axes not given are guessed."""
    if kind not in USUAL_SIZE_M:
        raise SimgenError(f"{path}: '{kind}' is no object class. {suggestion(kind, USUAL_SIZE_M)}")
    if size_m is not None and not all(0 < side_m < np.inf for side_m in size_m):
        raise SimgenError(f"{path}: size_m is {list(size_m)}. Give three lengths above zero.")
    forward, up = _axis(path, "forward", forward), _axis(path, "up", up)
    if forward and up and forward[1] == up[1]:
        raise SimgenError(
            f"{path}: forward ({forward}) and up ({up}) lie on one axis. Change one of them."
        )
    return [_asset(file, kind, size_m, forward, up) for file in _mesh_files(path)]


def _axis(path: Path, role: str, name: str | None) -> str | None:
    if name is None:
        return None
    signed = name.lower().rjust(2, "+")
    if signed not in _AXES:
        raise SimgenError(f"{path}: {role} is '{name}'. Choose from: {', '.join(_AXES)}.")
    return signed


def _mesh_files(path: Path) -> list[Path]:
    if not path.exists():
        raise SimgenError(f"{path}: no such mesh file or folder. Check the path.")
    if not path.is_dir():
        if path.suffix.lower() not in _CONVENTIONS:
            raise SimgenError(f"{path}: this is not an OBJ, PLY or GLB file. {_EXPORT}")
        return [path]
    files = [
        file
        for file in sorted(path.rglob("*"))
        if file.suffix.lower() in _CONVENTIONS
        and not file.is_dir()
        and not any(part.startswith(".") for part in file.relative_to(path).parts)
    ]
    if not files:
        raise SimgenError(f"{path}: holds no OBJ, PLY or GLB file. Name a folder of meshes.")
    return files


def _asset(
    file: Path,
    kind: str,
    size_m: tuple[float, float, float] | None,
    forward: str | None,
    up: str | None,
) -> Asset:
    vertices, faces, mesh_materials = _read(file)
    suffix = file.suffix.lower()
    wanted_m = np.array(size_m or USUAL_SIZE_M[kind], float)
    box_from_file = _orientation(np.ptp(vertices, axis=0), wanted_m, suffix, forward, up)
    vertices = (vertices - (vertices.min(axis=0) + vertices.max(axis=0)) / 2) @ box_from_file.T
    if kind == "car" and not forward and suffix != ".glb" and _faces_backwards(vertices, faces):
        vertices = vertices * (-1, -1, 1)
    extent = np.ptp(vertices, axis=0)
    scale = wanted_m / extent if size_m else _metres_per_unit(file, kind, extent)
    world = Triangles(vertices * scale, faces, CLOTH if kind == "pedestrian" else PAINT)
    return Asset(file.stem, kind, extent * scale, world, MeshPaint(world.tracer, mesh_materials))


def _read(file: Path) -> tuple[Floats, Ints, MeshMaterials]:
    """The faces, and only those vertices that they use."""
    vertices, faces, parts = _parse(file)
    if not np.isfinite(vertices).all():
        raise SimgenError(f"{file}: the mesh has NaN or infinite vertices. {_EXPORT}")
    if not len(faces):
        cause = "points but no faces" if len(vertices) else "no faces: it is empty or damaged"
        raise SimgenError(f"{file}: the mesh has {cause}. {_EXPORT}")
    if faces.min() < 0 or faces.max() >= len(vertices):
        raise SimgenError(f"{file}: faces name vertices that the mesh does not have. {_EXPORT}")
    used, renumbered = np.unique(faces, return_inverse=True)
    extent = np.ptp(vertices[used], axis=0)
    if extent.min() <= 1e-6 * extent.max():
        raise SimgenError(f"{file}: the mesh is flat. Use one with length, width and height.")
    return vertices[used], renumbered.reshape(-1, 3), materials_of(parts)


def _parse(file: Path) -> tuple[Floats, Ints, list[tuple[Any, Any]]]:
    """Vertices and faces, and the meshes with materials that they are joined from."""
    read_bytes(file)  # Open3D would not say why a file cannot be opened
    open3d = import_open3d()
    quiet = open3d.utility.VerbosityContextManager(open3d.utility.VerbosityLevel.Error)
    try:
        with quiet, _caught_stderr() as stderr:
            if file.suffix.lower() == ".ply":
                mesh = open3d.io.read_triangle_mesh(str(file))
                parts = [(mesh, None)]
            else:  # `read_triangle_mesh` would leave out an OBJ's quads
                model = open3d.io.read_triangle_model(str(file))
                materials = list(model.materials)
                parts = [(part.mesh, materials[part.material_idx]) for part in model.meshes]
                mesh = sum((part for part, _ in parts), open3d.geometry.TriangleMesh())
            stderr.seek(0)
            if b"RPly" in stderr.read():
                raise ValueError("the PLY parser stopped early")
    except (RuntimeError, IndexError, ValueError, MemoryError) as error:
        raise SimgenError(f"{file}: the mesh is empty, damaged or cut short. {_EXPORT}") from error
    return np.array(mesh.vertices), np.array(mesh.triangles), parts


@contextmanager
def _caught_stderr() -> Iterator[IO[bytes]]:
    """Open3D returns half a mesh from half a PLY file, and only its parser's output tells."""
    with tempfile.TemporaryFile() as caught:
        kept = os.dup(2)
        os.dup2(caught.fileno(), 2)
        try:
            yield caught
        finally:
            os.dup2(kept, 2)
            os.close(kept)


def _orientation(
    extent: Floats, wanted_m: Floats, suffix: str, forward: str | None, up: str | None
) -> Floats:
    """The (3, 3) `box_from_file` that best fits the proportions and the format's habits."""
    usual_forward, usual_up, penalty = _CONVENTIONS[suffix]

    def rotation(front: str, top: str) -> Floats:
        return np.array([_AXES[front], np.cross(_AXES[top], _AXES[front]), _AXES[top]])

    def misfit(axes: tuple[str, str]) -> float:
        front, top = axes
        deviations = (front != usual_forward) + (top != usual_up) + 5 * (top == "+x")
        return float(
            np.log(np.abs(rotation(*axes)) @ extent / wanted_m).var() + penalty * deviations
        )

    candidates = [
        (front, top)
        for front in ([forward] if forward else _LIKELY_FORWARD)
        for top in ([up] if up else _LIKELY_UP)
        if front[1] != top[1]
    ]
    return rotation(*min(candidates, key=misfit))


def _faces_backwards(vertices: Floats, faces: Ints) -> bool:
    """Whether a centred car is clearly lower towards -x: a bonnet is lower than a boot."""
    along = np.linspace(0.2, 0.95, 16)
    above = np.c_[np.r_[along, -along], np.zeros(32), np.full(32, 2.0)]
    unit_car = Triangles(vertices / vertices.max(axis=0), faces, PAINT)
    depth = unit_car.cast(above, np.tile([0.0, 0.0, -1.0], (32, 1)), np.inf).range_m
    front, rear = np.minimum(depth, 3.0).reshape(2, -1).mean(axis=1)
    return bool(rear > front + 0.05)


def _metres_per_unit(file: Path, kind: str, extent: Floats) -> float:
    scale = float(np.cbrt(np.prod(USUAL_SIZE_M[kind] / extent)))
    if 1 / _SIZE_TOLERANCE < scale < _SIZE_TOLERANCE:
        return 1.0
    logging.getLogger("simgen").warning(
        "%s: %.4g x %.4g x %.4g is no size in metres for class %s, so the mesh is scaled to "
        "%.2f x %.2f x %.2f m. Set size_m to choose its size.",
        *(file, *extent, kind, *(extent * scale)),
    )
    return scale
