"""`report.html` in Chromium, with no network. Screenshots are left in pytest's folders."""

import base64
import io
import json
import os
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from shell import contents

import simgen
from simgen.evaluate import notes, pictures
from simgen.evaluate.report import write_report
from simgen.log.camera import Camera, Picture, Shot
from simgen.log.guess import Guess
from simgen.log.log import Frame, Log, Scan
from simgen.log.poses import pose
from simgen.log.taxonomy import NUSCENES

MARKUP = "../../<img src=x onerror=\"document.title='run'\"></title></svg></pre><script>1</script>"


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api")
    if not (program := shutil.which(os.environ.get("SIMGEN_TEST_BROWSER", "chromium"))):
        pytest.skip("chromium is not on PATH, and SIMGEN_TEST_BROWSER names no other")
    with api.sync_playwright() as playwright:
        no_lookups = "--host-resolver-rules=MAP * ~NOTFOUND"
        yield playwright.chromium.launch(executable_path=program, args=[no_lookups])


@pytest.fixture
def opened(browser, tmp_path):
    """Opens a report. It must ask for no other file, show all its pictures, and log no error."""
    context = browser.new_context(offline=True, viewport={"width": 1280, "height": 900})
    page, faults = context.new_page(), []
    page.on("console", lambda message: faults.append(message.text))
    page.on("pageerror", faults.append)

    def opened(report):
        page.on("request", lambda asked: asked.url == report.as_uri() or faults.append(asked.url))
        page.goto(report.as_uri())
        assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
        page.screenshot(path=tmp_path / "report.png")
        return page

    yield opened
    context.close()
    assert not faults


@pytest.fixture(scope="module")
def rig():
    return simgen.open_log("demo", "street-0").rig


def log_of(rig, scan, count=1, shots=(), left_m=0.0):
    """The same scan every 2 m along x."""
    frames = (
        Frame(n, n / 2, pose((2.0 * n, left_m, 0)), lambda labels: scan, True, shots=shots)
        for n in range(count)
    )
    return Log("street", tuple(frames), rig, NUSCENES)


def scan_of(points_m, kinds, intensity=0.0):
    count = len(points_m)
    return Scan(
        points_m=np.array(points_m, np.float32),
        intensity=np.full(count, intensity, np.float32),
        offset_s=np.zeros(count, np.float32),
        ring=np.arange(count) % 32,
        label=np.array([NUSCENES.id_of(kind) for kind in kinds]),
    )


def watched(source, clip, figure_request):
    """A clip's notes, once it has been read as a writer reads it."""
    times_s = np.array([frame.time_s for frame in clip.frames])
    reporter = notes.ClipReporter("clip", source, times_s, figure_request)
    for frame in reporter.wrap(clip).frames:
        frame.scan()
        for shot in frame.shots:
            shot.load()
    return json.loads(json.dumps(reporter.notes()))


def manifest_of(clips, frames):
    lists = dict.fromkeys(("scans_read", "labels_read", "inserted"), (0,))
    entry = {"name": "clip", "source_scene": "street", "frames": frames, "synthetic": False}
    entry["labelled"] = True
    return {
        "recipe": {"name": "made up"},
        "dataset_format": "nuscenes",
        "frames": clips * frames,
        "invalid_points": 0,
        "failed_scenes": [],
        "clips": [entry | lists | {"unplaced": 0, "replaced_frames": 0}] * clips,
    }


