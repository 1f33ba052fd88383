"""Plug-ins that were written against a release work in every later one."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest
from compatibility.examples import RELEASES


def test_a_reader_a_back_end_and_a_writer_make_a_dataset(release, tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "plain.txt").touch()
    recipe = {
        "sources": [{"path": "data"}],
        "reconstruction": {"backend": "plane", "quality": "draft", "refine_poses": False},
        "raydrop": {"model": "none", "sample": False},
        "output": {"format": "arrays"},
    }
    (tmp_path / "recipe.yaml").write_text(json.dumps(recipe))
    paths = filter(None, [str(RELEASES / release / "plugins"), os.environ.get("PYTHONPATH")])
    # In a new process, since entry points are looked up once.
    said = subprocess.run(
        [sys.executable, "-m", "simgen", "run", "recipe.yaml", "--out", "out"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(paths)},
        capture_output=True,
        text=True,
    )
    assert said.returncode == 0, said.stderr

    out = tmp_path / "out"
    (clip,) = json.loads((out / "simgen.json").read_text())["clips"]
    assert (clip["name"], clip["source_format"], clip["frames"]) == ("drive0", "plain", 4)
    assert (out / "finished.txt").exists()
    for number in range(4):
        with np.load(out / f"drive0-{number}.npz") as scan:
            assert len(scan["points_m"]) == 8 * 128
            assert scan["points_m"][:, 2] == pytest.approx(-1.5, abs=0.01)
            assert scan["intensity"] == pytest.approx(0.25, abs=0.01)
            assert set(scan["label"]) == {40}
