"""Checkpoints as tensors and JSON in one NPZ file.

mmengine's own are pickles, and loading one from a shared cache would run whatever it holds.
"""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np
import torch

_FORMAT = 1


def save(path: Path, state: Mapping[str, Any]) -> None:
    """`state` nests tensors and JSON values in mappings, lists and tuples."""
    arrays: dict[str, Any] = {}

    def encode(value: Any) -> Any:
        if isinstance(value, torch.Tensor):
            arrays[name := str(len(arrays))] = value.numpy(force=True)
            # A fused optimiser needs its state in the same memory layout as the weights.
            return {"tensor": name, "strides": value.stride()}
        if isinstance(value, Mapping):  # as pairs, since an optimiser's keys are numbers
            return {"dict": [[key, encode(item)] for key, item in value.items()]}
        if isinstance(value, tuple):
            return {"tuple": list(map(encode, value))}
        return list(map(encode, value)) if isinstance(value, list) else value

    index = json.dumps({"format": _FORMAT, "state": encode(state)})
    partial = path.with_suffix(".partial")
    with partial.open("wb") as file:
        np.savez(file, index=np.frombuffer(index.encode(), np.uint8), **arrays)
    partial.replace(path)


def load(path: Path) -> dict[str, Any] | None:
    """None if the file is missing, damaged or of another format: training then starts over."""

    def decode(node: dict[str, Any]) -> Any:
        match node:
            case {"tensor": name, "strides": strides}:
                values = torch.from_numpy(arrays[name])
                return torch.empty_strided(values.shape, strides, dtype=values.dtype).copy_(values)
            case {"dict": pairs}:
                return dict(pairs)
            case {"tuple": items}:
                return tuple(items)
        return node

    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            index = json.loads(arrays["index"].tobytes(), object_hook=decode)
        return dict(index["state"]) if index["format"] == _FORMAT else None
    except (OSError, EOFError, BadZipFile, KeyError, RuntimeError, TypeError, ValueError):
        return None
