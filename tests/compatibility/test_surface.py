"""A program written against a release keeps working in every later one."""

import json
import logging
import runpy
import subprocess
import sys
import tempfile
from importlib import import_module
from importlib.metadata import entry_points

import gymnasium
import pytest
from compatibility.examples import RELEASES, VERSIONS
from compatibility.surface import describe, parse_help, recipe_keys, resolve

import simgen

SURFACES = {v: json.loads((RELEASES / v / "surface.json").read_text()) for v in VERSIONS}
MMDET3D_TYPES = {
    "DATASETS": ["SimgenDataset"],
    "DATA_SAMPLERS": ["StagedSampler"],
    "HOOKS": ["PillarHeights", "QuickStatistics", "SmallOutputWeights"],
    "MODELS": ["RangeNet"],
    "OPTIMIZERS": ["OrthogonalAdamW"],
    "TRANSFORMS": ["LoadSimgenFrame", "PasteObjects", "RandomSector"],
}


def each(part):
    return [
        pytest.param(name, released, id=f"{version} {name}")
        for version, surface in SURFACES.items()
        for name, released in surface[part].items()
    ]


def check_parameters(now, released):
    positional = [p for p in released if p.startswith("POSITIONAL")]
    assert len(now) >= len(positional)
    for ours, theirs in zip(now, positional, strict=False):  # a required one may get a default
        assert theirs in (ours, ours.partition("=")[0])
    assert set(released) - set(positional) <= set(now)
    assert [p for p in now if p not in released and "=" not in p and p[:4] != "VAR_"] == []


def check_value(now, released):
    """A dataclass or a dictionary may gain entries."""
    if isinstance(released, dict):
        for key, value in released.items():
            check_value(now[key], value)
    elif isinstance(released, list):
        for pair in zip(now, released, strict=True):
            check_value(*pair)
    else:
        assert now == released


@pytest.mark.parametrize(("name", "released"), each("python"))
def test_a_python_name_is_as_released(name, released):
    now = describe(resolve(name))
    assert set(released) <= set(now)
    check_parameters(now.get("parameters", []), released.get("parameters", []))
    for member, was in released.get("members", {}).items():
        assert set(was) <= set(now["members"][member])
        if was:
            check_parameters(now["members"][member]["parameters"], was["parameters"])
    for part in ("bases", "choices"):
        assert set(released.get(part, ())) <= set(now.get(part, ()))
    for part in {"value", "values"} & set(released):
        check_value(now[part], released[part])
    # A plug-in would lack a protocol's new member, so that belongs in a protocol of its own.
    assert now.get("protocol") == released.get("protocol")


def test_a_star_import_gives_the_released_names(release):
    names = {name.split(".")[1] for name in SURFACES[release]["python"] if name.count(".") == 1}
    assert names <= set(simgen.__all__)


@pytest.mark.parametrize(("group", "names"), each("entry_points"))
def test_entry_points_load(group, names):
    installed = entry_points(group=group)
    assert [name for name in names if not callable(installed[name].load())] == []


def test_the_command_is_installed():
    assert entry_points(group="console_scripts")["simgen"].load() is resolve("simgen.cli.main")


@pytest.mark.parametrize(("command", "released"), each("commands"))
def test_a_command_takes_its_arguments_and_flags(succeeds, command, released):
    now = parse_help(succeeds(*command.split(), "--help").out)
    assert len(now["arguments"]) >= len(released["arguments"])
    for argument, was in zip(now["arguments"], released["arguments"], strict=False):
        assert argument in (was, f"[{was}]")
    assert all(added[0] == "[" for added in now["arguments"][len(released["arguments"]) :])
    for flag, was in released["flags"].items():
        assert now["flags"][flag]["takes_value"] == was["takes_value"], flag
    assert required(now["flags"]) <= required(released["flags"])


def required(entries):
    return {name for name, entry in entries.items() if entry["required"]}


def test_recipe_keys_take_their_choices(release):
    now, released = recipe_keys(), SURFACES[release]["recipe_keys"]
    assert set(released) - set(now) == set()
    for key, was in released.items():
        assert now[key]["attribute"] == was["attribute"], key
        assert set(was["choices"]) <= set(now[key]["choices"]), key
    # Only a new section may have a new key that is required.
    added = required(now) - required(released)
    assert [key for key in added if key.rpartition(".")[0] in ("", *released)] == []


