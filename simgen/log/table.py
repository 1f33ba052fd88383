"""Tables of numbers as programs and spreadsheets save them, with or without a header."""

import csv
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from simgen.arrays import Floats
from simgen.errors import SimgenError
from simgen.files import read_text
from simgen.log.textfile import COMMENT, Line

_REMARK = re.compile(rf"\s*(?:%|//|\"?{COMMENT.pattern})")
_VALUE = re.compile(r"[-+]?(?:[.,]?\d[\d.,:/TZ+-]*(?:e[-+]?\d+)?|nan|inf)", re.IGNORECASE)
_DATE_SPACE = re.compile(r"(?<=\d[-/]\d\d[-/]\d\d) (?=\d\d?:\d\d)")
_COMMA_DECIMAL = re.compile(r"[-+]?(?:\d+|\d{1,3}(?:\.\d{3})+),\d+(?:[eE][-+]?\d+)?")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+") for mark in ",."}
_CLOUD_NAME = re.compile(r"(?:.*[/\\])?\D*(\d[\d.]*)\.(?:pcd|ply|bin|npy)", re.IGNORECASE)
_PLAIN = str.maketrans({"\u2212": "-", "\xa0": " ", "\u202f": " "})
_SAMPLE = 200  # rows that settle the decimal mark


@dataclass(frozen=True, eq=False)
class TextTable:
    path: Path
    headings: list[str]  # the lines above the first row, comments among them
    lines: list[Line]
    rows: list[list[str]]  # the cells of each line

    @property
    def width(self) -> int:
        return len(self.rows[0])

    def headers(self) -> list[list[str]]:
        """Each way to read a heading as one name for each column, the nearest heading first."""
        found = []
        for heading in reversed(self.headings):
            for names in _names(heading):
                if len(names) == self.width - 1 and self.counts(0) is not None:
                    found.append(["", *names])  # R leaves its row numbers without a name
                if len(names) >= self.width:
                    found += [] if any(names[self.width :]) else [names[: self.width]]
                elif not any(self.rows[0][len(names) :]):
                    found.append(names)
        return found

    def packed(self) -> "TextTable":
        """Without empty cells, and split at every separator, as suits a table without a header."""
        rows = [" ".join(row).replace("[", " ").replace("]", " ").split() for row in self.rows]
        if not self._has_decimal_commas:
            rows = [" ".join(row).replace(",", " ").split() for row in rows]
        return replace(self, rows=rows)

    def part(self, rows: Iterable[int]) -> "TextTable":
        kept = list(rows)
        return replace(self, lines=[self.lines[n] for n in kept], rows=[self.rows[n] for n in kept])

    def cells(self, column: int) -> list[str]:
        """With numbers spelt as Python does, and a cloud's name reduced to its number."""
        return [self._spelt(row[column]) if column < len(row) else "" for row in self.rows]

    def floats(self, columns: Iterable[int]) -> Floats:
        """(N, C), all finite."""
        chosen = list(columns)
        values = np.array([[_float(cell) for cell in self.cells(column)] for column in chosen]).T
        if len(wrong := np.argwhere(~np.isfinite(values))):
            row, column = wrong[0][0], chosen[wrong[0][1]]
            raise self.error(
                row,
                f"expected a finite number in column {column + 1}, found "
                f"'{self.cells(column)[row][:40]}'. Correct the line, or start it with #.",
            )
        return values

    def counts(self, column: int) -> list[int] | None:
        """The column, if it holds nothing but whole numbers from 0 up."""
        values = [_float(cell) for cell in self.cells(column)]
        whole = all(value >= 0 and value.is_integer() for value in values)
        return list(map(int, values)) if whole else None

    def check_width(self, least: int | None = None) -> None:
        """A row with a cell more or less than the first has its values in other columns."""
        for at, row in enumerate(self.rows):
            if len(row) < (least or self.width) or any(row[self.width :]):
                raise self.error(
                    at,
                    f"expected {self.width} values as in line {self.lines[0][0]}, found "
                    f"{len(row)}. Correct the line, or start it with #.",
                )

    def error(self, row: int, message: str) -> SimgenError:
        return SimgenError(f"{self.path}, line {self.lines[row][0]}: {message}")

    @cached_property
    def _has_decimal_commas(self) -> bool:
        cells = [cell for row in self.rows[:_SAMPLE] for cell in row]
        commas = [cell for cell in cells if _COMMA_DECIMAL.fullmatch(cell)]
        if any(not _GROUPED[","].fullmatch(cell) for cell in commas):
            return True
        return bool(commas) and not any("." in cell and is_value(cell) for cell in cells)

    def _spelt(self, cell: str) -> str:
        if self._has_decimal_commas:
            if "," in cell or _GROUPED["."].fullmatch(cell):
                cell = cell.replace(".", "").replace(",", ".")
        elif "," in cell and _GROUPED[","].fullmatch(cell.partition(".")[0]):
            cell = cell.replace(",", "")
        name = _CLOUD_NAME.fullmatch(cell) if cell[-1:].isalpha() else None
        return name[1] if name else cell


