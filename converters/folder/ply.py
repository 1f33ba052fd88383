"""The header of a PLY file, as far as its vertices go."""

from dataclasses import dataclass, field
from pathlib import Path

from simgen.errors import SimgenError

from ..binary import read_part, size_of
from .records import RecordField, Records, damaged, header_lines

_BYTE_ORDERS = {"ascii": "<", "binary_little_endian": "<", "binary_big_endian": ">"}
_TYPES = (
    {"char": "i1", "uchar": "u1", "short": "i2", "ushort": "u2", "int": "i4", "uint": "u4"}
    | {"float": "f4", "double": "f8", "float32": "f4", "float64": "f8"}
    | {f"{kind}{8 * n}": f"{kind[0]}{n}" for kind in ("int", "uint") for n in (1, 2, 4, 8)}
)


@dataclass
class _Element:
    name: str
    count: int
    columns: list[RecordField] = field(default_factory=list)
    has_lists: bool = False


def ply_records(path: Path) -> Records:
    lines, start = header_lines(path, "end_header")
    try:
        encoding = next(words[1] for words in lines if words[0] == "format")
        elements = _elements(lines, _BYTE_ORDERS[encoding])
        *earlier, vertex = elements[: [e.name for e in elements].index("vertex") + 1]
    except (LookupError, ValueError, StopIteration) as error:
        raise damaged(
            path, "its header needs a format, and a vertex element with properties of known types"
        ) from error
    if vertex.has_lists or any(element.has_lists and element.count for element in earlier):
        raise SimgenError(
            f"{path}: has list properties in or before its vertices. Export the points alone."
        )
    if encoding != "ascii":
        start += sum(e.count * column.size for e in earlier for column in e.columns)
    elif skipped := sum(element.count for element in earlier):
        start += sum(map(len, read_part(path, start, size_of(path)).splitlines(True)[:skipped]))
    columns = tuple(vertex.columns)
    return Records(path, columns, vertex.count, start, "ascii" if encoding == "ascii" else "binary")


def _elements(lines: list[list[str]], byte_order: str) -> list[_Element]:
    elements: list[_Element] = []
    for words in lines:
        if words[0] == "element":
            if (count := int(words[2])) < 0:
                raise ValueError(count)
            elements.append(_Element(words[1], count))
        elif words[:2] == ["property", "list"]:
            elements[-1].has_lists = True
        elif words[0] == "property":
            elements[-1].columns.append(RecordField(words[2], byte_order + _TYPES[words[1]]))
    return elements
