"""The classifier, the medians by surface and the close-ups, on scans with known noise."""

import base64
import io
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image
from scipy.stats import norm

from simgen.evaluate import table
from simgen.evaluate.classifier import TwoSampleTest
from simgen.evaluate.close_ups import ACROSS_M, PIXELS, close_up, colour_scale
from simgen.evaluate.patches import CUES
from simgen.evaluate.realism import MOST_CLOSE_UPS, MOST_FRAMES, Realism
from simgen.evaluate.rings import RingScan
from simgen.evaluate.surfaces import SurfaceMedians
from simgen.log.log import KITTI_TIMING, Frame, Log, Rig, Scan
from simgen.log.taxonomy import NUSCENES, SEMANTICKITTI

CHANCE = pytest.approx(0.5, abs=0.03)
# A range less the mean of six others has 7/6 of the variance of one.
MEDIAN_PER_DEVIATION = norm.ppf(0.75) * np.sqrt(7 / 6)
UPRIGHT = np.eye(4)
LOG = Log("yard", (), Rig(UPRIGHT, KITTI_TIMING, 16, 1000), NUSCENES)


def drawn(seed, noise_m=0.01, speckle=0.02, drop=0.05, wall="manmade", columns=1000):
    """Level road of intensity 0.2, 1.8 m below, within a round wall of 0.6, 15 m away."""
    rng = np.random.default_rng(seed)
    ring, column = np.indices((16, columns)).reshape(2, -1)
    up_rad, left_rad = np.radians(2.0 * ring - 25), 2 * np.pi * (column + rng.random()) / columns
    on_road = np.tan(up_rad) < -1.8 / 15
    range_m = np.where(on_road, -1.8 / np.sin(up_rad), 15 / np.cos(up_rad))
    range_m += rng.normal(0, noise_m, len(ring))
    level = np.cos(up_rad)
    directions = np.c_[level * np.cos(left_rad), level * np.sin(left_rad), np.sin(up_rad)]
    scan = Scan(
        (range_m[:, None] * directions).astype(np.float32),
        rng.normal(np.where(on_road, 0.2, 0.6), speckle).astype(np.float32),
        ring.astype(np.uint16),
        np.zeros(len(ring), np.float32),
        np.where(on_road, NUSCENES.id_of("road"), NUSCENES.id_of(wall)).astype(np.uint16),
    )
    return scan.select(rng.permutation(np.flatnonzero(rng.random(len(ring)) >= drop)))


def accuracies(pairs):
    test = TwoSampleTest(4 * len(pairs))  # a quarter of the patches is enough here
    for pair in pairs:
        test.add(*map(RingScan.of, pair))
    return test.accuracies()


def medians(real, generated, taxonomy=NUSCENES):
    surfaces = SurfaceMedians()
    surfaces.add(RingScan.of(real), RingScan.of(generated), (NUSCENES, taxonomy), UPRIGHT)
    return surfaces.figures()


def realism_of(pairs, nearest=None):
    realism = Realism(len(pairs))
    for number, pair in enumerate(pairs):
        own = Frame(number, 0.0, UPRIGHT, None), pair[1]
        realism.add((LOG, LOG), number, pair, nearest or own)
    return realism


def test_two_draws_of_one_sensor_are_at_chance_on_every_call():
    pairs = [(drawn(n), drawn(n + 10)) for n in range(4)]
    assert accuracies(pairs) == accuracies(pairs) == dict.fromkeys(("overall", *CUES), CHANCE)


@pytest.mark.parametrize(
    ("cue", "change"),
    [
        ("geometry", {"noise_m": 0.04}),
        ("intensity", {"speckle": 0.08}),
        ("ray_drop", {"drop": 0.4}),
    ],
)
def test_noise_in_one_cue_shows_in_that_cue_alone(cue, change):
    found = accuracies([(drawn(n), drawn(n + 10, **change)) for n in range(4)])
    assert found.pop(cue) > 0.93 and found.pop("overall") > 0.93
    assert list(found.values()) == [CHANCE, CHANCE]


def test_a_files_rounding_is_no_cue():
    def rounded(scan):
        return replace(scan, points_m=scan.points_m.round(3), intensity=scan.intensity.round(2))

    quiet = {"noise_m": 0.0002, "speckle": 0.005}
    found = accuracies([(rounded(drawn(n, **quiet)), drawn(n + 10, **quiet)) for n in range(4)])
    assert list(found.values()) == [CHANCE] * 4