def read_table(path: Path, noun: str) -> TextTable:
    headings: list[str] = []
    lines: list[Line] = []
    for number, whole in enumerate(read_text(path).translate(_PLAIN).split("\n"), start=1):
        text = "" if _REMARK.match(whole) else _DATE_SPACE.sub("T", COMMENT.sub("", whole))
        if not lines and not _is_row(text):
            headings.append(whole)
        elif text.strip(' \t,;"|[]') and whole not in headings:  # joined files repeat the header
            lines.append((number, text))
    if not lines:
        raise SimgenError(f"{path}: holds no {noun}. Give one to a line.")
    texts = [text for _, text in lines]
    delimiter = _delimiter(texts[:_SAMPLE])
    return TextTable(path, headings, lines, [_split(text, delimiter) for text in texts])


def is_value(cell: str) -> bool:
    """Whether it looks like a number or a date."""
    return bool(_VALUE.fullmatch(cell))


def _float(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        return math.nan


def _is_row(text: str) -> bool:
    """Mostly values, or enough for a pose. A row with a `nan` or too few numbers is a fault."""
    words = re.findall(r'[^\s,;"|\[\]]+', text)
    if len(words) > 6 and words == [str(n) for n in range(len(words))]:
        return False  # pandas numbers the columns that have no name
    values = sum(bool(is_value(word) or _CLOUD_NAME.fullmatch(word)) for word in words)
    return values > len(words) / 2 or values >= 7


def _delimiter(texts: list[str]) -> str:
    """A space stands for any white space."""
    bare = re.sub(r'"[^"]*"', "0", texts[0]).strip()
    if found := next((mark for mark in ";|\t" if mark in bare), None):
        return found
    words = " ".join(texts).split()
    if _is_one_column(words):
        return " "
    if " " in bare and all("," not in word or _COMMA_DECIMAL.fullmatch(word) for word in words):
        return " "
    return "," if "," in bare else " "


def _is_one_column(words: list[str]) -> bool:
    """`0,1` above `0,2` is no frame and its time. Nanoseconds differ from decimals in padding."""
    if not all(map(_COMMA_DECIMAL.fullmatch, words)):
        return False
    wholes, fractions = zip(*(word.split(",") for word in words), strict=True)
    lengths = set(map(len, fractions))
    unpadded_ns = (
        max(lengths) == 9 and len(lengths) > 1 and all(f[0] != "0" or f == "0" for f in fractions)
    )
    return len(set(wholes)) < len(wholes) and not unpadded_ns


def _split(text: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', text)]
    try:
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        cells = text.split(delimiter)
    return [cell.strip() for cell in cells]


def _names(heading: str) -> list[list[str]]:
    """A commented header may have its own delimiter, and may follow a word like `format:`."""
    text = re.sub(r"^(?:[#%/ ]*[#%]|\s*//) *", "", heading)
    found = []
    for rest in dict.fromkeys([text, text.partition(":")[2]]):
        found += [_split(rest, mark) for mark in ";|\t," if mark in rest]
        found.append(re.findall(r"[^\s\[(]+(?:\s*[\[(][^\])]*[\])])?", rest))
    return [names for names in found if names]
