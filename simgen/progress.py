"""Progress and warnings. The library reports them; the command line decides how they look."""

import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from typing import TypeVar

Advance = Callable[[float], None]
Display = Callable[[str, float], AbstractContextManager[Advance]]
_T = TypeVar("_T")

logger = logging.getLogger("simgen")


def unwatched(amount: float) -> None:
    """The `Advance` of work that has no bar."""


def _silent(title: str, total: float) -> AbstractContextManager[Advance]:
    return nullcontext(unwatched)


_display: ContextVar[Display] = ContextVar("display", default=_silent)


@contextmanager
def shown_on(display: Display) -> Iterator[None]:
    token = _display.set(display)
    try:
        yield
    finally:
        _display.reset(token)


def task(title: str, total: float) -> AbstractContextManager[Advance]:
    """A bar that lasts as long as the `with` block, which gets a function that advances it."""
    return _display.get()(title, total)


def counted(items: Iterable[_T], title: str, total: int) -> Iterator[_T]:
    with task(title, total) as advance:
        for item in items:
            yield item
            advance(1)
