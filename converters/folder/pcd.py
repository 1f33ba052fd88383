"""The header of a Point Cloud Library file."""

from pathlib import Path

from ..binary import read_part
from .records import RecordField, Records, damaged, header_lines

_TYPES = {"f4", "f8", *(kind + size for kind in "iu" for size in "1248")}
_PADDING = "_"
_MOST_LINE_BYTES = 1 << 16


def pcd_records(path: Path) -> Records:
    lines, start = header_lines(path, "data")
    header = {words[0]: words[1:] for words in lines}
    try:
        names = header.get("fields") or header["columns"]
        types = [kind + size for kind, size in zip(header["type"], header["size"], strict=True)]
        counts = map(int, header.get("count", ["1"] * len(names)))
        columns = tuple(
            RecordField(name, f"<{dtype}", count)
            for name, dtype, count in zip(names, types, counts, strict=True)
            if count  # PCL lists a gap of no bytes as padding too
        )
        if "points" in header:
            points = int(header["points"][0])
        else:
            points = int(header["width"][0]) * int(header.get("height", ["1"])[0])
        (encoding,) = header["data"]
    except (LookupError, ValueError) as error:
        raise damaged(
            path, "its header needs FIELDS, SIZE, TYPE and COUNT of one length, POINTS and DATA"
        ) from error
    if unknown := {column.dtype[1:] for column in columns} - _TYPES:
        raise damaged(path, f"its header names the unknown type '{min(unknown)}'")
    if encoding not in ("ascii", "binary", "binary_compressed"):
        raise damaged(path, f"its header names the unknown encoding '{encoding}'")
    if not _stores_padding(path, columns, points, start, encoding):
        columns = tuple(column for column in columns if column.name != _PADDING)
    return Records(path, columns, points, start, encoding)  # type: ignore[arg-type]


def _stores_padding(
    path: Path, columns: tuple[RecordField, ...], points: int, start: int, encoding: str
) -> bool:
    """PCL leaves padding out of text and compressed points, and other writers keep it."""
    named = [column for column in columns if column.name != _PADDING]
    if encoding == "binary" or len(named) == len(columns):
        return True
    head = read_part(path, start, _MOST_LINE_BYTES)
    if encoding == "ascii":
        return len(head.lstrip().partition(b"\n")[0].split()) != sum(c.count for c in named)
    return int.from_bytes(head[4:8], "little") != points * sum(column.size for column in named)
