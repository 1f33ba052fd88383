"""A set of voxels that kernels can look up, by open addressing."""

import numpy as np

from simgen.arrays import Floats, Ints
from simgen.jit import inlined, kernel

_BITS = 20  # for each axis
STEPS = (1 << 2 * _BITS, 1 << _BITS, 1)  # from a key to that of the next voxel along x, y and z
_CENTRE = 1 << _BITS - 1


def keys_of(points_m: Floats, size_m: float) -> Ints:
    return np.asarray((np.floor(points_m / size_m).astype(np.int64) + _CENTRE) @ STEPS)


def centres_m(keys: Ints, size_m: float) -> Floats:
    return np.asarray((keys[:, None] // STEPS % (1 << _BITS) - _CENTRE + 0.5) * size_m)


def table_of(keys: Ints) -> Ints:
    """(S, 2) slots that are at most half full, each with a key and its row, or with -1."""
    table = np.full((2 << max(len(keys), 1).bit_length(), 2), -1, np.int64)
    _fill(keys, table)
    return table


@inlined
def key_of_cell(x: int, y: int, z: int) -> int:
    return (x + _CENTRE) * STEPS[0] + (y + _CENTRE) * STEPS[1] + z + _CENTRE


@inlined
def row_of(table: Ints, key: int) -> int:
    """-1 where there is no such voxel."""
    return table[_slot(table, key), 1]  # type: ignore[no-any-return]


@inlined
def _slot(table: Ints, key: int) -> int:
    slot = (key * 0x2545F4914F6CDD1D >> 32) & (len(table) - 1)
    while table[slot, 0] != key and table[slot, 0] >= 0:
        slot = (slot + 1) & (len(table) - 1)
    return slot


@kernel
def _fill(keys: Ints, table: Ints) -> None:
    for row, key in enumerate(keys):
        slot = _slot(table, key)
        table[slot, 0], table[slot, 1] = key, row