def test_rounding_does_not_hide_an_intensity_that_the_real_scan_lacks():
    def lit(scan, intensity):
        return replace(scan, intensity=np.full_like(scan.intensity, intensity))

    assert accuracies([(lit(drawn(0), 0.0), lit(drawn(1), 0.5))] * 2)["intensity"] == 1


@pytest.mark.parametrize("drop", [0.0, 0.2])
def test_roughness_is_that_of_the_gaussian_noise(drop):
    figures = medians(drawn(0, noise_m=0.005, drop=drop), drawn(1, noise_m=0.02, drop=drop))
    assert list(figures) == ["road", "manmade", "ground_level", "raised"]
    for name, intensity in {
        "road": 0.2,
        "manmade": 0.6,
        "ground_level": 0.2,
        "raised": 0.6,
    }.items():
        for side, noise_mm in (("real", 5), ("generated", 20)):
            assert figures[name][side] == {
                "roughness_mm": pytest.approx(MEDIAN_PER_DEVIATION * noise_mm, rel=0.1),
                "intensity": pytest.approx(intensity, abs=0.005),
            }


def test_surfaces_go_by_the_outputs_classes_or_else_by_height():
    real = drawn(0, wall="barrier")
    written = replace(real, label=NUSCENES.translate(real.label, SEMANTICKITTI))
    figures = medians(real, written, SEMANTICKITTI)
    assert "barrier" in medians(real, real) and "barrier" not in figures
    assert figures["road"]["real"] == figures["road"]["generated"]
    assert list(medians(real, replace(real, label=None))) == ["ground_level", "raised"]


@pytest.mark.parametrize("points", [0, 1, 7, 40])
def test_too_few_points_give_no_figures(points):
    whole = drawn(0)
    few = whole.select(np.arange(points))
    for pair in ((few, whole), (few, few), (whole, few)):
        figures = realism_of([pair] * 2).figures()
        assert set(figures["classifier"]["generated"].values()) == {None}
        assert bool(figures["surfaces"]) == (pair[0] is whole)
    assert figures["surfaces"]["road"]["generated"] == {"roughness_mm": None, "intensity": None}
    scores = {"frames": 2, "generated": {}, "nearest": {}, "realism": figures}
    assert "<td>overall</td><td>-</td><td>-</td>" in table.in_report("<h2>", scores)


def test_one_scan_cannot_be_cross_validated():
    assert set(accuracies([(drawn(0), drawn(1))]).values()) == {None}
    always = Frame(9, 0.0, UPRIGHT, None), drawn(9)
    found = realism_of([(drawn(n), drawn(n + 10)) for n in range(2)], always).figures()[
        "classifier"
    ]
    assert found["nearest"]["overall"] is None and found["generated"]["overall"] == CHANCE


def test_of_thousands_of_frames_a_few_are_looked_at(monkeypatch):
    seen, of = [], RingScan.of
    monkeypatch.setattr(RingScan, "of", lambda scan: seen.append(scan) or of(scan))
    realism = realism_of([(drawn(0, columns=100),) * 2] * 3000)
    assert len(seen) == 3 * MOST_FRAMES and len(realism.close_ups) == MOST_CLOSE_UPS
    assert "frame 0," in realism.close_ups[0].place and "frame 2999," in realism.close_ups[-1].place


def test_a_close_up_shows_one_place_on_the_real_scans_scale():
    def dots(x_m, intensity):
        points_m = np.array([(x_m, 3.5, -1.8), (x_m, -3.5, -1.8)], np.float32).repeat(50, axis=0)
        return Scan(points_m, np.repeat(intensity, 50), np.zeros(100, np.uint16), np.zeros(100))

    shown = close_up(dots(11.5, [0.1, 0.3]), dots(10.5, [0.3, 0.9]), UPRIGHT, "yard")
    assert shown.place == "yard, ahead" and shown.intensities == pytest.approx((0.1, 0.3))
    dark, bright = map(tuple, colour_scale()[[0, -1]])
    for title, x_m, colours in (("Real", 11.5, [dark, bright]), ("Generated", 10.5, [bright] * 2)):
        file = io.BytesIO(base64.b64decode(shown.pictures[title].partition(",")[2]))
        picture, row = Image.open(file).convert("RGB"), (12.5 - x_m) * PIXELS / ACROSS_M
        columns = [(5 - y_m) * PIXELS / ACROSS_M for y_m in (3.5, -3.5)]
        assert [picture.getpixel((round(column), round(row))) for column in columns] == colours
