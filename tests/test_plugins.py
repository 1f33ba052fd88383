import json
from pathlib import Path

import pytest
from installed import package
from shell import small_recipe

import simgen

RAISING = "class Reader:\n    def recognises(path):\n        raise OSError('no such device')"
EFFECT = """
class Effect:
    def __init__(self, visibility_m=10):
        if visibility_m <= 0:
            raise ValueError("visibility_m must be positive")
"""


@pytest.mark.parametrize(
    ("name", "code", "cause"),
    [
        ("lacking", "import absent_module", "No module named 'absent_module'"),
        ("garbled", "def (", "SyntaxError"),
        ("empty", "", "no attribute 'Reader'"),
        ("raising", RAISING, "no such device"),
    ],
)
def test_a_broken_reader_is_named_and_hinders_no_other(
    sources, tmp_path, caplog, name, code, cause
):
    with package(tmp_path, name, code, {"readers": {"aaa": "Reader"}}):
        assert simgen.open_log(sources["semantickitti"]).name == "08"
    assert f"'aaa' of {name} 1.0" in caplog.text and cause in caplog.text


@pytest.mark.parametrize(
    ("group", "keys"),
    [
        ("backends", {"reconstruction": {"backend": "bad"}}),
        ("writers", {"output": {"format": "bad"}}),
        ("effects", {"sensor": {"effects": "bad"}}),
    ],
)
def test_a_broken_plug_in_that_is_asked_for_is_refused_at_once(cli, sources, tmp_path, group, keys):
    Path("recipe.yaml").write_text(json.dumps(small_recipe(sources["nuscenes"], **keys)))
    with package(tmp_path / "site", "broken", "1 / 0", {group: {"bad": "Thing"}}):
        said = cli("run", "recipe.yaml", "--dry-run")
    assert said.status == 2 and "'bad' of broken 1.0 cannot be loaded" in " ".join(said.err.split())


@pytest.mark.parametrize(
    ("effect", "words"),
    [
        ("mists", "unknown sensor effect 'mists'. Did you mean 'mist'?"),
        ("{name: mist, options: {visibility_m: 0}}", "visibility_m must be positive"),
        ("{name: mist, options: {colour: red}}", "unexpected keyword argument 'colour'"),
    ],
)
def test_a_wrong_effect_names_the_recipes_line(cli, tmp_path, effect, words):
    Path("recipe.yaml").write_text(f"sources: demo\nsensor:\n  effects: [{effect}]\n")
    with package(tmp_path / "site", "misty", EFFECT, {"effects": {"mist": "Effect"}}):
        said = cli("run", "recipe.yaml", "--dry-run")
    message = " ".join(said.err.split())
    assert said.status == 2 and "recipe.yaml, line 3" in message and words in message
