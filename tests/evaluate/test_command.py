"""`simgen eval`, as a user meets it."""

import json
import shutil

import pytest
from shell import HELD_OUT, contents, files_of

HOLDOUT = {
    "poses": {"mode": "holdout"},
    "reconstruction": {"backend": "surfel", "quality": "draft"},
}


def scores(cli, *dataset):
    said = cli("eval", *dataset, "--json")
    assert said.status == 0, said.err
    return json.loads(said.out)


def refusal(cli, *dataset):
    said = cli("eval", *dataset)
    assert (said.status, said.out) == (2, "")
    return said.err


def test_the_latest_run_beats_the_nearest_scan_in_either_format(run, cli):
    run(**HOLDOUT)
    first = scores(cli)
    other = run(**HOLDOUT, output={"format": "semantickitti"})
    second = scores(cli)
    assert second["dataset"] == str(other.root) != first["dataset"]
    assert first["frames"] == len(HELD_OUT) and first["nearest"] == second["nearest"]
    assert first["generated"] == pytest.approx(second["generated"], rel=0.01)
    assert first["generated"]["f22"] > first["nearest"]["f22"] > 0.3


def test_the_report_gets_one_table_and_the_folder_stays_simgens(run, cli):
    made = run(**HOLDOUT, name='<h2><section id="fidelity"> été')
    report, before = made.root / "report.html", contents(made.root)
    page = report.read_text("utf-8")
    printed = cli("eval", made.root).out
    after = contents(made.root)
    f22 = f"{scores(cli, made.root)['generated']['f22']:.3f}"
    assert contents(made.root) == after and after.keys() == before.keys()
    assert [name for name in after if after[name] != before[name]] == ["report.html"]
    start, _, rest = report.read_text("utf-8").partition('<section id="fidelity">')
    table, _, end = rest.partition("</section>\n")
    assert start + end == page and f"<td>{f22}</td>" in table and f22 in printed


def test_without_labels_there_is_no_miou(run, cli):
    made = run(source_keys={"labelled": 0.0}, **HOLDOUT)
    said = cli("eval", made.root)
    assert "chamfer" in said.out and "miou" not in said.out
    assert list(scores(cli, made.root)["realism"]["surfaces"]) == ["ground_level", "raised"]


def test_realism_is_printed_and_reported_with_close_ups(run, cli):
    made = run(**HOLDOUT, sensor={"range_noise_m": 0.2})
    realism, printed = scores(cli, made.root)["realism"], cli("eval", made.root).out
    ours, control = (realism["classifier"][side] for side in ("generated", "nearest"))
    assert ours["geometry"] > 0.9 and control["overall"] == pytest.approx(0.5, abs=0.06)
    road = realism["surfaces"]["road"]
    assert road["generated"]["roughness_mm"] == pytest.approx(0.73 * 200, rel=0.15)
    page = (made.root / "report.html").read_text("utf-8")
    for cell in (f"{ours['geometry']:.2f}", f"{road['real']['roughness_mm']:.1f}"):
        assert cell in printed and f"<td>{cell}</td>" in page
    for title in ("Synthetic source", "Generated"):
        assert page.count(f'alt="{title} scan from above"') == len(HELD_OUT)


def test_other_runs_are_refused_with_the_key_to_change(run, cli, sources):
    replay = run(**HOLDOUT | {"poses": {"mode": "replay"}}, samples=1)
    assert "`poses.mode: holdout`" in refusal(cli, replay.root)
    assert "`poses.mode: holdout`" in refusal(cli, sources["nuscenes"])
    raised = run(**HOLDOUT, sensor={"mount": {"translation_m": [0, 0, 0.5]}})
    assert "`sensor.mount`" in refusal(cli, raised.root)


def test_what_has_gone_missing_is_named(run, cli, copy_of):
    source = copy_of("semantickitti")
    made = run(source, **HOLDOUT)
    files_of(source, 7)[0].unlink()
    assert "frame 7" in refusal(cli, made.root)
    shutil.rmtree(source)
    assert f"{source}: the run's source is gone" in refusal(cli, made.root)
    files_of(made.root, 2)[0].unlink()
    assert "has 2 scans, but the run wrote 3" in refusal(cli, made.root)
    (made.root / "simgen.json").write_text(json.dumps(made.manifest | {"recipe": {}}))
    assert "simgen.json: is damaged" in refusal(cli, made.root)
