"""Bad input gives one message with its remedy, before any training."""

import sys
from dataclasses import replace

import pytest
from shell import contents

pytest.importorskip("mmdet3d")


@pytest.fixture
def refusal(cli, monkeypatch):
    def trained(*arguments):
        pytest.fail("it got as far as training")

    monkeypatch.setattr("simgen.benchmarks.perception.bench.run_jobs", trained)

    def refusal(sim, *options, model="rangenet"):
        said = cli("bench", "--model", model, "--sim", sim, *(options or ["--table"]))
        assert (said.status, said.out) == (2, "")
        return said.err

    return refusal


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        (["--model", "cylinder", "--table"], "Did you mean 'cylinder3d'?"),
        (["--finetune", "real200%"], "real10%"),
        (["--finetune", "real0"], "real10%"),
        (["--pretrain", "real1k"], "--sim"),
        (["--table", "--budget", "gpu"], "cpu"),
        (["--table", "--classes", "x"], "paper, all"),
        (["--seeds", "2"], "--table"),
    ],
)
def test_bad_options(refusal, options, remedy):
    assert remedy in refusal("anywhere", *options)


@pytest.mark.parametrize(
    ("clip", "words"),
    [
        ({"scans_read": [0, 7]}, ["simgen.json", "frame 7 of scene-0061", "`holdout`"]),
        ({"labels_read": [2]}, ["frame 2 of scene-0061"]),
        ({"held_out": []}, ["no test set", "`holdout`"]),
        ({"source": "/nowhere/nuscenes"}, ["/nowhere/nuscenes", "--real"]),
        ({"source_scene": "scene-0553"}, ["scene-0553", "--real"]),
        ({"scans_read": None}, ["simgen.json", "damaged"]),
        ({"source_frames": [0] * 9}, ["4 of its 9 scans"]),
    ],
)
def test_manifests_that_allow_no_fair_test(refusal, generated, clip, words):
    message = refusal(generated(**clip))
    assert all(word in message for word in words), message


def test_datasets_without_what_the_model_learns_from(refusal, generated, street, real):
    log = street("bare", 3, 2)
    bare = replace(log, frames=tuple(replace(frame, labelled=False) for frame in log.frames))
    assert "`labelled`" in refusal(generated(log=bare))
    boxless = generated("semantickitti", like="nuscenes")
    assert "`output.format: nuscenes`" in refusal(boxless, model="centerpoint")
    assert "`sources`" in refusal(generated("semantickitti"), model="centerpoint")
    assert "`poses.mode" in refusal(generated(log=log, source_frames=[2, 7]), model="centerpoint")
    assert "not generated" in refusal(real["nuscenes"])


def test_twins_must_show_the_test_frames(refusal, generated):
    sim, elsewhere = generated(), generated(recipe={"poses": {"mode": "holdout"}}, held_out=[30])
    assert "poses.mode=holdout" in refusal(sim, "--table", "--twins", sim)
    assert "no labelled twin" in refusal(sim, "--table", "--twins", elsewhere)


def test_a_truncated_scan(refusal, generated):
    sim = generated("semantickitti")
    (scan := sim / "sequences/00/velodyne/000001.bin").write_bytes(b"\0" * 7)
    assert scan.name in refusal(sim)


def test_results_never_replace_anything_else(refusal, generated, real, tmp_path):
    sim, other, theirs = generated(), generated(), tmp_path / "theirs"
    theirs.mkdir()
    (theirs / "results.md").write_text("mine")
    before = contents(tmp_path)
    for out in (theirs, other, sim / "bench", real["nuscenes"] / "bench"):
        assert "--out" in refusal(sim, "--table", "--out", out)
    assert contents(tmp_path) == before


def test_without_the_extra_it_says_what_to_install(refusal, monkeypatch):
    monkeypatch.setitem(sys.modules, "mmdet3d", None)
    assert 'pip install ".[bench]"' in refusal("anywhere")
