"""Image files as arrays."""

import io
from pathlib import Path

import numpy as np
from PIL import Image

from simgen.arrays import Ints
from simgen.errors import SimgenError
from simgen.files import read_bytes
from simgen.log.camera import Picture

_REMEDY = "Download or copy it again."


def load_picture(file: Path, size_px: tuple[int, int]) -> Picture:
    return Picture(decode_colour(read_bytes(file), file, size_px))


def decode_colour(content: bytes, name: Path | str, size_px: tuple[int, int]) -> Ints:
    """(H, W, 3) uint8, from a colour, grey or palette image. Transparency is ignored."""
    image = _decode(content, name, size_px)
    if image.mode.startswith(("I", "F")):  # Pillow would clip these to white
        raise SimgenError(f"{name}: has more than 8 bits to a channel. Save it with 8.")
    return np.array((image.convert("RGBA") if image.mode == "P" else image).convert("RGB"))


def _decode(content: bytes, name: Path | str, size_px: tuple[int, int]) -> Image.Image:
    try:
        image = Image.open(io.BytesIO(content))
        if image.size != size_px:
            raise SimgenError(
                f"{name}: has {image.width} x {image.height} pixels, but its camera has "
                f"{size_px[0]} x {size_px[1]}. Use the image that belongs to the calibration."
            )
        image.load()
    except (OSError, SyntaxError, ValueError, Image.DecompressionBombError) as error:
        raise SimgenError(f"{name}: is cut off, damaged or no image. {_REMEDY}") from error
    return image
