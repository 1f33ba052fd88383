"""Image files as arrays, and back."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image
from PIL.PngImagePlugin import PngInfo

from simgen.arrays import Ints
from simgen.errors import SimgenError
from simgen.files import read_bytes

from . import sidecar

_MOST_PIXELS = 8192 * 8192
_FORMAT_KEY = "simgen_format"  # a text chunk of our 16-bit images
_PNG: dict[str, Any] = {"format": "PNG", "compress_level": 3}  # more is slow, for little
_ENCODINGS = {".jpg": {"format": "JPEG", "quality": 95, "subsampling": "4:4:4"}, ".png": _PNG}


def size_px_of(file: Path) -> tuple[int, int]:
    """From its header alone."""
    with _translating_errors(file), Image.open(file) as image:
        _check_pixel_count(file, image)
        return image.size


def decode_colour(content: bytes, name: Path | str, size_px: tuple[int, int]) -> Ints:
    """(H, W, 3) uint8, from a colour, grey or palette image. Transparency is ignored."""
    image = _decode(content, name, size_px)
    if image.mode.startswith(("I", "F")):  # Pillow would clip these to white
        raise SimgenError(f"{name}: has more than 8 bits to a channel. Save it with 8.")
    return np.array((image.convert("RGBA") if image.mode == "P" else image).convert("RGB"))


def encode_colour(colour: Ints, suffix: str, original: Path | None) -> bytes:
    """A JPEG or a PNG. An original that is one with these pixels is kept, to lose nothing."""
    encoding = _ENCODINGS[suffix]
    if original is not None:
        content = read_bytes(original)
        with _translating_errors(original), Image.open(io.BytesIO(content)) as image:
            alike = image.format == encoding["format"] and image.size == colour.shape[1::-1]
            if alike and np.array_equal(np.array(image), colour):
                return content
    return _encode(colour, encoding)


def read_values(file: Path, size_px: tuple[int, int]) -> Ints:
    """(H, W) uint16."""
    image = _decode(read_bytes(file), file, size_px)
    sidecar.check_format(file, image.info.get(_FORMAT_KEY, sidecar.FORMAT))
    if len(image.getbands()) != 1:
        raise SimgenError(f"{file}: is in colour, and so holds no numbers. Restore or delete it.")
    return np.array(image).astype(np.uint16)


def encode_values(values: Ints) -> bytes:
    """A 16-bit grey PNG."""
    text_chunks = PngInfo()
    text_chunks.add_text(_FORMAT_KEY, str(sidecar.FORMAT))
    return _encode(values.astype(np.uint16), {**_PNG, "pnginfo": text_chunks})


def _encode(pixels: Ints, encoding: dict[str, Any]) -> bytes:
    stream = io.BytesIO()
    Image.fromarray(pixels).save(stream, **encoding)
    return stream.getvalue()


def _decode(content: bytes, name: Path | str, size_px: tuple[int, int]) -> Image.Image:
    with _translating_errors(name):
        image = Image.open(io.BytesIO(content))
        if image.size != size_px:
            raise SimgenError(
                f"{name}: has {image.width} x {image.height} pixels, but its camera has "
                f"{size_px[0]} x {size_px[1]}. Use the image that belongs to the calibration."
            )
        _check_pixel_count(name, image)
        image.load()
    return image


def _check_pixel_count(name: Path | str, image: Image.Image) -> None:
    if image.width * image.height > _MOST_PIXELS:
        raise SimgenError(
            f"{name}: has {image.width} x {image.height} pixels, and the limit is "
            f"{_MOST_PIXELS:,} in all. Scale the images and their calibration down."
        )


@contextmanager
def _translating_errors(name: Path | str) -> Iterator[None]:
    try:
        yield
    except (OSError, SyntaxError, ValueError, Image.DecompressionBombError) as error:
        raise SimgenError(
            f"{name}: is cut off, damaged or no image. Download or copy it again."
        ) from error
