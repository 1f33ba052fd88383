"""Numba kernels with this project's options, and the threads that run them."""

import math
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from simgen.arrays import Floats

_F = TypeVar("_F", bound=Callable[..., Any])
_A = TypeVar("_A")
_B = TypeVar("_B")

# Infinity means "no hit" and NaN "no return", so the flags that assume them away stay off.
_FAST_MATH = {"afn", "arcp", "contract", "nsz", "reassoc"}
# A call that is not inlined binds to another copy of the callee after compiling than after loading
# from the cache, and the two round differently.
_OPTIONS = {
    "cache": True,
    "forceinline": True,
    "nogil": True,
    "fastmath": _FAST_MATH,
    "error_model": "numpy",
}

# One Python float in an inner loop would turn all its arithmetic to float64.
f32 = cast(Callable[[Any], float], np.float32)
ZERO, ONE = f32(0), f32(1)


def kernel(function: _F) -> _F:
    return cast(_F, numba.njit(**_OPTIONS)(function))


def inlined(function: _F) -> _F:
    """A helper for inner loops. It cannot make arrays, so it need not count references to any.

    Counting is atomic, and threads that share an array would fight over its counter.
    """
    return cast(_F, numba.njit(_nrt=False, **_OPTIONS)(function))


@inlined
def sigmoid(x: float) -> float:
    return ONE / (ONE + math.exp(-x))


@intrinsic  # type: ignore[untyped-decorator]
def add_eight(context: Any, total: Any, at: Any, values: Any, first: Any, weight: Any) -> Any:
    """`total[at : at + 8] += weight * values[first : first + 8]`, on float32 arrays taken as flat.

    Numba unrolls so short a loop before it would vectorise it, so this is spelt as one vector.
    """
    vector = ir.VectorType(ir.FloatType(), 8)

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> None:
        def place(array: int) -> Any:
            data = context.make_array(signature.args[array])(context, builder, given[array]).data
            return builder.bitcast(builder.gep(data, [given[array + 1]]), vector.as_pointer())

        scale = vector(ir.Undefined)
        for lane in range(8):
            scale = builder.insert_element(scale, given[4], ir.IntType(32)(lane))
        added = builder.fmul(scale, builder.load(place(2), align=4))
        builder.store(builder.fadd(builder.load(place(0), align=4), added), place(0), align=4)

    if not all(a.dtype == numba.float32 and a.layout == "C" for a in (total, values)):
        return None
    return numba.void(total, numba.intp, values, numba.intp, numba.float32), generate


def aligned(shape: tuple[int, ...]) -> Floats:
    """float32 zeros that start on a cache line, so that no row of eight lies in two."""
    room = np.zeros(math.prod(shape) + 16, np.float32)
    return room[-room.ctypes.data % 64 // 4 :][: math.prod(shape)].reshape(shape)


@cache
def thread_count() -> int:
    """The cores that this process may use, or `NUMBA_NUM_THREADS` where that is set."""
    return int(numba.config.NUMBA_NUM_THREADS)


@cache
def _pool(process_id: int) -> ThreadPoolExecutor:  # a forked process needs threads of its own
    return ThreadPoolExecutor(thread_count(), thread_name_prefix="kernel")


def parallel_for(
    work: Callable[..., object], count: int, *arguments: object, grain: int = 1024
) -> None:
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


@contextmanager
def background_map(function: Callable[[_A], _B], items: Sequence[_A]) -> Iterator[Iterator[_B]]:
    """`map`, begun on the other cores while the `with` block does something else."""
    done: dict[int, _B] = {}
    waiting = iter(range(len(items)))

    def work() -> None:
        for at in waiting:
            done[at] = function(items[at])

    def results() -> Iterator[_B]:
        for at in range(len(items)):
            while at not in done and (own := next(waiting, None)) is not None:
                done[own] = function(items[own])
            for future in futures if at not in done else ():
                if not future.cancel():
                    future.result()
            yield done.pop(at)

    futures = [_pool(os.getpid()).submit(work) for _ in range(thread_count() - 1)]
    try:
        yield results()
    finally:
        deque(waiting, maxlen=0)  # so that the others stop too


def parallel_map(function: Callable[[_A], _B], items: Iterable[_A]) -> Iterator[_B]:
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
