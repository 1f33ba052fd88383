"""YAML as plain data that remembers its lines, and without YAML 1.1's surprises."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import yaml

from simgen.errors import SimgenError

Key = tuple[str | int, ...]

_MOST_CHARACTERS = 2_000_000
_MOST_VALUES = 200_000  # aliases can make billions from a few lines
_DEEPEST = 32
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}


@dataclass
class Document:
    """Numbers are decimal or stay text: `08` and `010` are sequences, never octal."""

    name: str
    data: Any = None
    lines: dict[Key, int] = field(default_factory=dict)
    changed: set[Key] = field(default_factory=set)  # keys whose values no longer come from the text

    @classmethod
    def parse(cls, text: str, name: str) -> "Document":
        document = cls(name)
        if len(text) > _MOST_CHARACTERS:
            raise document._too_big()
        try:
            # Web pages and word processors put no-break spaces where spaces were typed.
            root = yaml.compose(text.replace("\xa0", " "), yaml.SafeLoader)
        except yaml.YAMLError as error:
            raise SimgenError(_syntax_message(error, name)) from error
        except RecursionError:
            raise document._too_big() from None
        document.data = None if root is None else document._value(root, ())
        return document

    def was_changed(self, key: Key) -> bool:
        return any(key[: len(other)] == other[: len(key)] for other in self.changed)

    def where(self, key: Key) -> str:
        """The file, and the line of the key or of the nearest one above it."""
        if self.was_changed(key):
            return f"{self.name}, as overridden"
        for length in range(len(key), 0, -1):
            if key[:length] in self.lines:
                return f"{self.name}, line {self.lines[key[:length]]}"
        return self.name

    def _value(self, node: yaml.Node, key: Key) -> Any:
        self.lines.setdefault(key, node.start_mark.line + 1)
        if len(self.lines) > _MOST_VALUES or len(key) > _DEEPEST:
            raise self._too_big()
        if isinstance(node, yaml.SequenceNode):
            return [self._value(item, (*key, index)) for index, item in enumerate(node.value)]
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, key)
        assert isinstance(node, yaml.ScalarNode)
        return node.value if node.style else _plain(node.value)

    def _mapping(self, node: yaml.MappingNode, key: Key) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        for name_node, value in node.value:
            name, line = name_node.value, name_node.start_mark.line + 1
            if not isinstance(name, str):
                raise SimgenError(
                    f"{self.name}, line {line}: a key must be a word. Check the brackets."
                )
            if name in mapping:
                raise SimgenError(f"{self.name}, line {line}: '{name}' is given twice. Keep one.")
            self.lines[(*key, name)] = line
            mapping[name] = self._value(value, (*key, name))
        merged = mapping.pop("<<", [])
        for defaults in merged if isinstance(merged, list) else [merged]:
            mapping = (defaults if isinstance(defaults, dict) else {"<<": defaults}) | mapping
        return mapping

    def _too_big(self) -> SimgenError:
        return SimgenError(
            f"{self.name}: is too large or too deeply nested, perhaps through aliases. Keep it "
            f"under {_MOST_CHARACTERS:,} characters, {_MOST_VALUES:,} values and {_DEEPEST} levels."
        )


def entries(holder: Any, key: Key = ()) -> Iterator[tuple[Key, Any, Any]]:
    """Every key at any depth, with its value and the mapping or list that holds it."""
    for name, value in holder.items() if isinstance(holder, dict) else enumerate(holder):
        yield (*key, name), value, holder
        if isinstance(value, dict | list):
            yield from entries(value, (*key, name))


def dotted(key: Key) -> str:
    """The key without its places in lists."""
    return ".".join(part for part in key if isinstance(part, str))


def _plain(text: str) -> Any:
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if re.fullmatch(r"[-+]?(0|[1-9][0-9]{0,18})", text):
        return int(text)
    if re.fullmatch(r"[-+]?([0-9]+\.[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?", text):
        return float(text)
    return text


def _syntax_message(error: yaml.YAMLError, name: str) -> str:
    if not isinstance(error, yaml.MarkedYAMLError) or error.problem_mark is None:
        return f"{name}: holds characters that are not text. Save it as plain UTF-8."
    problem = str(error.problem)
    if "'\\t'" in problem:
        remedy = "Indent with spaces, not tabs."
    elif "escape" in problem or "escape" in str(error.context):
        remedy = "Put a path with backslashes in single quotes."
    else:
        remedy = "Check the indentation, brackets and quotes; inside brackets, quote ${VARIABLES}."
    return f"{name}, line {error.problem_mark.line + 1}: is not valid YAML ({problem}). {remedy}"
