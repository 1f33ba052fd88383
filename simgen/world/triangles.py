"""A world of triangles, traced by Open3D."""

from typing import Any

import numpy as np

from simgen.arrays import Floats, Ints
from simgen.errors import SimgenError
from simgen.world.protocol import NO_LABEL, Hits
from simgen.world.shapes import Material, echoes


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


class Triangles:
    """A `World` of (V, 3) vertices and (T, 3) faces of one material, seen from either side."""

    def __init__(self, vertices_m: Floats, faces: Ints, material: Material) -> None:
        self.vertices_m, self.faces, self.material = vertices_m, faces, material
        self._scene = import_open3d().t.geometry.RaycastingScene()
        self._scene.add_triangles(_tensor(vertices_m, np.float32), _tensor(faces, np.uint32))

    def __reduce__(self) -> tuple[Any, ...]:
        """Open3D's scene cannot be sent to another process, but it is quick to make again."""
        return Triangles, (self.vertices_m, self.faces, self.material)

    def cast(self, origins_m: Floats, directions: Floats, max_range_m: float) -> Hits:
        if not len(origins_m):
            return Hits.none(0)
        found = self._scene.cast_rays(_tensor(np.c_[origins_m, directions], np.float32))
        range_m = found["t_hit"].numpy()
        cosine = (found["primitive_normals"].numpy() * directions).sum(axis=1, dtype=np.float32)
        range_m = np.where(range_m < max_range_m, range_m, np.float32(np.inf))
        return echoes(range_m, np.minimum(np.abs(cosine), 1), self.material, NO_LABEL)


def _tensor(array: Floats | Ints, dtype: type) -> Any:
    return import_open3d().core.Tensor(np.ascontiguousarray(array, dtype))