def test_stepping_through_the_clip_of_a_run(run, opened):
    page = opened(run(samples=3, poses={"mode": "perturb"}).root / "report.html")
    shown, pictured = page.locator("#steps figure:visible"), set()
    for control, frame in (("Previous", 0), ("Next", 1), ("Next", 2), ("Next", 2), ("Previous", 1)):
        page.get_by_role("button", name=control).click()
        assert f"frame {frame}:" in shown.inner_text()
        pictured.add(shown.get_by_alt_text("From above").get_attribute("src"))
    assert len(pictured) == 3
    page.get_by_role("slider").press("Home")
    assert "frame 0:" in shown.inner_text()

    real, generated = page.locator("#scans figure").all()
    assert "Synthetic source" in real.inner_text() and "Generated" in generated.inner_text()
    assert real.bounding_box()["y"] == generated.bounding_box()["y"]
    page.set_viewport_size({"width": 375, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") == 375


def test_names_stay_text_and_lead_no_file_out_of_the_dataset(cli, run, copy_of, opened, tmp_path):
    source = copy_of("nuscenes")
    table = source / "v1.0-mini/scene.json"
    table.write_text(json.dumps([json.loads(table.read_text())[0] | {"name": MARKUP}]))
    keys = {"scenes": [MARKUP], "frames": {"last": 1}, "holdout": []}
    made = run(source, keys, name=MARKUP, reconstruction={"backend": "surfel", "quality": "draft"})
    page = opened(made.root / "report.html")
    assert page.title() == f"{MARKUP} · simgen" and page.inner_text("h1") == MARKUP
    for section in ("#maps", "#scans", "details table"):
        assert MARKUP in page.text_content(section)
    assert page.locator("script").count() == 1 and not page.locator("[onerror]").count()

    before = set(contents(tmp_path))
    for format in ("nuscenes", "semantickitti"):
        assert cli("convert", source, "--to", format, "--out", f"a/b/c/{format}").status == 0
    new = [Path(name) for name in set(contents(tmp_path)) - before]
    assert {name.parts[3] for name in new} == {"nuscenes", "semantickitti"}
    assert not [name for name in (*new, *contents(made.root)) if "<" in str(name)]


def test_shares_bars_and_paths_are_those_of_the_data(rig, opened, tmp_path):
    on_the_vehicle = [0.3, 0, 0]
    real = scan_of(
        [[11, 0, 0]] * 3 + [[0, 51, 0], on_the_vehicle], ["road"] * 3 + ["car"] * 2, 0.11
    )
    generated = scan_of([[11, 0, 0], [0, 200, 0]], ["road", "pedestrian"], 1.0)
    source, clip = log_of(rig, real, 6), log_of(rig, generated, 6, left_m=3.0)
    clips = [(0, watched(source, clip, notes.FigureRequest(steps=True)))]
    write_report(
        tmp_path / "r.html", manifest_of(1, 6), {0: notes.scene_notes(source, True)}, clips
    )
    page = opened(tmp_path / "r.html")

    assert [row.split() for row in page.locator("#classes tr").all_inner_texts()[1:]] == [
        ["road", "75.00%", "50.00%"],
        ["car", "25.00%", "0.00%"],
        ["pedestrian", "0.00%", "50.00%"],
    ]

    def bars(selector):
        heights = page.locator(selector).evaluate_all("all => all.map(b => b.getBBox().height)")
        return {at: round(height / sum(heights), 2) for at, height in enumerate(heights) if height}

    # Bins are 2.5 m and 0.025 wide.
    assert bars("#ranges .real") == {4: 0.75, 20: 0.25}
    assert bars("#ranges .generated") == {4: 0.5, 39: 0.5}
    assert (bars("#intensities .real"), bars("#intensities .generated")) == ({4: 1}, {39: 1})

    # The drive of 10 m lies in the middle of a map of 60 m, on which left is up.
    extent = "all => all.map(line => line.getBBox()).map(box => [box.x, box.y, box.width])"
    assert page.locator("#maps .whole polyline").evaluate_all(extent) == [
        [25, 27, 10],
        [25, 30, 10],
    ]


def walls_in(address):
    """The columns of a picture that show anything, each as white or its strongest channel."""
    image = Image.open(io.BytesIO(base64.b64decode(address.partition(",")[2]))).convert("RGB")
    columns = np.array(image).max(axis=0)
    shown = {int(at): columns[at] for at in np.flatnonzero(columns.max(axis=1) > 99)}
    return {at: "w" if rgb.min() > 200 else "rgb"[rgb.argmax()] for at, rgb in shown.items()}


@pytest.mark.parametrize("true_step_m", [2.0, 4.0])
def test_a_wall_is_one_line_under_sound_poses_and_one_for_each_scan_under_wrong(rig, true_step_m):
    """The poses advance by 2 m. A wall stands across the road, 20.06 m from the first."""

    def scan_at(x_m):
        wall = np.mgrid[20.06:21, -5:5:0.1, -1.8:1:0.1].reshape(3, -1).T
        road = np.mgrid[-20:20:0.3, -5:5:0.3, -1.8:-1].reshape(3, -1).T
        points_m = np.r_[wall, road] - (x_m, 0, 0)
        return lambda labels: scan_of(points_m, ["road"] * len(points_m))

    log = log_of(replace(rig, ego_from_lidar=pose((0, 0, 1.8))), None, 3)
    frames = tuple(replace(f, load=scan_at(true_step_m * f.number)) for f in log.frames)
    noted = notes.scene_notes(replace(log, frames=frames), True)
    # Both views are 60 m wide at 8 pixels to the metre, and start 28 m behind the first pose.
    expected = {384: "w"} if true_step_m == 2 else {384: "b", 368: "g", 352: "r"}
    assert walls_in(noted["map"]["picture"]) == expected
    assert walls_in(noted["close_up"]["above"]["picture"]) == expected


def test_guesses_are_shown_as_text_and_the_scale_bar_is_true(rig, opened, tmp_path):
    log = log_of(rig, scan_of([[11, 0, 0]], ["road"]), 6)
    guesses = Guess("spin", "clockwise", "measured", "spin"), Guess(*[MARKUP] * 5)
    clips = [(0, watched(log, log, notes.FigureRequest(steps=True)))]
    scenes = {0: json.loads(json.dumps(notes.scene_notes(replace(log, guesses=guesses), True)))}
    write_report(tmp_path / "r.html", manifest_of(1, 6), scenes, clips)
    page = opened(tmp_path / "r.html")
    cells = page.locator(".guesses td").all_text_contents()
    assert cells == ["spin", "clockwise", "measured", "spin", *[MARKUP] * 5]
    assert page.text_content("#maps .whole text") == "10 m"
    assert page.locator("#maps .whole line").evaluate("line => line.getBBox().width") == 10


def test_images_are_paired_by_their_view_and_carry_their_scans(rig, opened, tmp_path):
    def through(cameras, grey):
        """A car stands 10 m ahead, 2 m to the left and 1 m up."""
        picture = Picture(np.full((360, 720, 3), grey, np.uint8))
        shots = tuple(Shot(c.name, 0.0, c.ego_from_camera, lambda: picture) for c in cameras)
        scan = scan_of([[10, 2, 1], [-10, 0, 0]], ["car", "road"])
        return log_of(replace(rig, cameras=cameras), scan, shots=shots)

    def camera(name, yaw_rad):
        return Camera(name, pose((0, 0, 0), yaw_rad), (500.0, 500.0), (360.5, 180.5), (720, 360))

    source = through((camera("rear", np.pi), camera("nose", 0.0)), 20)
    clips = [
        (0, watched(source, through((camera("new", 0.0),), 60), notes.FigureRequest(0.0, True)))
    ]
    write_report(
        tmp_path / "r.html", manifest_of(1, 1), {0: notes.scene_notes(source, True)}, clips
    )
    figures = opened(tmp_path / "r.html").locator("#images figure").all()
    assert len({figure.bounding_box()["y"] for figure in figures}) == 1
    for figure, name, grey in zip(figures, ("nose", "new"), (20, 60), strict=True):
        assert figure.inner_text().endswith(name)
        content = base64.b64decode(figure.locator("img").get_attribute("src").partition(",")[2])
        image = np.array(Image.open(io.BytesIO(content)), int)
        dot = np.argwhere(np.abs(image - grey).max(axis=2) > 100)
        assert dot.tolist() == [[130, 260], [130, 261], [131, 260], [131, 261]]
        np.testing.assert_allclose(image[130, 260], pictures.COLOURS["car"], atol=50)


def test_twenty_thousand_frames_with_six_cameras_stay_under_20_mb(sample_data, opened, tmp_path):
    """Real scans and photographs, which pack worse than synthetic ones, from 850 scenes."""
    source = simgen.open_log(sample_data / "nuscenes", "scene-0061")
    shots = tuple(frame.shots[0] for frame in source.keyframes[::7])
    source = replace(source, frames=tuple(replace(f, shots=shots) for f in source.keyframes))
    scenes, frames = range(850), 24
    clip = replace(source, frames=tuple(replace(f, shots=()) for f in source.frames))
    paired = replace(source, frames=source.frames[:1])
    plain = watched(source, replace(clip, frames=clip.frames[:frames]), notes.FigureRequest())
    pair = watched(source, paired, notes.FigureRequest(0.0))
    stepped = watched(source, clip, notes.FigureRequest(steps=True))
    stepped["figures"] |= pair["figures"]
    clips = (
        (n, stepped if figure_request.steps else plain if figure_request.pair_at is None else pair)
        for n, figure_request in notes.figure_requests(scenes).items()
    )
    maps = {mapped: notes.scene_notes(source, mapped) for mapped in (False, True)}
    noted = {n: maps[n in notes.scenes_with_maps(scenes)] for n in scenes}
    write_report(tmp_path / "r.html", manifest_of(len(scenes), frames), noted, clips)
    assert (tmp_path / "r.html").stat().st_size < 20e6
    page = opened(tmp_path / "r.html")
    counts = [page.locator(shown).count() for shown in ("#maps section", "#images figure")]
    assert counts == [30, 36] and "20,400" in page.inner_text("dl")
