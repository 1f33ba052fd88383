"""Triangles, traced by the Embree in Open3D."""

from dataclasses import dataclass
from threading import Lock
from typing import Any

import numpy as np

from simgen.arrays import Floats, Ints
from simgen.errors import SimgenError
from simgen.world.protocol import NO_LABEL, Hits
from simgen.world.shapes import Material, material_hits


def import_open3d() -> Any:
    """Open3D takes seconds to import and needs system libraries, so it waits until it is used."""
    try:
        import open3d
    except ModuleNotFoundError as error:
        raise SimgenError(
            f"Meshes need Open3D, which does not load ({error}). Run: pip install open3d"
        ) from error
    except (ImportError, OSError) as error:
        raise SimgenError(
            f"Meshes need Open3D, which lacks a system library ({error}). "
            "Run: sudo apt-get install libegl1 libgl1 libusb-1.0-0"
        ) from error
    return open3d


@dataclass(frozen=True, eq=False)
class Traced:
    """Where N rays meet triangles. Where `range_m` is infinite, the rest means nothing."""

    range_m: Floats  # (N,) float32
    incidence: Floats  # (N,) float32
    face: Ints  # (N,)
    weights: Floats  # (N, 2) barycentric, of the face's second and third corner


class Tracer:
    """(V, 3) vertices and (T, 3) faces, seen from either side and from any number of threads."""

    def __init__(self, vertices_m: Floats, faces: Ints) -> None:
        self.vertices_m, self.faces = vertices_m, faces
        self._lock = Lock()
        self._scene: Any = None

    def __reduce__(self) -> tuple[Any, ...]:
        """Open3D's scene cannot be sent to another process, but it is quick to make again."""
        return Tracer, (self.vertices_m, self.faces)

    def trace(self, origins_m: Floats, directions: Floats, max_range_m: float) -> Traced:
        if not (len(origins_m) and len(self.faces)):
            zeros = np.zeros((len(origins_m), 2), np.float32)
            return Traced(zeros[:, 0] + np.inf, zeros[:, 1], np.zeros(len(zeros), int), zeros)
        found = self._built().cast_rays(_tensor(np.c_[origins_m, directions], np.float32))
        range_m = found["t_hit"].numpy()
        cosine = np.einsum("ij,ij->i", found["primitive_normals"].numpy(), directions)
        return Traced(
            np.where(range_m < max_range_m, range_m, np.float32(np.inf)),
            np.minimum(np.abs(cosine), 1, dtype=np.float32),
            found["primitive_ids"].numpy(),
            found["primitive_uvs"].numpy(),
        )

    def _built(self) -> Any:
        """Made when first needed: most assets of a bank are loaded and never drawn."""
        with self._lock:
            if self._scene is None:
                scene = import_open3d().t.geometry.RaycastingScene()
                scene.add_triangles(
                    _tensor(self.vertices_m, np.float32), _tensor(self.faces, np.uint32)
                )
                # The first ray builds the BVH, which two threads must not do at once.
                scene.cast_rays(_tensor(np.ones((1, 6)), np.float32))
                self._scene = scene
            return self._scene


class Triangles:
    """A `World` of (V, 3) vertices and (T, 3) faces of one material, seen from either side."""

    def __init__(self, vertices_m: Floats, faces: Ints, material: Material) -> None:
        self.vertices_m, self.faces, self.material = vertices_m, faces, material
        self.tracer = Tracer(vertices_m, faces)

    def cast(self, origins_m: Floats, directions: Floats, max_range_m: float) -> Hits:
        met = self.tracer.trace(origins_m, directions, max_range_m)
        return material_hits(met.range_m, met.incidence, self.material, NO_LABEL)


def _tensor(array: Floats | Ints, dtype: type) -> Any:
    return import_open3d().core.Tensor(np.ascontiguousarray(array, dtype))
