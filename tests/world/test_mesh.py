import numpy as np
from scipy.spatial import ConvexHull
from surfaces import BackendContract

from simgen.world.mesh.backend import MeshBackend
from simgen.world.mesh.pivoting import pivot


class TestMesh(BackendContract):
    name, backend = "mesh", MeshBackend()


def test_a_ball_rolled_over_a_sphere_gives_its_hull():
    n = np.arange(300) + 0.5
    up, around_rad = 1 - n / 150, np.pi * (1 + np.sqrt(5)) * n
    level = np.sqrt(1 - up**2)
    points_m = np.c_[level * np.cos(around_rad), level * np.sin(around_rad), up]
    faces = pivot(points_m, points_m, [0.3])
    assert sorted(faces.tolist()) == sorted(np.sort(ConvexHull(points_m).simplices).tolist())


def test_a_ball_falls_through_a_gap_that_a_larger_one_bridges():
    corners_m = np.array([[0.0, 0, 0], [6, 0, 0], [0, 8, 0]])  # on a circle of radius 5
    up = np.tile([0.0, 0, 1], (3, 1))
    assert pivot(corners_m, up, [4.9]).tolist() == []
    assert pivot(corners_m, up, [4.9, 5.1]).tolist() == [[0, 1, 2]]
