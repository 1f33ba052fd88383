"""Tokens, and table rows that wait on disk until all scenes are written."""

import hashlib
import json
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TextIO

from .tables import Row

_encode = json.JSONEncoder(separators=(",", ":")).encode


def token(*parts: object) -> str:
    return hashlib.blake2b("\0".join(map(str, parts)).encode(), digest_size=16).hexdigest()


def links(tokens: Sequence[str], at: int) -> Row:
    """The `token`, `prev` and `next` of a chain's row."""
    return {
        "token": tokens[at],
        "prev": tokens[at - 1] if at else "",
        "next": tokens[at + 1] if at + 1 < len(tokens) else "",
    }


class Spool(ExitStack):
    """One scene's rows: a file for each table, with a row on each line."""

    def __init__(self, folder: Path) -> None:
        super().__init__()
        folder.mkdir(parents=True, exist_ok=True)
        self._folder = folder
        self._files: dict[str, TextIO] = {}

    def add(self, table: str, row: Row) -> None:
        if table not in self._files:
            self._files[table] = self.enter_context((self._folder / table).open("w"))
        self._files[table].write(_encode(row) + "\n")


def spooled(folders: Iterable[Path], table: str) -> Iterable[str]:
    for folder in folders:
        if (folder / table).exists():
            with (folder / table).open() as file:
                yield from (line.rstrip() for line in file)


def write_table(folder: Path, table: str, rows: Iterable[Row | str]) -> None:
    """Rows may be encoded already."""
    with (folder / f"{table}.json").open("w", newline="\n") as file:
        file.write("[")
        for number, row in enumerate(rows):
            file.write(("," if number else "") + "\n")
            file.write(row if isinstance(row, str) else _encode(row))
        file.write("\n]\n")
