import json
import os
import shutil
import sys
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import settings
from shell import Made, Result, small_recipe

import simgen
from simgen.cli import main

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def sample_data():
    """The folder of real logs. Tests that need it are skipped without it."""
    if not os.environ.get("SIMGEN_TEST_DATA"):
        pytest.skip("SIMGEN_TEST_DATA is not set")
    return Path(os.environ["SIMGEN_TEST_DATA"])


@pytest.fixture(scope="session", autouse=True)
def cache_folder(tmp_path_factory):
    """One cache for the whole run, and never the user's."""
    folder = tmp_path_factory.mktemp("cache")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SIMGEN_CACHE", str(folder))
        yield folder


@pytest.fixture(scope="session")
def sources(tmp_path_factory):
    """The synthetic street's first eight frames on disk, by format. Change only a copy."""
    log, folder = simgen.open_log("demo", "street-0"), tmp_path_factory.mktemp("sources")
    log = replace(log, frames=log.frames[:8])
    return {
        "nuscenes": simgen.write_log(log, folder / "nuscenes", "nuscenes"),
        "semantickitti": simgen.write_log(
            replace(log, name="08"), folder / "semantickitti", "semantickitti"
        ),
    }


@pytest.fixture
def copy_of(sources, tmp_path):
    return lambda format: Path(shutil.copytree(sources[format], tmp_path / "mes données"))


@pytest.fixture
def cli(capfd, monkeypatch, tmp_path):
    """Runs the command line in `tmp_path`. A traceback fails the test."""
    monkeypatch.chdir(tmp_path)

    def cli(*arguments):
        monkeypatch.setattr(sys, "argv", ["simgen", *map(str, arguments)])
        capfd.readouterr()
        with pytest.raises(SystemExit) as stopped:
            main()
        return Result(stopped.value.code, *capfd.readouterr())

    return cli


@pytest.fixture
def run(cli, sources, tmp_path):
    """Runs the small recipe with these keys, by default on the nuScenes source."""

    def run(source=sources["nuscenes"], source_keys=None, **keys):
        out = tmp_path / f"sortie n°{len(list(tmp_path.glob('sortie*')))}"
        Path("recipe.yaml").write_text(json.dumps(small_recipe(source, source_keys, **keys)))
        said = cli("run", "recipe.yaml", "--out", out)
        assert said.status == 0, said.err
        return Made(out, said)

    return run
