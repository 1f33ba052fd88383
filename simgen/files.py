"""File helpers: user paths, text encodings, symbolic links, full disks and flushing."""

import codecs
import ctypes
import errno
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePath
from typing import BinaryIO

from simgen.errors import RunError, SimgenError

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_HEAD_BYTES = 2048
_MOST_PLACEHOLDER_BYTES = 1_000_000
_PLACEHOLDERS = {
    rb"version https://git-lfs\.": (
        "is a Git LFS pointer, which simgen does not read, in place of the data. Run "
        "`git lfs pull` in the repository that it came from."
    ),
    rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype html|html|head)[\s>]": (
        "is a saved HTML page, which simgen does not read, in place of the data. The link may "
        "have led to a sign-in or a preview: download the file itself."
    ),
}
_BYTE_ORDER_MARKS = (  # UTF-32's little-endian mark starts with UTF-16's, so it goes first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def expanded(path: str | os.PathLike[str]) -> Path:
    """With `~` expanded. An unknown `~user` stays, where pathlib would raise."""
    text = os.path.expanduser(path)  # noqa: PTH111
    try:
        os.fsencode(text)
    except UnicodeEncodeError:  # the locale lacks a letter, but the disk takes any bytes
        text = os.fsdecode(text.encode("utf-8", "surrogateescape"))
    return Path(text)


def nearest_existing(path: Path) -> Path:
    """The path itself, or the folder in which the first missing part of it would be made."""
    return next(part for part in (path, *path.parents) if os.path.lexists(part))


def stays_inside(name: str) -> bool:
    """Whether `folder / name` is below the folder. Ask it of any name that comes from a file."""
    path = PurePath(name)
    return bool(path.parts) and not path.anchor and ".." not in path.parts and "\0" not in name


def create(path: Path) -> BinaryIO:
    """Open a new file in place of any old one. Unlike mode "w", it never writes through a link."""
    path.unlink(missing_ok=True)
    return path.open("x+b")


def flush_to_disk(folder: Path) -> None:
    """Return once all that was written to the folder's file system would survive a power cut.

    One call covers files whose names we do not know, and is quicker than an fsync for each.
    """
    syncfs = getattr(ctypes.CDLL(None, use_errno=True), "syncfs", None)
    if syncfs is None:  # only Linux has it
        os.sync()
        return
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        if syncfs(descriptor):
            code = ctypes.get_errno()
            if code not in (errno.ENOSYS, errno.EPERM):  # as in some sandboxes
                raise OSError(code, os.strerror(code), str(folder))
            os.sync()
    finally:
        os.close(descriptor)


def readable_size(size_bytes: float) -> str:
    for unit, factor in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6)):
        if size_bytes >= factor:
            return f"{size_bytes / factor:.{int(size_bytes < 10 * factor)}f} {unit}"
    return f"{size_bytes / 1e3:.0f} kB"


@contextmanager
def reporting_full_disk(folder: Path, remedy: str) -> Iterator[None]:
    """Name the folder if its disk fills up. The system's own error often names no file."""
    try:
        yield
    except OSError as error:
        if error.errno not in _NO_ROOM:
            raise
        raise RunError(f"{folder}: cannot be written ({error.strerror}). {remedy}") from error


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise SimgenError(
            f"{path}: cannot be read ({error.strerror}). Check the path and its permissions."
        ) from error


def read_head(path: Path) -> bytes:
    """Enough of a file to tell its format by. Empty if it is no readable, regular file."""
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as stream:
                return stream.read(_HEAD_BYTES)
    return b""


def refuse_placeholder(path: Path) -> None:
    """Raise if the file is what a failed download leaves under the name of the data."""
    with suppress(OSError):
        head = read_head(path) if path.stat().st_size <= _MOST_PLACEHOLDER_BYTES else b""
        for pattern, message in _PLACEHOLDERS.items():
            if re.match(pattern, head):
                raise SimgenError(f"{path}: {message}")


def read_text(path: Path) -> str:
    """The file's text with Unix line ends, from UTF-8, UTF-16 or UTF-32."""
    if path.suffix != ".html":
        refuse_placeholder(path)
    content = read_bytes(path)
    try:
        text = content.decode(_encoding(content))
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise SimgenError(
            f"{path}, line {line}: this is not UTF-8 or UTF-16 text. Save the file as UTF-8."
        ) from error
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")


def _encoding(content: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    if b"\0" in content[:2]:  # UTF-16 without a mark: ASCII characters carry a zero byte
        return "utf-16-be" if content[0] == 0 else "utf-16-le"
    return "utf-8"
