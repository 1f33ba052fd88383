import numba
import numpy as np
import pytest

from simgen.jit import add_eight, aligned, background_map


def test_background_work_comes_in_order():
    with background_map(lambda n: n * n, range(200)) as squares:
        assert list(squares) == [n * n for n in range(200)]


def test_an_error_in_background_work_is_raised():
    with pytest.raises(ZeroDivisionError), background_map(lambda n: 1 / n, range(-3, 50)) as shares:
        list(shares)


def test_eight_values_are_added_and_no_others():
    total, values = aligned((2, 10)), np.arange(30, dtype=np.float32)
    numba.njit(lambda a, b: add_eight(a, 7, b, 3, np.float32(2)))(total, values)
    assert total.ctypes.data % 64 == 0
    assert total.ravel().tolist() == [0] * 7 + list(range(6, 22, 2)) + [0] * 5
