"""A hold-out with nuScenes' sweeps on disk."""

import json
from dataclasses import replace

import numpy as np
import pytest

import simgen
from simgen.recipe.source import SourceSpec
from simgen.sources.selection import select

SCANS = 9  # keyframes 0 to 4, with one sweep between each two


@pytest.fixture(scope="module")
def with_sweeps(tmp_path_factory):
    log = simgen.open_log("demo", "street-0")
    frames = (replace(f, keyframe=f.number % 2 == 0, shots=()) for f in log.frames[:SCANS])
    log = replace(log, frames=tuple(frames), rig=replace(log.rig, cameras=()))
    return simgen.write_log(log, tmp_path_factory.mktemp("sweeps") / "source", "nuscenes")


@pytest.mark.parametrize(
    ("holdout", "read"),
    [
        ([2], [0, 1, 2, 6, 7, 8]),
        ([0, 4], [2, 3, 4, 5, 6]),
        ({"every": 2}, [0, 4, 8]),
        ([], range(SCANS)),
    ],
)
def test_a_held_out_keyframe_takes_the_sweeps_on_both_sides(with_sweeps, holdout, read):
    (selection,) = select(SourceSpec(path=with_sweeps, holdout=holdout))
    assert [round(2 * frame.time_s) for frame in selection.readable] == list(read)
    assert all(f.scan_file is None for f in selection.log.frames if f.load is None)


def test_the_baseline_gets_the_sweeps_that_the_fit_read(with_sweeps, run, cli, monkeypatch):
    keys = {
        "poses": {"mode": "holdout"},
        "reconstruction": {"backend": "surfel", "quality": "draft"},
    }
    made = run(with_sweeps, {"holdout": [2]}, **keys)
    (clip,) = made.manifest["clips"]
    assert (clip["sweeps_read"], clip["sweeps_held_out"]) == (2, 2)

    def distance_to_baseline_m():
        moved = []
        monkeypatch.setattr(
            "simgen.evaluate.holdout.score_scans", lambda *given: moved.append(given[3]) or {}
        )
        said = cli("eval", made.root, "--json")
        assert said.status == 0, said.err
        return np.linalg.norm(moved[-1][:3, 3]), said.err

    fair_m, warnings = distance_to_baseline_m()
    assert "too good" not in warnings

    del clip["sweeps_held_out"]  # as release 0.1 wrote it, whose fit read them all
    manifest = made.manifest | {"clips": [clip | {"sweeps_read": 4}]}
    (made.root / "simgen.json").write_text(json.dumps(manifest))
    leaked_m, warnings = distance_to_baseline_m()
    assert leaked_m == pytest.approx(fair_m / 2, rel=0.05) and "too good" in warnings
