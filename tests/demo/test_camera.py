import pickle
from pathlib import Path

import numpy as np
import pytest

from simgen.demo.source import CAMERAS, LIDAR, DemoSource, scene_of
from simgen.log.poses import invert, pose, transform
from simgen.log.taxonomy import NUSCENES

FRAME = DemoSource(Path("demo")).read("street-0").frames[9]
STREET = scene_of("street-0")


def test_depth_on_the_road_is_height_over_slope():
    camera, shot = CAMERAS[0], FRAME.shots[0]
    picture = shot.load()
    rows, _ = np.nonzero(road := picture.label == NUSCENES.id_of("road"))
    expected_m = 1.6 * camera.focal_px[1] / (rows - camera.centre_px[1])
    assert road.mean() > 0.1
    np.testing.assert_allclose(picture.depth_m[road], expected_m, rtol=0.01)
    sky = np.isinf(picture.depth_m)
    assert sky[0, 200] and (sky == (picture.label == 0)).all()
    assert picture.colour[0, 200].argmax() == 2


@pytest.mark.parametrize("at", range(4), ids=[camera.name for camera in CAMERAS])
def test_the_lidar_sees_what_the_pictures_show(at):
    camera, shot = CAMERAS[at], FRAME.shots[at]
    scan = STREET.scan(LIDAR, STREET.lidar_path, FRAME.time_s, None)
    points_m = transform(invert(shot.world_from_camera) @ FRAME.world_from_lidar, scan.points_m)
    pixels = camera.project(points_m).round()
    seen = ((pixels >= 0) & (pixels < camera.size_px)).all(axis=1)
    column, row = pixels[seen].astype(int).T
    picture = shot.load()
    assert seen.sum() > 2000
    assert (picture.label[row, column] == scan.label[seen]).mean() > 0.93
    assert (picture.instance[row, column] == scan.instance[seen]).mean() > 0.95
    assert np.median(np.abs(picture.depth_m[row, column] / points_m[seen, 0] - 1)) < 0.01


def test_a_mover_is_drawn_in_its_box_of_that_moment():
    box = next(box for box in STREET.boxes(3.0) if box.moving and box.size_m[0] > 3)
    camera = CAMERAS[0].scaled(0.25)
    world_from_camera = box.world_from_box @ pose((-5, 0, 1.5), pitch_rad=0.2)
    picture = STREET.picture(camera, world_from_camera, 3.0)
    own = picture.instance == box.instance
    rays = camera.directions()[own]
    points_m = transform(world_from_camera, rays / rays[:, :1] * picture.depth_m[own][:, None])
    assert own.sum() > 100 and box.contains(points_m).all()


def test_a_pickled_shot_gives_the_same_picture():
    shot = FRAME.shots[1]
    assert (pickle.loads(pickle.dumps(shot)).load().colour == shot.load().colour).all()
