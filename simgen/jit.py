"""Numba's decorators with this project's options, and with types that mypy can follow."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_F = TypeVar("_F", bound=Callable[..., Any])

# Infinity means "no hit" and NaN "no return", so the flags that assume them away stay off.
_FAST_MATH = {"afn", "arcp", "contract", "nsz", "reassoc"}
_OPTIONS = {"cache": True, "nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy"}

prange: Callable[..., range] = numba.prange


def kernel(function: _F) -> _F:
    return cast(_F, numba.njit(**_OPTIONS)(function))


def inlined(function: _F) -> _F:
    """A helper for inner loops, where a call would count references to its arrays."""
    return cast(_F, numba.njit(forceinline=True, **_OPTIONS)(function))


def threaded(function: _F) -> _F:
    """A kernel with `prange` loops. No two turns may write one place: results must repeat."""
    only_prange = dict.fromkeys(
        ("comprehension", "fusion", "inplace_binop", "numpy", "reduction", "setitem", "stencil"),
        False,
    )
    return cast(
        _F, numba.njit(parallel=numba.core.cpu.ParallelOptions(only_prange), **_OPTIONS)(function)
    )
