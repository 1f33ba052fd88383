"""The example of `docs/extending.md`, installed with pip and run as that page says."""

import ast
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parents[1]
EXAMPLE = ROOT / "docs" / "example-plugin"
PAGE = (ROOT / "docs" / "extending.md").read_text()
BLOCKS = re.findall(r"^```(\w*)\n(.*?)^```", PAGE, re.DOTALL | re.MULTILINE)
SOURCES = sorted((EXAMPLE / "simgen_example").glob("*.py"))
(COMMANDS,) = (text.splitlines() for language, text in BLOCKS if language == "sh")
INSTALL, WRITE_DRIVE, RUN = COMMANDS

FRAMES, COLUMNS = 6, 360
DOWN_RAD = np.radians(np.linspace(30, 7.5, 16))


def shell(checkout, command):
    """A line of the page, in a new process that sees what was installed into `site`."""
    programs = {
        ".venv/bin/python": [sys.executable],
        ".venv/bin/simgen": [sys.executable, "-m", "simgen"],
    }
    program, *arguments = shlex.split(command)
    paths = filter(None, [str(checkout / "site"), os.environ.get("PYTHONPATH")])
    said = subprocess.run(
        programs[program] + arguments,
        cwd=checkout,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(paths)},
        capture_output=True,
        text=True,
    )
    assert said.returncode == 0, said.stderr


def points_of(dataset):
    """x, y, z, intensity and class of all scans, from SemanticKITTI's own files."""
    scans, labels = (sorted(dataset.glob(f"sequences/*/*/*.{end}")) for end in ("bin", "label"))
    assert len(scans) == len(labels) == FRAMES
    values = np.concatenate([np.fromfile(file, np.float32).reshape(-1, 4) for file in scans])
    return *values.T, np.concatenate([np.fromfile(file, np.uint32) for file in labels])


@pytest.fixture(scope="module")
def checkout(tmp_path_factory):
    folder = tmp_path_factory.mktemp("checkout")
    leftovers = shutil.ignore_patterns("build", "*.egg-info")
    shutil.copytree(EXAMPLE, folder / EXAMPLE.relative_to(ROOT), ignore=leftovers)
    offline = "--no-deps --no-index --no-build-isolation --disable-pip-version-check"
    shell(folder, f"{INSTALL} --target site {offline}")
    shell(folder, WRITE_DRIVE)
    shell(folder, RUN)
    return folder


@pytest.fixture(scope="module")
def points(checkout):
    return points_of(checkout / "out" / "dusty")


@pytest.mark.parametrize(
    ("from_y_m", "to_y_m", "expected_z_m", "expected_intensity", "expected_label"),
    [
        pytest.param(-2.0, 3.0, -1.8, 51 / 255, 40, id="asphalt is road by its kind"),
        pytest.param(-20.0, -4.0, -1.8, 102 / 255, 44, id="parking is parking by its name"),
        pytest.param(5.0, 20.0, -1.65, 153 / 255, 48, id="the footway is 15 cm higher"),
    ],
)
def test_the_street_is_read_and_fitted(
    points, from_y_m, to_y_m, expected_z_m, expected_intensity, expected_label
):
    _, y_m, z_m, intensity, label = points
    strip = (y_m > from_y_m) & (y_m < to_y_m) & (label != 0)
    assert set(label[strip]) == {expected_label}
    assert z_m[strip] == pytest.approx(expected_z_m, abs=0.005)
    assert intensity[strip] == pytest.approx(expected_intensity, abs=0.005)


def test_dust_removes_and_adds_what_beer_lambert_says(points):
    _, y_m, _, intensity, label = points
    # The right half, where the ground is level. Each of its rings has this many rays.
    right, rays = y_m < 0, FRAMES * COLUMNS / 2
    clear = np.exp(-0.03 * np.minimum(1.8 / np.sin(DOWN_RAD), 10))
    echo = 0.5 * (np.exp(-0.03 * 1.0) - clear)  # none from within the least range of 1 m
    for found, chance in ((label != 0, clear), (label == 0, echo)):
        deviation = np.sqrt(rays * (chance * (1 - chance)).sum())
        assert (found & right).sum() == pytest.approx(rays * chance.sum(), abs=4 * deviation)
    assert intensity[label == 0] == pytest.approx(0.02, abs=0.005)


def test_another_full_scale_is_not_taken_from_the_cache(checkout):
    drive = shutil.copytree(checkout / "out" / "drives", checkout / "rescaled")
    (file,) = drive.glob("*/drive.npz")
    np.savez(file, **dict(np.load(file)) | {"full_scale": 510})
    shell(checkout, f"{RUN}-again --source rescaled")
    _, y_m, _, intensity, label = points_of(checkout / "out" / "dusty-again")
    assert intensity[(y_m > 5) & (label != 0)] == pytest.approx(153 / 510, abs=0.005)


def test_the_page_quotes_only_what_is_in_the_example():
    def lines(text):
        return "".join(f"\n{line.strip()}" for line in text.splitlines()) + "\n"

    files = {"python": SOURCES, "toml": [EXAMPLE / "pyproject.toml"]}
    quoted = [(language, text) for language, text in BLOCKS if language not in ("sh", "yaml")]
    assert {language for language, _ in quoted} == files.keys()
    for language, text in quoted:
        assert any(lines(text) in lines(file.read_text()) for file in files[language]), text
    recipes = [text for language, text in BLOCKS if language == "yaml"]
    assert recipes == [(EXAMPLE / "recipe.yaml").read_text()]


def test_the_example_imports_only_public_modules():
    public = {"arrays", "errors", "effects.protocol", "world.protocol"}
    public |= {f"log.{name}" for name in ("camera", "formats", "log", "poses", "taxonomy")}
    nodes = [node for file in SOURCES for node in ast.walk(ast.parse(file.read_bytes()))]
    modules = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    modules |= {name.name for node in nodes if isinstance(node, ast.Import) for name in node.names}
    ours = {name.removeprefix("simgen.") for name in modules if name.split(".")[0] == "simgen"}
    assert ours and ours <= public
