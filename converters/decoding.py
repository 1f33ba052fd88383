"""Digests for `Frame.decoding`."""

import hashlib

import numpy as np

from simgen.arrays import Ints


def table_digest(name: str, values: Ints) -> str:
    """The same on every machine, whatever the integers' width and byte order."""
    content = np.asarray(values, "<i8").tobytes()
    return f"{name}={hashlib.blake2b(content, digest_size=8).hexdigest()}"
