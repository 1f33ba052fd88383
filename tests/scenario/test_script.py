import numpy as np
import pytest
from numpy.testing import assert_allclose
from streets import CAR, CAR_M, RIG, avenue, drive

from simgen.log.poses import yaw_of
from simgen.recipe.schema import Mark
from simgen.scenario.insert import SpawnRequest
from simgen.scenario.roads import Route
from simgen.scenario.script import Script

ROUTE = Route.of(drive(yaw_rad=np.pi / 2, start_m=(0.0, 2.5, 0.0)))  # up the y axis from 0
CROSSING = [Mark(along_m=10, left_m=-4), Mark(along_m=10, left_m=2, time_s=3)]


def script(marks, trigger_m=None):
    def place_on_ground(along_m, footprint, height_m):
        return avenue().place_boxes(footprint, height_m)[0]

    return Script.of(
        SpawnRequest("new", CAR, "car", CAR_M, None), marks, trigger_m, ROUTE, place_on_ground
    )


def test_an_object_waits_goes_and_stays():
    poses = script(CROSSING).track(5.0).path.at([-100, 4.5, 6.0, 8.5, 100])
    assert_allclose(poses[:, :2, 3], [(4, 10), (4, 10), (2, 10), (-2, 10), (-2, 10)], atol=1e-6)
    assert_allclose(np.cos(yaw_of(poses)), -1, atol=1e-3)


def test_an_object_that_is_never_set_off_stays_at_its_first_place():
    assert_allclose(script(CROSSING).track(np.inf).path.at(50.0)[:2, 3], (4, 10), atol=1e-6)


@pytest.mark.parametrize(("yaw_deg", "heading_deg"), [(None, 90), (-60, 30)])
def test_a_standing_object_faces_along_the_drive_or_as_told(yaw_deg, heading_deg):
    track = script([Mark(along_m=3, yaw_deg=yaw_deg)]).track(0.0)
    assert np.degrees(yaw_of(track.path.at(1.0))) == pytest.approx(heading_deg, abs=0.1)


def test_a_trigger_counts_from_the_egos_front():
    assert script(CROSSING, 4.0).cue_m(RIG) == pytest.approx(10 - 4 - (1.0 + 0.3 + 4.9 / 2))


def test_a_place_is_located_on_a_bend():
    route = Route.of(drive(turn_rad_s=0.3))
    place_m, _ = route.at(np.array(12.3), -1.2)
    assert_allclose(route.locate(place_m, 9.0), (12.3, -1.2), atol=0.02)
