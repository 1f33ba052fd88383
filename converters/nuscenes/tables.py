"""JSON tables, read a piece at a time: the full dataset's run to over a gigabyte."""

import json
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

from simgen.errors import SimgenError
from simgen.files import refuse_placeholder

from ..sidecar import MALFORMED

Row = dict[str, Any]
T = TypeVar("T")

_PIECE_BYTES = 1 << 18  # its rows take ten times as much memory
_REMEDY = "Unpack the dataset's metadata again."


def read_table(folder: Path, table: str, keep: Callable[[Row], T | None]) -> dict[str, T]:
    """What `keep` makes of each row, by token. Rows for which it gives None are left out."""
    path = folder / f"{table}.json"
    kept = {}
    for number, row in enumerate(_rows(path), start=1):
        try:
            if (value := keep(row)) is not None:
                kept[row["token"]] = value
        except KeyError as error:
            raise SimgenError(
                f"{path}, row {number}: needs {error}, a field or a linked row that does not "
                f"exist. {_REMEDY}"
            ) from error
        except MALFORMED as error:
            raise SimgenError(f"{path}, row {number}: is malformed ({error}). {_REMEDY}") from error
    return kept


def read_optional(folder: Path, table: str, keep: Callable[[Row], T | None]) -> dict[str, T]:
    return read_table(folder, table, keep) if (folder / f"{table}.json").exists() else {}


def _rows(path: Path) -> Iterator[Row]:
    try:
        with path.open("rb") as file:
            pending = file.read(_PIECE_BYTES)
            # Doubling what cannot be cut between rows keeps the time linear.
            while piece := file.read(max(_PIECE_BYTES, len(pending) - _PIECE_BYTES)):
                head, _, tail = pending.rpartition(b"},")
                try:
                    rows = json.loads(head + b"}]")
                except ValueError as error:
                    if not _is_due_to_cut(error):
                        raise
                    pending += piece
                else:
                    yield from rows
                    pending = b"[" + tail + piece
        rows = json.loads(pending)
    except OSError as error:
        raise SimgenError(f"{path}: cannot be read ({error.strerror}). {_REMEDY}") from error
    except (ValueError, RecursionError) as error:
        refuse_placeholder(path)
        raise SimgenError(f"{path}: is truncated or is not JSON. {_REMEDY}") from error
    if not isinstance(rows, list):
        raise SimgenError(f"{path}: is not a list of rows. {_REMEDY}")
    yield from rows


def _is_due_to_cut(error: ValueError) -> bool:
    """Whether the text is valid up to the `}]` that closes it, so that it was cut inside a row."""
    if isinstance(error, json.JSONDecodeError):
        return error.pos >= len(error.doc) - 2 or error.msg.startswith("Unterminated string")
    return isinstance(error, UnicodeDecodeError) and error.end >= len(error.object) - 2
