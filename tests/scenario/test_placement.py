import numpy as np
import pytest
from streets import CAR, CAR_M, RIG, ROAD, avenue, drive, parked, track

from simgen.actors.track import footprints
from simgen.log.footprint import Footprints
from simgen.log.poses import invert, yaw_of
from simgen.log.taxonomy import NUSCENES
from simgen.recipe.schema import Poses
from simgen.scenario.ego import PathSegment, waypoints_m
from simgen.scenario.insert import ObjectSpawner, SpawnRequest
from simgen.scenario.roads import Roads

EGO, TIMES_S = drive(6.0, start_m=(0, 0, 0), seconds=10), np.arange(0, 10, 0.5)
ONCOMING = track(drive(8.0, start_m=(90, 4, 0.75), yaw_rad=np.pi, seconds=10), "oncoming")
TRACKS = [ONCOMING, parked(30, 2.6, name="in the way", size_m=(4, 1, 1.5))]
MOMENTS_S = np.linspace(0, 9.5, 400)


@pytest.fixture(scope="module", params=["labelled", "unlabelled"])
def roads(request):
    return Roads(avenue(labelled=request.param == "labelled"), NUSCENES, EGO, RIG, TRACKS)


def place(roads, seed, count, kind="car", size_m=CAR_M, speed_m_s=None):
    spawner = ObjectSpawner(EGO, TIMES_S, RIG, TRACKS, np.random.default_rng(seed))
    requests = (SpawnRequest(str(n), CAR, kind, np.array(size_m), speed_m_s) for n in range(count))
    return [placed for request in requests if (placed := spawner.place(request, roads))]


@pytest.mark.parametrize("seed", range(3))
def test_cars_stand_on_the_road_face_the_traffic_and_touch_nothing(roads, seed):
    cars = place(roads, seed, 5)
    assert len(cars) == 5
    for number, car in enumerate(cars):
        poses = car.path.at(MOMENTS_S[car.present(MOMENTS_S)])
        assert (np.abs(poses[:, 1, 3] - 2) < 4 - 0.8).all()
        np.testing.assert_allclose(poses[:, 2, 3], 0.75, atol=0.03)
        if abs(poses[0, 1, 3] - 2) > 0.4:
            assert np.cos(yaw_of(poses[0])) * np.sign(2 - poses[0, 1, 3]) > 0.99
        own = footprints([car], MOMENTS_S)
        assert not own.overlap(footprints(TRACKS + cars[:number], MOMENTS_S)).any()
        assert not own.overlap(Footprints.of_ego(EGO.at(MOMENTS_S), RIG)).any()


def test_people_walk_on_the_pavement_at_the_speed_asked_for(roads):
    people = place(roads, 0, 4, "pedestrian", (0.6, 0.6, 1.8), (1.0, 1.0))
    assert len(people) == 4
    for person in people:
        assert (np.abs(np.abs(person.path.poses[:, 1, 3] - 2) - 5.4) < 1.6).all()
        assert np.linalg.norm(person.path.velocity_m_s(5.0)) == pytest.approx(1.0, abs=0.02)


def test_what_has_no_room_is_not_placed(roads):
    assert place(roads, 0, 1, size_m=(20, 9, 3)) == []


@pytest.mark.parametrize("seed", range(4))
def test_a_perturbed_drive_is_smooth_within_its_limits_and_clear(roads, seed):
    segment = PathSegment(TIMES_S, EGO.at(TIMES_S), RIG, roads, TRACKS)
    poses, _ = segment.perturbed(Poses(mode="perturb"), np.random.default_rng(seed))
    offsets, footprint = invert(segment.recorded) @ poses, Footprints.of_ego(poses, RIG)
    assert (np.abs(offsets[:, :3, 3]) <= [3.001, 3.001, 0.23]).all()
    assert np.abs(offsets[:, :2, 3]).max() > 0.3
    assert np.abs(np.diff(offsets[:, :2, 3], axis=0)).max() < 1.2
    assert np.abs(yaw_of(offsets)).max() <= np.radians(20)
    assert (np.abs(footprint.points_m(1.0)[..., 1] - 2) < 4.2).all()
    assert not footprint.overlap(footprints(TRACKS, TIMES_S)).any()


def test_only_frames_that_would_see_little_are_replaced(roads):
    segment = PathSegment(TIMES_S, EGO.at(TIMES_S), RIG, roads, [])
    for left_m, replaced in ((1.6, 0), (20.0, len(TIMES_S))):
        poses, count = segment.constrained(segment.shifted(np.array([0, left_m, 0])))
        assert count == replaced
        np.testing.assert_allclose(poses[:, 1, 3], 8.0 if replaced else left_m, atol=1e-6)


def test_waypoints_ease_back_onto_the_recorded_path(roads):
    segment = PathSegment(TIMES_S, EGO.at(TIMES_S), RIG, roads, [])
    targets_m = waypoints_m(EGO, TIMES_S, segment.shifted(np.array([0, 2.0, 0])))
    np.testing.assert_allclose(
        targets_m[-1], [[3, -0.3125], [6, -1], [9, -1.6875], [12, -2]], atol=0.01
    )


def test_the_mouth_of_a_side_street_is_no_lane():
    ground = avenue()
    mouth = slice(*ground.cells(np.array([[30.0, 0.0], [38.0, 0.0]]))[0])
    ground.label[mouth], ground.obstacle[mouth], ground.known[mouth] = ROAD, False, True
    roads = Roads(ground, NUSCENES, EGO, RIG, [])
    places_m = (10, 0), (10, 4.5), (34, -6)
    assert [roads.flow(roads.routes[0], *place_m) for place_m in places_m] == [1, -1, 0]
