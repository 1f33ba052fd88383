from pathlib import Path

import pytest

from simgen.demo.source import DemoSource
from simgen.errors import SimgenError
from simgen.recipe import trial
from simgen.recipe.loading import load_recipe, parse_override, shipped
from simgen.recipe.reference import reference
from simgen.recipe.schema import Recipe
from simgen.recipe.source import Every, SourceSpec

DEMO = "sources: [{path: demo}]\n"


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Saves `recipes/mine.yaml` below the working folder, and loads it with these changes."""
    monkeypatch.chdir(tmp_path)
    Path("recipes").mkdir()

    def load(text, *changes, source=None, encoding="utf-8"):
        Path("recipes/mine.yaml").write_bytes(text.encode(encoding))
        return load_recipe("recipes/mine.yaml", dict(map(parse_override, changes)), source=source)

    return load


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_encodings_and_line_ends(load, encoding, end):
    recipe = load(f"name: Köln{end}sources:{end}  - path: demo{end}", encoding=encoding)
    assert recipe == Recipe(name="Köln", sources=[SourceSpec(path="demo")])


def test_a_code_page_is_not_guessed(load):
    with pytest.raises(SimgenError, match=r"line 2.*Save the file as UTF-8"):
        load(DEMO + "name: Köln", encoding="cp1252")


@pytest.mark.parametrize(
    "text",
    [
        "sources: demo",
        "sources: [demo]",
        "sources: {path: demo, sequences: , scenes: }\nposes:\nsamples:",
    ],
)
def test_short_forms_and_empty_keys(load, text):
    assert load(text) == load(DEMO)


@pytest.mark.parametrize("name", shipped())
def test_the_resolved_form_of_a_shipped_recipe_is_a_recipe(name):
    recipe = load_recipe(name, source="demo")
    assert Recipe.model_validate(recipe.as_json()) == recipe


def test_where_paths_count_from(load, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", "/home/me")
    monkeypatch.setenv("DATA", "/mes données")
    text = """
        sources: [logs, ./demo, ~/logs, '${DATA}/a', $DATA/b, /us$d]
        poses: {path: ../drive.txt}
        objects: {insert: [{class: car, from: car.obj}, {class: car, from: bank}]}
        output: {path: out}
    """
    recipe, beside = load(text), tmp_path / "recipes"
    elsewhere = ["/home/me/logs", "/mes données/a", "/mes données/b", "/us$d"]
    paths = [beside / "logs", beside / "demo", *map(Path, elsewhere)]
    assert [source.path for source in recipe.sources] == paths
    assert [entry.origin for entry in recipe.objects.insert] == [str(beside / "car.obj"), "bank"]
    assert (recipe.poses.path, recipe.output.path) == (tmp_path / "drive.txt", tmp_path / "out")
    changed = load(text, "poses.path=other.txt", source="logs")
    assert changed.poses.path == tmp_path / "other.txt"
    assert {source.path for source in changed.sources} == {tmp_path / "logs"}


def test_changes_reach_one_entry_or_all(load):
    changes = "sources.frames.last=9", "sources[1].holdout=[3]", "poses={mode: lateral}", "samples="
    recipe = load("sources: [a, b]\nsamples: 5", *changes)
    assert [(s.frames.last, s.holdout) for s in recipe.sources] == [(9, ()), (9, (3,))]
    assert (recipe.poses.mode, recipe.samples) == ("lateral", None)


def test_a_change_replaces_the_other_spelling_or_form(load):
    text = "sources: {path: a, sequences: [08], holdout: [1]}"
    assert load(text).sources[0].scenes == ("08",)
    (source,) = load(text, "sources.scenes=00", "sources.holdout.every=4").sources
    assert (source.scenes, source.holdout) == (("00",), Every(every=4))


def test_the_callers_overrides_are_left_as_they_were():
    overrides = {"sources": [{"path": "logs"}, Path("more")]}
    recipe = load_recipe("demo", overrides)
    assert [source.path for source in recipe.sources] == [Path.cwd() / "logs", Path.cwd() / "more"]
    assert overrides == {"sources": [{"path": "logs"}, Path("more")]}


def test_the_source_may_come_from_the_command_line_alone(load):
    assert load("seed: 1", source="demo").sources == (SourceSpec(path="demo"),)


@pytest.mark.parametrize(
    ("written", "tried"),
    [
        ("scenes: [scene-0061], holdout: [5, 35], format: nuscenes", {"holdout": [5]}),
        ("frames: {first: 534}, holdout: [544], labelled: [540]", {"holdout": {"every": 5}}),
        ("scenes: street-1, frames: {last: 9}", {"scenes": "street-1", "frames": {"last": 9}}),
    ],
)
def test_a_real_logs_recipe_keeps_what_the_demo_has(load, written, tried):
    recipe = load(f"sources: {{path: '${{UNSET}}', {written}}}", source="demo")
    assert recipe.sources == (SourceSpec(path="demo", **tried),)


def test_a_drive_through_real_scenes_is_tried_on_the_other_street():
    assert load_recipe("drive-nuscenes", source="demo").drive.scenes == ("street-1",)


def test_the_trial_knows_the_demo():
    source = DemoSource(Path("demo"))
    assert tuple(source.scenes()) == trial.DEMO_SCENES
    assert len(source.read("street-0").frames) == trial.DEMO_FRAMES


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "holds no recipe"),
        ("seed: 1", "'sources' is missing"),
        ("source: [demo]", "line 1: unknown key 'source'. Did you mean 'sources'?"),
        (DEMO + "smaples:", "line 2: unknown key 'smaples'. Did you mean 'samples'?"),
        (DEMO + "poses: {mode:perturb}", "'poses.mode:perturb'. Put a space after the colon."),
        (DEMO + "poses:\nyaw_deg: 3", "line 3: unknown key 'yaw_deg'. It belongs under 'poses'"),
        (DEMO + "poses:\n  seed: 3", "It belongs at the top level"),
        (DEMO + "samples: 0", "line 2: 'samples' is '0', but should be greater than or equal to 1"),
        (DEMO + "samples: true", "should be a number"),
        (DEMO + "poses: {yaw_deg: nan}", "'poses.yaw_deg' is 'nan'"),
        (DEMO + "poses: perturb", "should hold keys such as mode, "),
        (DEMO + "poses: {mode: file}", "needs `path`"),
        (DEMO + "poses: {translation_m: [1, 2]}", "'poses.translation_m' has too few values"),
        (DEMO + "objects: {insert: {class: car, count: [3, 1]}}", "lower bound must come first"),
        (DEMO + "objects: {remove: [{}]}", "say which objects"),
        (DEMO + "objects: {insert: {class: car, trigger_m: 9}}", "give it a `track` of two"),
        (DEMO + "objects: {insert: {class: car, count: 2, track: {along_m: 9}}}", "remove `count`"),
        (DEMO + "objects: {insert: {class: car, track: [along_m: 1, along_m: 9]}}", "a later"),
        (DEMO + "drive: {sweep: {speed_m_s: 5, trigger_m: 9}}", "a `sweep` needs an entry"),
        ("sources: {path: a, labelled: 10}", "'sources[0].labelled' is '10', but should be less"),
        ("sources: {path: a, holdout: {evry: 2}}", "Did you mean 'every'?"),
        ("sources: {path: a, frames: {first: 3, last: 2}}", "`last` must not come before"),
        ("sources: {path: a, scenes: [b], sequences: [c]}", "give only one"),
        ("sources:\n  - path: a\n    sequences: []", "line 3: 'sources[0].sequences'"),
        ("sources: {path: ''}", "the path is empty"),
    ],
)
def test_messages(load, text, message):
    with pytest.raises(SimgenError, match=r"^recipes/mine\.yaml") as raised:
        load(text)
    assert message in str(raised.value)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("samples", "has no key and value"),
        (".=1", "is no key"),
        ("poses.mod=replay", "as overridden: unknown key 'poses.mod'"),
        ("sources.1.path=a", "has no 'sources.1' to set"),
        ("name.first=a", "has no 'name.first' to set"),
        ("samples=[", "--set samples, line 1: is not valid YAML"),
    ],
)
def test_bad_changes(load, change, message):
    with pytest.raises(SimgenError, match=message):
        load(DEMO, change)


def test_the_manual_lists_the_schemas_keys():
    page = (Path(__file__).parents[2] / "docs/recipes.md").read_text("utf-8")
    remedy = "End the page with the output of `python -m simgen.recipe.reference`."
    assert page.partition("## Keys\n\n")[2] == reference(), remedy