@pytest.mark.parametrize(
    "changes",
    [
        *({"sensor.lidar": name} for name in ("source", "hdl32e", "hdl64e", "vlp16", "os1-128")),
        *({"reconstruction.backend": name} for name in ("nerf", "surfel", "mesh")),
        *({"output.format": name} for name in ("nuscenes", "semantickitti")),
        *({"objects.insert": [{"class": "car", "from": name}]} for name in ("bank", "procedural")),
        {"sensor.cameras": ["front", {"name": "new"}]},
        {"sources": [{"path": "demo", "sequences": "street-1", "holdout": {"every": 5}}]},
        {"sources": [{"path": "demo", "labelled": [0, 2], "format": "auto"}]},
    ],
    ids=str,
)
def test_names_and_forms_that_the_schema_leaves_open_are_accepted(succeeds, tmp_path, changes):
    (tmp_path / "recipe.yaml").write_text("sources: [{path: demo}]")
    options = [f"--set={key}={json.dumps(value)}" for key, value in changes.items()]
    assert json.loads(succeeds("run", "recipe.yaml", "--dry-run", *options).out)["name"] == "recipe"


def test_shipped_recipes_load_by_name(release):
    names = SURFACES[release]["recipes"]
    assert [simgen.load_recipe(name, source="demo").name for name in names] == names


def test_the_gymnasium_spec_makes_the_environment_again(examples):
    spec = simgen.make_env("braking.yaml").spec
    assert (spec.id, spec.entry_point) == ("simgen/Drive-v0", "simgen:make_env")
    assert set(spec.kwargs) >= {"recipe", "scene"}
    env = gymnasium.make(spec, disable_env_checker=True)
    env.reset(seed=0, options={"speed_m_s": 5.0, "left_m": 0.0, "trigger_m": 10.0})
    observation, reward, terminated, truncated, info = env.step([0.0, 0.0])
    assert set(observation) >= {"points", "speed_m_s", "cruise_m_s"}
    assert observation["points"].shape == (4, 360, 4)
    assert set(info) >= {"end", "hit", "on_lane", "route_m", "seen", "triggered"}
    assert (reward, terminated, truncated) == (pytest.approx(0.5, abs=0.05), False, False)
    assert len(env.unwrapped.gaps_m()) == 1


def test_warnings_go_to_the_simgen_logger(examples, caplog):
    logger = logging.getLogger("simgen")
    logger.addHandler(caplog.handler)
    try:
        simgen.run(simgen.load_recipe("mesh.yaml", {"samples": 5}), "out")
    finally:
        logger.removeHandler(caplog.handler)
    assert "simgen" in {r.name for r in caplog.records if r.levelno == logging.WARNING}


def test_simgen_device_is_read(examples, monkeypatch):
    monkeypatch.setenv("SIMGEN_DEVICE", "abacus")
    # In a new process, since the device is chosen once.
    line = [sys.executable, "-m", "simgen", "run", "mesh.yaml", "--out", "out"]
    said = subprocess.run(line, capture_output=True, text=True)
    assert said.returncode == 2 and "SIMGEN_DEVICE" in said.stderr


def run_module(monkeypatch, name, *arguments):
    monkeypatch.setattr(sys, "argv", [name, *arguments])
    monkeypatch.delitem(sys.modules, f"simgen.benchmarks.{name}", raising=False)
    runpy.run_module(f"simgen.benchmarks.{name}", run_name="__main__")


class Started(Exception):
    """A benchmark has accepted its arguments, and begins its minutes of work."""


@pytest.mark.parametrize(
    "line",
    [
        "off_path",
        "weak_labels",
        "tables",
        "scale",
        "scale frames source --frames 2 --lidar vlp16 --source-frames 3",
        "speed data scene-0061",
        "speed data scene-0061 --holdout 1,2 --backend mesh --parts lidar rays cameras start",
        "driving.pace rare-event",
        "driving.pace rare-event street-0",
    ],
)
def test_a_documented_benchmark_starts(monkeypatch, line):
    def stop(*arguments, **keywords):
        raise Started

    monkeypatch.setattr(tempfile, "TemporaryDirectory", stop)
    monkeypatch.setitem(vars(simgen), "make_env", stop)
    with pytest.raises(Started):
        run_module(monkeypatch, *line.split())


def test_the_mmdet3d_plugin_registers_its_types():
    pytest.importorskip("mmdet3d")
    import_module("simgen.benchmarks.perception.plugin")
    for kind, names in MMDET3D_TYPES.items():
        registry = resolve(f"mmdet3d.registry.{kind}")
        assert [name for name in names if registry.get(name) is None] == []
