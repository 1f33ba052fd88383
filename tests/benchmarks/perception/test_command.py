"""`simgen bench` from end to end, with its worker processes."""

import json
from dataclasses import replace

import pytest
from shell import contents

import simgen

pytest.importorskip("mmdet3d")


@pytest.fixture
def bench(cli, tmp_path):
    def bench(model, sim, *options):
        said = cli("bench", "--model", model, "--sim", sim, "--budget", "smoke", *options)
        assert said.status == 0, said.err
        folder = tmp_path / said.out.splitlines()[-1].removeprefix("See ")
        return said, json.loads(folder.with_name("results.json").read_text()), folder.parent

    return bench


def test_a_row_beside_its_baseline(bench, generated):
    sim = generated(recipe={"name": "<b>../x|y</b>\n# z"})
    before, options = contents(sim), ("--pretrain", "sim", "--finetune", "real1k")
    said, results, folder = bench("cylinder3d", sim, *options)
    assert (results["format"], results["model"], results["metric"]) == (1, "cylinder3d", "mIoU")
    baseline, row = results["rows"]
    assert (baseline["name"], row["name"]) == ("real1k", "sim+real1k")
    assert row["stage_steps"] == {"sim": 14, "real": 6} and baseline["steps"] == row["steps"]
    for entry in results["rows"]:
        assert entry["real_labelled_frames"] == 20
        assert list(entry["same_scenes_by_class"]) == ["road", "vehicle", "manmade"]
        assert entry["curves"]["loss"][-1][1] < entry["curves"]["loss"][0][1]
        assert f"{entry['same_scenes']:.1f}" in said.out
        assert entry["other_scenes_by_class"]["road"] > 60  # flat ground is learnt at once
    assert "mean nothing" in said.out and "read boxes" in said.out
    page = (folder / "results.md").read_text()
    assert "<b>" not in page and "\n# z" not in page and "x|y" not in page
    written = {"curves.png", "nuscenes_infos_train.pkl", "configs/sim+real1k/seed0.py"}
    assert written <= set(contents(folder)) and contents(sim) == before

    said, again, _ = bench("cylinder3d", sim, *options)
    assert "Reusing 2 of 2" in said.err and again == results


def test_real2sim_and_more_seeds_on_semantickitti(bench, generated, real):
    log = simgen.open_log(real["semantickitti"], "00")
    copies = replace(log, frames=(log.frames[2], log.frames[7]))
    holdout = {"poses": {"mode": "holdout"}}
    twins = generated("semantickitti", copies, holdout, source_frames=[2, 7])
    options = "rangenet", generated("semantickitti"), "--finetune", "real10%", "--classes", "all"
    _, one, _ = bench(*options, "--twins", twins)
    pair = one["real2sim"]  # perfect twins
    assert pair["real"] == pair["twins"] == one["rows"][0]["same_scenes"] > 20
    assert (pair["row"], pair["frames"], pair["agreement"]) == ("real10%", 2, 100)

    said, two, _ = bench(*options, "--seeds", "2")
    first, second = two["rows"][0]["same_scenes_by_seed"]
    assert "Reusing 1 of 2" in said.err and first == one["rows"][0]["same_scenes"] != second
    assert two["rows"][0]["same_scenes"] == pytest.approx((first + second) / 2, abs=0.02)
    spread = abs(first - second) / 2**0.5
    assert two["rows"][0]["same_scenes_spread"] == pytest.approx(spread, abs=0.02)


def test_a_worker_that_meets_a_damaged_file_names_it(cli, generated, real, moved):
    source = moved(real["nuscenes"])
    damaged = simgen.open_log(source, "scene-0061").frames[10].label_files[1]
    damaged.write_bytes(b"not an archive")
    options = "--finetune", "real1", "--real", source, "--sim", generated(), "--budget", "smoke"
    said = cli("bench", "--model", "rangenet", *options)
    assert said.status == 2 and damaged.name in said.err and "Traceback" not in said.err
