"""The colours and textures of a mesh that Open3D has read."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from PIL import Image

from simgen.arrays import Ints
from simgen.assets.paint import GAMMA, MeshMaterials

_LARGEST_TEXTURE_PX = 1024
# The grey and the white that an OBJ and a GLB get if they have no material.
_DEFAULT_GREYS = (0.6, 1.0)


def materials_of(parts: Sequence[tuple[Any, Any]]) -> MeshMaterials:
    """From meshes, each with its material or None, whose faces follow one another."""
    colours, uvs, texture = [], [], []
    textures: list[Ints] = []
    numbers: dict[int, int] = {}
    for mesh, material in parts:
        faces, image = np.array(mesh.triangles), getattr(material, "albedo_img", None)
        colour = np.full((len(faces), 3, 3), np.nan)
        if material is not None:
            base = material.base_color[:3]
            if len(parts) > 1 or not any(np.allclose(base, grey) for grey in _DEFAULT_GREYS):
                colour[:] = base
        if mesh.has_vertex_colors():
            colour = np.array(mesh.vertex_colors).take(faces, axis=0, mode="clip") ** GAMMA
        uv, number = np.zeros((len(faces), 3, 2)), -1
        if image is not None and mesh.has_triangle_uvs():
            if id(material) not in numbers:
                numbers[id(material)] = len(textures)
                textures.append(_texture(image))
            u, v = np.nan_to_num(np.array(mesh.triangle_uvs)).T
            uv, number, colour[:] = np.c_[u, 1 - v].reshape(-1, 3, 2), numbers[id(material)], 1
        colours.append(colour.astype(np.float32))
        uvs.append(uv.astype(np.float32))
        texture.append(np.full(len(faces), number))
    return MeshMaterials(
        np.concatenate(colours), np.concatenate(uvs), np.concatenate(texture), textures
    )


def _texture(image: Any) -> Ints:
    pixels = np.array(image)
    small = Image.fromarray((pixels >> 8 * (pixels.itemsize - 1)).astype(np.uint8)).convert("RGB")
    small.thumbnail((_LARGEST_TEXTURE_PX, _LARGEST_TEXTURE_PX))
    return np.array(small)
