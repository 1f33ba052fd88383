from dataclasses import fields, replace

import numpy as np
import pytest
from scanners import Rosette, Scanner, bare, guess, measured, shuffled

from simgen.log.poses import invert, pose
from simgen.sensors.cloud import Cloud
from simgen.sensors.fit import fit_lidar
from simgen.sensors.intensity import full_intensity

USUAL, LEFTWARD, SNAPSHOT = Scanner(), Scanner(clockwise=False), Scanner(period_s=0.0)
BUMPER = Scanner(np.linspace(-15, 15, 12), mount=pose((2.0, 0.3, 0.7), 0.0, 0.05))


def warnings(log):
    return [each.subject for each in log.guesses if each.warning or each.refusal]


def merged(main, *others):
    """The others' points are moved into the main LiDAR's frame, and have the label 0xFFFF."""
    parts = [bare(main.raw)] + [
        [
            replace(c.moved(invert(main.mount) @ other.mount), label=np.full(len(c), 0xFFFF))
            for c in bare(other.raw)
        ]
        for other in others
    ]
    names = [f.name for f in fields(Cloud) if np.ndim(getattr(parts[0][0], f.name))]
    return [
        Cloud(**{name: np.concatenate([getattr(c, name) for c in clouds]) for name in names})
        for clouds in zip(*parts, strict=True)
    ]


@pytest.mark.parametrize(
    "elevation_deg",
    [
        np.linspace(-15, 15, 16),
        np.linspace(-45, 15, 64),  # the lowest meet the road 1.8 m out
        np.r_[-25, -19, np.linspace(-14, -6.5, 16), -6 + 0.11 * np.arange(100), 6:16],
    ],
)
def test_beams_are_counted_without_a_ring_field(elevation_deg):
    scanner = Scanner(elevation_deg, columns=200)
    log = measured(bare(scanner.raw), scanner.poses)
    scanner.assert_read_rightly(log)
    assert guess(log, "rings").value.startswith(f"{len(elevation_deg)},") and not warnings(log)


