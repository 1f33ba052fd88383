"""The yardstick for speed: LiDAR-NeRF's mesh baseline, a Poisson surface cast through Embree."""

import time
from pathlib import Path

import numpy as np
from scipy.spatial import cKDTree

from simgen.api import open_log
from simgen.evaluate.projection import off_vehicle
from simgen.log.poses import invert, transform
from simgen.sensors.fit import fit_lidar
from simgen.world.triangles import import_open3d

_DEPTH = 11
_TRIM_M = 0.3  # the surface is closed, so what lies this far from any point is cut away
_NEIGHBOURS = 9  # points that give a hit its intensity


def time_poisson(dataset: Path, scene: str, holdout: list[int]) -> tuple[float, float]:
    """Seconds for the fit and for one frame. Neither reads nor writes a file."""
    o3d, log = import_open3d(), open_log(dataset, scene)
    frames = [f for f in log.keyframes if f.load is not None and f.number not in holdout]
    lidar, origin = fit_lidar(log, frames), invert(frames[0].world_from_lidar)
    kept = [off_vehicle(frame.scan(labels=False)) for frame in frames]
    poses = origin @ np.array([frame.world_from_lidar for frame in frames])

    start_s = time.perf_counter()
    points_m = np.concatenate([transform(p, s.points_m) for p, s in zip(poses, kept, strict=True)])
    intensity, tree = np.concatenate([scan.intensity for scan in kept]), cKDTree(points_m)
    cloud = o3d.geometry.PointCloud(o3d.utility.Vector3dVector(points_m))
    towards_sensor = poses[:, :3, 3].repeat(list(map(len, kept)), axis=0) - points_m
    cloud.normals = o3d.utility.Vector3dVector(towards_sensor)
    cloud.estimate_normals()
    mesh = o3d.geometry.TriangleMesh.create_from_point_cloud_poisson(cloud, _DEPTH)[0]
    gaps_m = tree.query(mesh.vertices, distance_upper_bound=_TRIM_M, workers=-1)[0]
    mesh.remove_vertices_by_mask(gaps_m > _TRIM_M)
    embree = o3d.t.geometry.RaycastingScene()
    embree.add_triangles(o3d.t.geometry.TriangleMesh.from_legacy(mesh))
    embree.cast_rays(o3d.core.Tensor(np.ones((1, 6), np.float32)))  # builds its tree
    fitted_s = time.perf_counter()

    for pose in poses:
        origins_m, directions = lidar.rays_from(np.tile(pose, (lidar.columns, 1, 1)))
        rays = o3d.core.Tensor(np.concatenate([origins_m, directions], axis=-1))
        range_m = embree.cast_rays(rays)["t_hit"].numpy()
        met = np.isfinite(range_m)
        ends_m = origins_m[met] + directions[met] * range_m[met, None]
        intensity[tree.query(ends_m, _NEIGHBOURS, workers=-1)[1]].mean(axis=1)
    return fitted_s - start_s, (time.perf_counter() - fitted_s) / len(poses)
