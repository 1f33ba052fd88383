"""How progress, warnings and errors look."""

import errno
import logging
import sys
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from datetime import timedelta

import typer
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn
from rich.text import Text

from simgen import progress
from simgen.errors import RunError, SimgenError

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130
_PLAIN_EVERY_S = 10.0
_WRONG_PATH = (errno.EACCES, errno.ELOOP, errno.ENAMETOOLONG, errno.ENOTDIR)


class _Messages(logging.Handler):
    """Holds warnings back until the checks are over, so that an error stands alone."""

    def __init__(self, console: Console) -> None:
        super().__init__()
        self._console = console
        self._held: list[logging.LogRecord] | None = []
        self._warned: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if self._held is not None:
            self._held.append(record)
            return
        if record.levelno >= logging.WARNING:
            if record.getMessage() in self._warned:  # as each clip of a run may raise it
                return
            self._warned.add(record.getMessage())
        prefix = Text("warning: " if record.levelno >= logging.WARNING else "", "yellow")
        self._console.print(Text.assemble(prefix, record.getMessage()), soft_wrap=True)

    def let_through(self) -> None:
        held, self._held = self._held, None
        for record in held or ():
            self.emit(record)


@contextmanager
def reporting() -> Iterator[None]:
    """Show what the library reports, and turn bad input into one message and exit status 2."""
    console = Console(stderr=True)
    handler = _Messages(console)
    display: progress.Display = _Bars(console) if console.is_terminal else _plain

    def start_task(title: str, total: float) -> AbstractContextManager[progress.Advance]:
        handler.let_through()  # the long work begins
        return display(title, total)

    progress.logger.addHandler(handler)
    progress.logger.setLevel(logging.INFO)
    progress.logger.propagate = False
    try:
        with progress.shown_on(start_task):
            yield
        handler.let_through()
    except SimgenError as error:
        _fail(console, str(error), FAILED if isinstance(error, RunError) else BAD_INPUT)
    except KeyboardInterrupt:
        console.print("Stopped. The same command goes on from what is finished.", soft_wrap=True)
        raise typer.Exit(INTERRUPTED) from None
    except BrokenPipeError:
        raise
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        status = BAD_INPUT if error.errno in _WRONG_PATH else FAILED
        cause = error.strerror or error
        _fail(console, f"{where}{cause}. Mend that, and run the command again.", status)
    finally:
        progress.logger.removeHandler(handler)
        progress.logger.propagate = True


def _fail(console: Console, message: str, status: int) -> None:
    console.print(Text.assemble(("error: ", "bold red"), message), soft_wrap=True)
    raise typer.Exit(status)


class _Bars:
    """One bar for each task under way. The outermost stays when it is done."""

    def __init__(self, console: Console) -> None:
        columns = (
            TextColumn("{task.description:<26}", markup=False),
            BarColumn(),
            TaskProgressColumn(),
        )
        left = TimeRemainingColumn(elapsed_when_finished=True)
        self._bars = Progress(*columns, left, console=console, speed_estimate_period=600)

    @contextmanager
    def __call__(self, title: str, total: float) -> Iterator[progress.Advance]:
        depth = len(self._bars.tasks)
        task = self._bars.add_task("  " * depth + title, total=total)
        self._bars.start()
        try:
            yield lambda amount: self._bars.advance(task, amount)
        finally:
            if not depth:
                self._bars.stop()
            self._bars.remove_task(task)


@contextmanager
def _plain(title: str, total: float) -> Iterator[progress.Advance]:
    """Lines in place of a bar, for a log file."""
    start_s = shown_s = time.monotonic()
    done = 0.0

    def advance(amount: float) -> None:
        nonlocal done, shown_s
        done, now_s = done + amount, time.monotonic()
        if now_s - shown_s > _PLAIN_EVERY_S and 0 < done < total:
            shown_s, left = now_s, timedelta(seconds=round((now_s - start_s) * (total / done - 1)))
            print(f"{title}: {done / total:.0%}, {left} left", file=sys.stderr, flush=True)

    yield advance
    print(f"{title}: done in {time.monotonic() - start_s:.1f} s", file=sys.stderr, flush=True)
