"""LZF, the compression of PCD files."""

import numpy as np

from simgen.arrays import Array
from simgen.jit import kernel


def unpack(packed: bytes, size: int) -> Array | None:
    """Exactly `size` bytes, or None if the stream is damaged."""
    plain = np.empty(size, np.uint8)
    return plain if _fill(np.frombuffer(packed, np.uint8), plain) else None


@kernel
def _fill(packed: Array, plain: Array) -> bool:
    read = written = 0
    while read < len(packed):
        control = np.int64(packed[read]).item()
        length = control >> 5
        if length == 0:  # literal bytes
            start, length = read + 1, control + 1
            read = start + length
            if read > len(packed):
                return False
            for step in range(min(length, len(plain) - written)):
                plain[written + step] = packed[start + step]
        else:  # a back-reference to earlier output, which it may overlap
            read += 3 if length == 7 else 2
            if read > len(packed):
                return False
            length += 2 + (np.int64(packed[read - 2]).item() if length == 7 else 0)
            start = written - ((control & 31) << 8) - np.int64(packed[read - 1]).item() - 1
            if start < 0:
                return False
            for step in range(min(length, len(plain) - written)):
                plain[written + step] = plain[start + step]
        written += length
    return written == len(plain)
