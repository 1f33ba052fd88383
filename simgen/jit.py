"""Numba kernels with this project's options, and the threads that run them."""

import math
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from typing import Any, TypeVar, cast

import numba
import numpy as np

_F = TypeVar("_F", bound=Callable[..., Any])
_A = TypeVar("_A")
_B = TypeVar("_B")

# Infinity means "no hit" and NaN "no return", so the flags that assume them away stay off.
_FAST_MATH = {"afn", "arcp", "contract", "nsz", "reassoc"}
_OPTIONS = {"cache": True, "nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy"}

# One Python float in an inner loop would turn all its arithmetic to float64.
f32 = cast(Callable[[Any], float], np.float32)
ZERO, ONE = f32(0), f32(1)


def kernel(function: _F) -> _F:
    return cast(_F, numba.njit(**_OPTIONS)(function))


def inlined(function: _F) -> _F:
    """A helper for inner loops, where a call would count references to its arrays."""
    return cast(_F, numba.njit(forceinline=True, **_OPTIONS)(function))


@inlined
def sigmoid(x: float) -> float:
    return ONE / (ONE + math.exp(-x))


@cache
def thread_count() -> int:
    """The cores that this process may use, or `NUMBA_NUM_THREADS` where that is set."""
    return int(numba.config.NUMBA_NUM_THREADS)


@cache
def _pool(process_id: int) -> ThreadPoolExecutor:  # a forked process needs threads of its own
    return ThreadPoolExecutor(thread_count(), thread_name_prefix="kernel")


def spread(work: Callable[..., object], count: int, *arguments: object, grain: int = 1024) -> None:
    """Call `work(start, stop, *arguments)` over `range(count)` in pieces, on all cores.

    Pieces never depend on the number of cores and must write to different places, so results
    repeat to the bit. Plain threads over kernels also compile far sooner than `prange`.
    """
    if 0 < count <= grain:
        work(0, count, *arguments)
        return
    starts = iter(range(0, count, grain))

    def take_pieces() -> None:
        for start in starts:
            work(start, min(start + grain, count), *arguments)

    helpers = min(thread_count(), -(-count // grain)) - 1
    futures = [_pool(os.getpid()).submit(take_pieces) for _ in range(helpers)]
    take_pieces()
    for future in futures:
        if not future.cancel():
            future.result()


def mapped(function: Callable[[_A], _B], items: Iterable[_A]) -> Iterator[_B]:
    """`map` on all cores, in order, and never more than a few results ahead of its reader."""
    pending: deque[Future[_B]] = deque()
    try:
        for item in items:
            pending.append(_pool(os.getpid()).submit(function, item))
            if len(pending) > 2 * thread_count():
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()
