"""Rules for the whole source that no linter holds."""

import ast
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_no_class_name_is_defined_twice():
    files = [
        f for top in ("simgen", "converters", "benchmarks") for f in (ROOT / top).rglob("*.py")
    ]
    nodes = (node for file in files for node in ast.walk(ast.parse(file.read_bytes())))
    counts = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert "Log" in counts
    assert [name for name, count in counts.items() if count > 1] == []
