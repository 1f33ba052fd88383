"""The colour fit on a room whose walls have a known pattern."""

from dataclasses import replace

import numpy as np
import pytest
from streets import Room, avenue, parked

from simgen.actors.actor import Actor
from simgen.cameras.align import pose_errors
from simgen.cameras.fit import fit_colour
from simgen.cameras.photo import Photo, Thumbnail, View, neighbours
from simgen.cameras.radiance import Radiance
from simgen.cameras.snapshot import Snapshot
from simgen.log.camera import Camera
from simgen.log.poses import invert, pose
from simgen.world.shapes import Material, Shapes, box

CAMERA = Camera("front", pose(), (100.0, 100.0), (79.5, 44.5), (160, 90))
ROOM = Room((-25, -7, 0), (35, 7, 9))


def snapshot(world=ROOM, actors=()):
    return Snapshot(world, avenue(), actors, 0.0)


def pattern(points_m):
    waves = np.array([[2.1, 1.3, 0.9], [-0.7, 2.9, 1.7], [1.1, -0.6, 3.1]])
    return 0.45 + 0.15 * np.sin(points_m @ waves) + 0.15 * np.sin(points_m @ waves.T * 1.7)


def photo(x_m, y_m=0.0, gain=1.0, world=ROOM):
    view = View(CAMERA, pose((x_m, y_m, 1.6), 0.1 * np.sin(x_m)), x_m)
    hits, _ = snapshot(world).cast(view.eye_m, view.directions())
    colour = gain * pattern(view.eye_m + view.directions() * hits.range_m[:, None])
    return Photo(view, np.rint(255 * colour).astype(np.uint8).reshape(90, 160, 3))


def rendered(radiance, view, world=ROOM):
    return radiance.render(snapshot(world), view.eye_m, view.directions(), 0.01)


def psnr(radiance, wanted):
    error = rendered(radiance, wanted.view).colour - wanted.colour.reshape(-1, 3) / 255
    return -10 * np.log10(np.mean(error**2))


@pytest.fixture(scope="module")
def fitted():
    gains = 1 + 0.15 * (-1.0) ** np.arange(10)
    photos = [photo(float(x_m), gain=gain) for x_m, gain in enumerate(gains)]
    return fit_colour(photos, lambda _: snapshot(), "standard", {}), gains


def test_a_new_view_shows_the_pattern_at_the_mean_exposure(fitted):
    assert psnr(fitted[0].radiance, photo(4.5, 0.7)) > 26


def test_each_image_gets_its_exposure(fitted):
    fit, gains = fitted
    assert fit.gains == pytest.approx(np.tile(gains[:, None], 3), abs=0.04)


def test_stored_colours_render_the_same(fitted):
    radiance, view = fitted[0].radiance, photo(3.3).view
    again = Radiance.from_arrays(radiance.arrays(), radiance.tracks)
    assert rendered(again, view).colour == pytest.approx(rendered(radiance, view).colour, abs=0.01)


def test_a_perturbed_camera_pose_is_recovered():
    photos, jolt = [photo(float(x_m)) for x_m in range(7)], pose(yaw_rad=0.008, pitch_rad=-0.006)
    view = photos[3].view
    wrong = replace(view, world_from_camera=view.world_from_camera @ invert(jolt))
    photos[3] = replace(photos[3], view=wrong)
    thumbnails = [Thumbnail.of(own, snapshot(), 25_000) for own in photos]
    errors = pose_errors(thumbnails, neighbours([own.view for own in photos]))
    found = errors[3] @ invert(errors[[2, 4]].mean(axis=0))
    assert found[:3, 0] == pytest.approx(jolt[:3, 0], abs=0.003)


def test_images_give_depth_to_what_the_lidar_never_reached():
    class Low:
        """The room as a LiDAR knows it that sees nothing above 3 m."""

        def cast(self, origins_m, directions, max_range_m):
            hits = ROOM.cast(origins_m, directions, max_range_m)
            hits.range_m[origins_m[:, 2] + directions[:, 2] * hits.range_m > 3] = np.inf
            return hits

    photos = [photo(float(x_m)) for x_m in range(10)]
    radiance = fit_colour(photos, lambda _: snapshot(Low()), "standard", {}).radiance
    view = photo(4.5).view
    true_m = snapshot().cast(view.eye_m, view.directions())[0].range_m
    above = np.isinf(snapshot(Low()).cast(view.eye_m, view.directions())[0].range_m) & (true_m < 20)
    assert above.sum() > 1000
    error = np.abs(rendered(radiance, view, Low()).range_m[above] / true_m[above] - 1)
    assert np.median(error) < 0.1


def test_a_ray_meets_the_nearer_of_background_and_actor():
    crate = Shapes([box((-2, 2), (-0.8, 0.8), (-0.7, 0.7), Material(0.1))])
    actors = [Actor(parked(50, 0), crate), Actor(parked(10, 0), crate)]
    directions = np.array([[1, 0, 0], [0, 1, 0]], np.float32)
    hits, owner = snapshot(actors=actors).cast(np.array([0, 0, 1.0]), directions)
    assert hits.range_m == pytest.approx([8, 7])
    assert owner.tolist() == [1, -1]
