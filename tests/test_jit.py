import importlib
import re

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


def test_a_kernel_holds_its_own_copy_of_a_kernel_that_it_calls(tmp_path, monkeypatch):
    """Or a run that compiles would round differently from one that loads the compiled code."""
    body = "".join(f"    x = np.tanh(x * {n} + x.sum())\n" for n in range(3))  # too long to inline
    source = f"""
import numpy as np
from simgen.jit import kernel

@kernel
def callee(x):
{body}    return x

@kernel
def caller(x):
    return callee(x)[0] + callee(x[1:])[0]
"""
    (tmp_path / "nested_kernels.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    caller = importlib.import_module("nested_kernels").caller
    caller(np.ones(3))
    code = caller.inspect_llvm(caller.signatures[0])
    assert not re.search(r"call .*@\S*nested_kernels\d+callee", code)