@pytest.mark.parametrize("spoil", [np.zeros_like, lambda r: r // 2, lambda r: r % 8, np.sort])
def test_a_wrong_ring_field_is_ignored(spoil):
    log = measured([replace(c, ring=spoil(c.ring)) for c in USUAL.raw], USUAL.poses)
    USUAL.assert_read_rightly(log)
    assert warnings(log) == ([] if spoil is np.zeros_like else ["rings"])


@pytest.mark.parametrize("kept", [(), ("ring", "time")])
def test_a_solid_state_lidar_has_no_rings_and_its_points_stay_right(kept):
    rosette = Rosette()
    log = measured(bare(rosette.raw if kept else rosette.deskewed, *kept), rosette.poses)
    assert guess(log, "rings").value == "none" and warnings(log) == ["rings"]
    scan = log.frames[3].scan()
    np.testing.assert_allclose(scan.points_m, rosette.deskewed[3].points_m, atol=0.03)


@pytest.mark.parametrize(
    "clouds",
    [
        lambda: shuffled(bare(LEFTWARD.raw, "time")),
        lambda: bare(LEFTWARD.raw),
        lambda: shuffled(bare(LEFTWARD.raw)),
        lambda: shuffled(bare(LEFTWARD.deskewed)),
    ],
    ids=["times", "order", "overlap", "cones"],
)
def test_a_counterclockwise_spin_is_found(clouds):
    log = measured(clouds(), LEFTWARD.poses)
    LEFTWARD.assert_read_rightly(log)
    spin = guess(log, "spin direction")
    assert (spin.value, spin.basis, log.rig.sweep.clockwise) == (
        "counterclockwise",
        "measured",
        False,
    )


def test_sorting_by_azimuth_is_not_taken_for_the_spin():
    clouds = [c.select(np.argsort(c.azimuth_rad)) for c in bare(USUAL.raw)]
    USUAL.assert_read_rightly(measured(clouds, USUAL.poses))


@pytest.mark.parametrize("options", [{}, {"deskewed": True}, {"instantaneous": True}])
def test_instantaneous_scans_are_left_where_they_are(options):
    log = measured(bare(SNAPSHOT.raw), SNAPSHOT.poses, **options)
    SNAPSHOT.assert_read_rightly(log, atol_m=1e-4)
    assert guess(log, "scans").value == "instantaneous"
    assert np.abs(log.frames[3].scan().offset_s).max() < 1e-5


def test_a_slow_drive_keeps_the_usual_timing_and_says_so():
    slow = Scanner(period_s=0.0, speed_m_s=1.0)
    log = measured(shuffled(bare(slow.raw)), slow.poses)
    assert log.rig.sweep.clockwise and log.rig.sweep.period_s == pytest.approx(0.1)
    assert {guess(log, s).basis for s in ("scans", "spin direction")} == {"assumed"}


@pytest.mark.parametrize(
    ("mount", "form", "kept"),
    [
        (pose((1.2, 0, 1.8)), "raw", ()),
        (pose((1.2, 0, 1.8)), "deskewed", ()),
        (pose((1.5, -0.4, 2.1), 0.0, 0.25), "raw", ("ring",)),
    ],
)
def test_clouds_in_the_vehicles_frame_are_moved_into_the_lidars(mount, form, kept):
    scanner = Scanner(mount=mount)
    clouds = [cloud.moved(mount) for cloud in bare(getattr(scanner, form), *kept)]
    log = measured(clouds, scanner.poses @ invert(mount))
    scanner.assert_read_rightly(log)
    np.testing.assert_allclose(log.trajectory().poses, scanner.poses, atol=0.02)
    assert warnings(log) == ["LiDAR origin"]


def test_beams_that_start_above_the_origin_are_no_offset():
    clouds = [cloud.moved(pose((0, 0, 0.2))) for cloud in bare(USUAL.raw)]
    log = measured(clouds, poses := USUAL.poses @ pose((0, 0, -0.2)))
    np.testing.assert_array_equal(log.trajectory().poses, poses)


@pytest.mark.parametrize("kept", [(), ("time",)])
def test_a_cropped_scan_keeps_its_timing_and_gains_no_rays(kept):
    clouds = [c.select(np.abs(c.azimuth_rad) < np.radians(54)) for c in bare(USUAL.raw, *kept)]
    log = measured(clouds, USUAL.poses)
    USUAL.assert_read_rightly(log)
    assert log.rig.sweep.period_s == pytest.approx(0.1, rel=0.02) and not warnings(log)
    lidar = fit_lidar(log, log.frames)
    aside_deg = np.degrees(np.arccos(np.cos(lidar.azimuth_rad)))
    assert lidar.blocked[:, aside_deg > 56].all() and not lidar.blocked[:, aside_deg < 52].any()


def test_slices_of_a_revolution_are_refused_unless_a_key_allows_them():
    clouds = [c.select((c.time > 0) == n % 2) for n, c in enumerate(bare(USUAL.raw, "time"))]
    assert "slice" in guess(measured(bare(clouds), USUAL.poses), "field of view").refusal
    assert not warnings(measured(bare(clouds), USUAL.poses, field_of_view_deg=(-180, 180)))


def test_another_lidars_points_are_dropped():
    log = measured(clouds := merged(USUAL, BUMPER), USUAL.poses)
    scan = log.frames[3].scan()
    assert warnings(log) == ["LiDARs"] and log.rig.rings == 24
    assert len(scan) == pytest.approx(len(USUAL.raw[3]), abs=5) and np.sum(scan.label == 0xFFFF) < 5
    assert len(measured(clouds, USUAL.poses, other_lidars="keep").frames[3].scan()) == len(
        clouds[3]
    )


def test_shuffled_merged_clouds_keep_the_points_on_the_main_lidars_cones():
    label = measured(shuffled(merged(USUAL, BUMPER)), USUAL.poses).frames[3].scan().label
    assert np.sum(label != 0xFFFF) == len(USUAL.raw[3]) and np.mean(label == 0xFFFF) < 0.05


def test_merged_clouds_without_a_main_lidar_are_refused():
    others = (Scanner(mount=pose(at_m)) for at_m in ((2, 1, 1), (2, -1, 1), (-1.5, 0, 1.2)))
    assert "other_lidars" in guess(measured(merged(USUAL, *others), USUAL.poses), "LiDARs").refusal


def test_duplicates_are_dropped_with_their_labels():
    clouds = [c.select(np.repeat(np.arange(len(c)), 2)) for c in bare(USUAL.raw)]
    log = measured(clouds, USUAL.poses)
    np.testing.assert_array_equal(log.frames[3].scan().label, USUAL.raw[3].label)
    assert "50%" in guess(log, "duplicate points").value


def test_keys_overrule_and_are_shown_as_given():
    keys = {
        "deskewed": False,
        "spin": "counterclockwise",
        "scan_period_s": 0.05,
        "start_azimuth_deg": 90,
        "rings": 10,
        "lidar_origin": (0, 0, 1),
        "field_of_view_deg": (-90, 90),
        "other_lidars": "keep",
        "duplicates": "keep",
        "full_intensity": 2,
    }
    log = measured(bare(USUAL.raw), USUAL.poses, **keys)
    assert {g.key: g.basis for g in log.guesses} == dict.fromkeys(keys, "given")
    timing, scan = log.rig.sweep, log.frames[3].scan()
    assert (timing.clockwise, timing.period_s, timing.start_azimuth_rad) == (False, 0.05, np.pi / 2)
    assert log.rig.rings == 10 and log.frames[0].world_from_lidar[2, 3] == 2.8
    assert len(scan) == np.sum(USUAL.raw[3].points_m[:, 0] > 0)
    assert scan.intensity.max() == pytest.approx(0.45, abs=0.01)


@pytest.mark.parametrize("scale", [1, 100, 255, 4095, 65535])
@pytest.mark.parametrize("reflectors", [0.0, 0.02])
def test_reflectors_do_not_move_the_intensity_scale(scale, reflectors):
    rng = np.random.default_rng(scale)
    intensity = scale * rng.beta(2, 6, 50_000)
    bright = rng.random(50_000) < reflectors
    assert full_intensity(np.where(bright, rng.uniform(1000, 60_000, 50_000), intensity)) == scale
