"""A folder of label images, and which of them belongs to which of a log's images."""

import hashlib
import io
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from PIL import Image

from simgen.arrays import Ints
from simgen.errors import SimgenError, listing
from simgen.files import read_bytes
from simgen.labels.legend import normalised
from simgen.log.images import ImageRef
from simgen.log.log import Log
from simgen.progress import logger
from simgen.world.protocol import NO_LABEL

_MAX_STRETCH = 1.03  # of a label image's proportions, against its camera's


class LabelFolder:
    """Files are found by their names, anywhere below the folder.

    Where numbers repeat, as in KITTI, the folders on the way name the scene and the camera.
    """

    def __init__(self, folder: Path, legend: Mapping[str, int], scenes: Sequence[str]) -> None:
        if not folder.is_dir():
            raise SimgenError(f"{folder}: is no folder. Give `image_labels.path` a folder of PNGs.")
        self.name, self._legend, self._scenes = str(folder), legend, set(scenes)
        self._files: dict[str, list[Path]] = defaultdict(list)
        for file in sorted(folder.rglob("*.[pP][nN][gG]")):
            if not any(part.startswith(".") for part in file.relative_to(folder).parts):
                self._files[normalised(file.stem)].append(file)
        self._folder, self._reported = folder, set[str]()

    def covers(self, log: Log, image: ImageRef) -> bool:
        return self._file(log, image) is not None

    def key(self, log: Log, image: ImageRef) -> object:
        file = self._file(log, image)
        content = hashlib.sha256(read_bytes(file)).hexdigest() if file and file.is_file() else None
        return content, self._legend

    def labels(self, log: Log, image: ImageRef) -> Ints:
        file = self._file(log, image)
        assert file is not None
        pixels = self._read(file)
        (width, height), (rows, columns) = image.camera.size_px, pixels.shape[:2]
        if abs(np.log(columns / rows * height / width)) > np.log(_MAX_STRETCH):
            raise SimgenError(
                f"{file}: has {columns} x {rows} pixels, which is not the shape of its image of "
                f"{width} x {height}. Save it uncropped."
            )
        coloured = pixels.ndim == 3
        codes = pixels.astype(np.int32) @ [1 << 16, 1 << 8, 1] if coloured else pixels
        values, places = np.unique(codes, return_inverse=True)
        keys = [f"#{value:06x}" if coloured else str(value) for value in values]
        if unknown := [key for key in keys if key not in self._legend.keys() | self._reported]:
            self._reported.update(unknown)
            logger.warning(
                "%s: these values have no class, and are ignored: %s. Name them in "
                "`image_labels.classes`. Its default is Cityscapes' train ids and colours.",
                *(file, listing(unknown)),
            )
        table = np.array([self._legend.get(key, NO_LABEL) for key in keys], np.uint16)
        return table[places].reshape(codes.shape)

    def _read(self, file: Path) -> Ints:
        """(H, W) values, or (H, W, 3) colours."""
        by_value = any(key.isdecimal() for key in self._legend)
        by_colour = any(key.startswith("#") for key in self._legend)
        try:
            with Image.open(io.BytesIO(read_bytes(file))) as picture:
                if len(picture.getbands()) == 1 and picture.mode != "P":
                    return np.array(picture).astype(np.int32)
                colours = np.array(picture.convert("RGBA"))[..., :3]
                grey = bool((colours == colours[..., :1]).all())
                # Tools that save few colours as a palette number them as they like.
                known = by_colour and all(
                    f"#{r:02x}{g:02x}{b:02x}" in self._legend
                    for r, g, b in np.unique(colours[::8, ::8].reshape(-1, 3), axis=0)
                )
                if known or not by_value or not (grey or picture.mode == "P"):
                    return colours
                return colours[..., 0] if grey else np.array(picture)
        except (OSError, SyntaxError, ValueError, Image.DecompressionBombError) as error:
            raise SimgenError(f"{file}: is cut off, damaged or no image. Save it again.") from error

    def _file(self, log: Log, image: ImageRef) -> Path | None:
        stem = image.shot.file.stem if image.shot.file else str(image.frame.number)
        camera, cameras = image.camera.name, [own.name for own in log.rig.cameras]
        wanted = {log.name, camera}
        wrong = (self._scenes | set(cameras)) - wanted
        # A number that names no camera is the first camera's.
        needed = {camera} if stem.isdecimal() and camera != cameras[0] else set()
        scores = {}
        for file in self._files.get(normalised(stem), ()):
            folders = set(file.relative_to(self._folder).parts[:-1])
            if needed <= folders and not folders & wrong:
                scores[file] = len(folders & wanted)
        return max(scores, key=scores.__getitem__, default=None)
