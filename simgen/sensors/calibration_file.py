"""Reading a vendor's calibration file, as people save it."""

import json
import re
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from simgen.errors import SimgenError
from simgen.files import read_head, read_text
from simgen.recipe.document import Document
from simgen.sensors.calibration import from_ouster, from_velodyne
from simgen.sensors.lidar import Lidar

_MOST_BYTES = 4_000_000
_SUFFIXES = (".yaml", ".yml", ".json", ".txt")
_REMEDY = "Give Velodyne's calibration YAML or Ouster's metadata JSON, as the vendor wrote it."


def read_calibration(path: Path) -> Lidar:
    if b"\0" * 4 in read_head(path):  # which no encoding of text gives
        raise SimgenError(f"{path}: is a binary file, such as a recording. {_REMEDY}")
    if path.is_file() and path.stat().st_size > _MOST_BYTES:
        raise SimgenError(f"{path}: is too large for a sensor file, at over 4 MB. {_REMEDY}")
    content = _parsed(path)
    keys = set(content) if isinstance(content, dict) else set()
    if not keys & {"lasers", "beam_intrinsics", "beam_altitude_angles"}:
        raise SimgenError(f"{path}: has neither `lasers` nor `beam_altitude_angles`. {_REMEDY}")
    try:
        with np.errstate(invalid="ignore"):
            return from_velodyne(content) if "lasers" in keys else from_ouster(content)
    except KeyError as error:
        raise SimgenError(f"{path}: lacks the key {error}. {_REMEDY}") from error
    except (ValueError, TypeError, AttributeError, OverflowError) as error:
        raise SimgenError(f"{path}: is no usable calibration: {error}. {_REMEDY}") from error


def _parsed(path: Path) -> Any:
    # A README's code fence, a comment, and the first line of OpenCV's YAML. Line numbers stay.
    text = re.sub(r"(?m)^[ \t]*(```|//|%YAML:).*", "", read_text(path))
    if not text.strip():
        raise SimgenError(f"{path}: is empty. {_REMEDY}")
    try:
        return json.loads(text, object_pairs_hook=partial(_without_repeats, path))
    except (ValueError, RecursionError) as fault:
        try:
            return Document.parse(text, str(path)).data  # YAML also forgives a trailing comma
        except SimgenError:
            if path.suffix.lower() not in _SUFFIXES and not re.search("lasers|beam_", text):
                return None  # its syntax is not what is wrong with it
            if not (isinstance(fault, json.JSONDecodeError) and text.lstrip().startswith("{")):
                raise
            raise SimgenError(
                f"{path}, line {fault.lineno}: is cut off or not valid JSON ({fault.msg}). "
                f"{_REMEDY}"
            ) from fault


def _without_repeats(path: Path, pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    content = dict(pairs)
    if twice := [key for key, value in pairs if repr(content[key]) != repr(value)]:
        raise SimgenError(f"{path}: '{twice[0]}' is given twice, with different values. Keep one.")
    return content
