"""Inserted objects in a grey room, where light, shadow and occlusion can be worked out."""

from dataclasses import replace

import numpy as np
import pytest
from streets import CAR, CAR_M, Room, avenue, parked

from simgen.actors.actor import Actor
from simgen.assets.paint import GAMMA, PhotoPaint, SolidPaint
from simgen.cameras.light import GROUND_ALBEDO, Sun
from simgen.cameras.photo import View
from simgen.cameras.radiance import RenderedRays
from simgen.cameras.renderer import CameraRenderer
from simgen.cameras.snapshot import Snapshot
from simgen.log.camera import Camera
from simgen.log.poses import invert, pose, transform
from simgen.log.taxonomy import NUSCENES
from simgen.world.shapes import Material, Shapes, around, box

VIEW = View(Camera("front", pose(), (200.0, 200.0), (159.5, 89.5), (320, 180)), pose((0, 0, 3)), 0)
CRATE = Shapes([box(*(around(0, side_m - 0.04) for side_m in CAR_M), Material(0.1))])
RED = PhotoPaint(np.zeros((1, 3)), np.array([[0.6, 0.05, 0.05]]))
OVERCAST = Sun(np.array([0, 0, 1], np.float32), 0.0)


class Grey:
    """Stands in for fitted colours: everything has one brightness."""

    def __init__(self, linear):
        self.value = linear ** (1 / GAMMA)

    def render(self, snapshot, eye_m, directions, pixel_rad):
        hits, owner = snapshot.cast(eye_m, directions)
        return RenderedRays(np.full(directions.shape, self.value), hits.range_m, owner, hits.label)


def crate(x_m, y_m, name="new"):
    return Actor(parked(x_m, y_m, name=name), CRATE, inserted=True, paint=RED)


def picture(inserted, own=(), grey=GROUND_ALBEDO, sun=OVERCAST):
    studio = CameraRenderer(
        Room((-99, -99, 0), (99, 99, 99)), avenue(), own, inserted, Grey(grey), sun
    )
    return studio.picture(VIEW, np.ones(3), NUSCENES, 1 + np.arange(len(own) + len(inserted)))


def pixel(*point_m):
    place = VIEW.camera.project(transform(invert(VIEW.world_from_camera), np.array(point_m)))
    return tuple(np.rint(place[::-1]).astype(int))


def linear(image, *point_m):
    return (image.colour[pixel(*point_m)] / 255) ** GAMMA


def test_depth_labels_and_the_2d_box_are_the_objects():
    image, face = picture([crate(12, 0)]), pixel(9.82, 0, 0.75)
    assert image.depth_m[face] == pytest.approx(9.82, abs=0.01)
    assert (image.label[face], image.instance[face]) == (CAR, 1)
    (found,) = image.boxes
    (bottom, left), (top, _) = pixel(9.82, 0.88, 0.02), pixel(14.18, 0, 1.48)
    assert (found.left, found.top, found.bottom) == pytest.approx((left, top, bottom), abs=1)
    assert (found.track, found.pixels) == ("new", np.sum(image.instance == 1))


def test_what_is_nearer_hides_it_and_it_hides_what_is_farther():
    near, far = Actor(parked(9, 0, name="own"), CRATE), Actor(parked(15, 0, name="own"), CRATE)
    hidden, shown = picture([crate(14, 0)], [near]), picture([crate(9, 0)], [far])
    assert hidden.instance[pixel(11.82, 0, 0.5)] == 1
    assert np.ptp(hidden.colour[pixel(11.82, 0, 0.5)]) == 0
    assert shown.instance[pixel(12.82, 0, 0.5)] == 2


@pytest.mark.parametrize("share", [0.2, 1.0])
def test_it_is_as_bright_as_the_scene_around_it(share):
    image = picture([crate(12, 0)], grey=share * GROUND_ALBEDO)
    assert linear(image, 9.82, 0, 0.75) == pytest.approx(share * RED.albedo[0], rel=0.05)


def test_edges_are_soft():
    row = picture([crate(12, 0)]).colour[pixel(9.82, 0, 1.0)[0], :, 0]
    assert np.sum((row > row[0] + 10) & (row < row.max() - 10)) >= 2


def test_the_ground_darkens_beside_it_and_in_the_suns_shadow():
    sun = Sun(np.array([0, 0.8, 0.6], np.float32), 2.0)
    cloudy, sunny = picture([crate(12, 0)]), picture([crate(12, 0)], sun=sun)
    assert linear(cloudy, 9.7, 0, 0)[1] < 0.8 * GROUND_ALBEDO
    assert linear(cloudy, 12, -2.2, 0) == pytest.approx(GROUND_ALBEDO, rel=0.03)
    assert linear(sunny, 12, -2.2, 0) == pytest.approx(GROUND_ALBEDO / 3, rel=0.05)
    assert linear(sunny, 12, 2.2, 0) == pytest.approx(GROUND_ALBEDO, rel=0.03)


def test_the_side_that_faces_the_sun_is_brighter():
    white = replace(crate(12, 0), paint=SolidPaint(CRATE, np.full((1, 3), 0.8), np.zeros(1), [0]))
    lit, dark = (
        linear(picture([white], sun=Sun(np.float32([x, 0, 0.96]), 2.0)), 9.82, 0, 0.75)[0]
        for x in (-0.28, 0.28)
    )
    assert lit - dark == pytest.approx(0.8 * 2 / 3 * 0.28 / 0.96, rel=0.05)


def test_the_sun_is_found_from_shadows_and_not_under_clouds():
    rng, towards = np.random.default_rng(0), np.array([-0.36, 0.48, 0.8], np.float32)
    houses = [box(around(x, 5), around(y, 4), (0, 7), Material(0.1)) for x, y in [(0, 9), (14, -3)]]
    snapshot = Snapshot(Shapes(houses), avenue(), [Actor(parked(5, 0), CRATE)], 0.0)
    ground_m = np.c_[rng.uniform(-10, 25, 3000), rng.uniform(-12, 14, 3000), np.zeros(3000)]
    mottle = rng.uniform(0.08, 0.12, len(ground_m))
    lit = ~snapshot.blocked(ground_m + np.array([0, 0, 0.01]), towards)
    sun = Sun.estimate(snapshot, ground_m, mottle * (1 + 2 * lit))
    assert sun.towards @ towards > np.cos(np.radians(5))
    assert sun.strength == pytest.approx(2, abs=0.4)
    assert Sun.estimate(snapshot, ground_m, mottle).strength == 0
