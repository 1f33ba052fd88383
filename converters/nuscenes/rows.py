"""Tokens, and the table rows that are spooled to disk until all scenes are written."""

import hashlib
import json
import shutil
from collections.abc import Iterable, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TextIO

import orjson

from simgen.files import stays_inside

from .tables import Row

_JOURNAL, _WHOLE = "files", "whole"


def token(*parts: object) -> str:
    return hashlib.blake2b("\0".join(map(str, parts)).encode(), digest_size=16).hexdigest()


def _encode(row: Row) -> str:
    """ASCII, since the devkit opens tables in the locale's encoding."""
    with suppress(TypeError):  # a lone surrogate, from a file name that is not UTF-8
        if (quick := orjson.dumps(row, option=orjson.OPT_SERIALIZE_NUMPY)).isascii():
            return quick.decode()
    return json.dumps(row, separators=(",", ":"))


def links(tokens: Sequence[str], at: int) -> Row:
    """The `token`, `prev` and `next` of a chain's row."""
    return {
        "token": tokens[at],
        "prev": tokens[at - 1] if at else "",
        "next": tokens[at + 1] if at + 1 < len(tokens) else "",
    }


class Spool(ExitStack):
    """One scene's rows: a file for each table, with a row on each line.

    It also lists the scene's files, since one stale label file stops the devkit from loading.
    """

    def __init__(self, root: Path, folder: Path) -> None:
        super().__init__()
        discard(root, folder)
        folder.mkdir(parents=True)
        self._root, self._folder = root, folder
        self._files: dict[str, TextIO] = {}
        self._journal = self.enter_context((folder / _JOURNAL).open("w", buffering=1))

    def add(self, table: str, row: Row) -> None:
        if table not in self._files:
            self._files[table] = self.enter_context((self._folder / table).open("w"))
        self._files[table].write(_encode(row) + "\n")

    def save(self, file: Path, content: bytes) -> None:
        self._journal.write(f"{file.relative_to(self._root).as_posix()}\n")
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(content)

    def mark_complete(self) -> None:
        self.close()
        (self._folder / _WHOLE).touch()


def save_late(root: Path, folder: Path, filename: str, content: bytes) -> None:
    """Add a file to a scene whose spool is closed."""
    with (folder / _JOURNAL).open("a") as journal:
        journal.write(f"{filename}\n")
    (root / filename).parent.mkdir(parents=True, exist_ok=True)
    (root / filename).write_bytes(content)


def is_complete(folder: Path) -> bool:
    return (folder / _WHOLE).exists()


def discard(root: Path, folder: Path) -> None:
    """Remove a scene's spool, and all the files that were saved through it."""
    (folder / _WHOLE).unlink(missing_ok=True)
    if (folder / _JOURNAL).exists():
        *names, _cut_off = (folder / _JOURNAL).read_text().split("\n")
        for name in filter(stays_inside, names):
            (root / name).unlink(missing_ok=True)
    if folder.exists():
        shutil.rmtree(folder)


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
