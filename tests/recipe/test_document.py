import json
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from simgen.errors import SimgenError
from simgen.recipe.document import Document

words = st.text("abc 08:#é", max_size=6)
trees = st.recursive(
    st.none() | st.booleans() | st.integers(-(10**9), 10**9) | words,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(words, inner, max_size=3),
    max_leaves=10,
)


def parse(text):
    return Document.parse(text, "r.yaml")


def test_nothing_is_octal_a_date_a_time_or_norway():
    text = "[08, 010, 8, -1.5, 2011-09-26, 12:30, no, none, 1e5, '7', True, ~]"
    expected = ["08", "010", 8, -1.5, "2011-09-26", "12:30", "no", "none", "1e5", "7", True, None]
    assert parse(text).data == expected


@given(trees)
def test_json_reads_as_itself(tree):
    assert parse(json.dumps(tree)).data == tree


@given(st.text("ab:-[]{}&*!<,'\" \n\t?|\0", max_size=25))
def test_any_text_gives_data_or_a_message(text):
    with suppress(SimgenError):
        json.dumps(parse(text).data)


def test_keys_know_their_lines():
    document = parse("# note\na:\n  - x\n  - b:\n      1\n")
    assert document.where(("a", 1, "b")) == "r.yaml, line 4"
    assert document.where(("a", 0, "absent")) == "r.yaml, line 3"


def test_merged_keys_give_way_and_aliases_are_copies():
    data = parse("a: &a {x: [1], y: 2}\nb: {<<: *a, y: 3}").data
    assert data["b"] == {"x": [1], "y": 3}
    assert data["b"]["x"] is not data["a"]["x"]


def test_no_break_spaces_indent():
    assert parse("a:\n\xa0\xa0b:\xa01").data == {"a": {"b": 1}}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a: 1\na: 2", "line 2: 'a' is given twice"),
        ("a:\n\tb: 1", "line 2.*not tabs"),
        ('a: "C:\\Users"', "line 1.*single quotes"),
        ("a: [${ROOT}]", "line 1.*quote"),
        ("{[a]: 1}", "a key must be a word"),
        ("a: \x01", "not text"),
        ("a: &a [*a]", "too deeply nested"),
        ("[" * 2000, "too deeply nested"),
    ],
    ids=range(8),
)
def test_faults(text, message):
    with pytest.raises(SimgenError, match=f"r.yaml.*{message}"):
        parse(text)
