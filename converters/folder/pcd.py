"""The header of a Point Cloud Library file."""

from pathlib import Path

from .records import RecordField, Records, damaged, header_lines

_TYPES = {"f4", "f8", *(kind + size for kind in "iu" for size in "1248")}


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
    if unknown := set(types) - _TYPES:
        raise damaged(path, f"its header names the unknown type '{min(unknown)}'")
    if encoding not in ("ascii", "binary", "binary_compressed"):
        raise damaged(path, f"its header names the unknown encoding '{encoding}'")
    return Records(path, columns, points, start, encoding)  # type: ignore[arg-type]
