"""Whole runs from a folder of clouds whose LiDAR is not upright, or whose world is not."""

import json

import numpy as np
import pytest
from compatibility.examples import unpack
from mounts import PLACES, Y_DOWN, driven, mount
from yard import pcd, pose_lines, xyz

import simgen
from simgen.log.poses import invert, pose, rotate
from simgen.sources.pose_corrections import with_poses

CARS = {"class": "car", "from": "procedural", "count": 2, "speed_m_s": 0}


@pytest.mark.parametrize(
    ("own", "world", "format"),
    [(mount(1.6, 30, 20), "first", "nuscenes"), (mount(2.2, 0, 0, 180), Y_DOWN, "semantickitti")],
)
def test_the_ego_and_new_cars_stand_on_the_road_in_the_sources_world(own, world, format, tmp_path):
    log, folder = driven(own, world=world), tmp_path / "clouds"
    folder.mkdir()
    for frame in log.frames:
        scan = frame.scan()
        scan = scan.select(np.argsort(scan.offset_s, kind="stable"))
        fields = xyz(scan.points_m) | {"intensity": scan.intensity, "ring": scan.ring}
        (folder / f"{frame.number:03d}.pcd").write_bytes(pcd(**fields))
    (folder / "poses.txt").write_text(pose_lines(log.trajectory().poses))
    (folder / "times.txt").write_text("".join(f"{frame.time_s}\n" for frame in log.frames))
    recipe = {
        "sources": [{"path": str(folder), "deskewed": True}],
        "reconstruction": {"quality": "draft"},
        "raydrop": {"model": "none"},
        "objects": {"insert": [CARS] if format == "nuscenes" else []},
        "output": {"format": format},
    }
    (tmp_path / "recipe.yaml").write_text(json.dumps(recipe))
    made = simgen.open_log(simgen.run(tmp_path / "recipe.yaml", tmp_path / "out"))

    true_from_source = own @ invert(log.frames[0].world_from_lidar)
    frame = made.frames[3]
    true_from_lidar = true_from_source @ frame.world_from_lidar
    true_from_ego = true_from_lidar @ invert(made.rig.ego_from_lidar)
    np.testing.assert_allclose(true_from_ego[:3, :3], np.eye(3), atol=0.01)
    np.testing.assert_allclose(true_from_ego[:3, 3], [4.5, 0, 0], atol=0.1)
    assert len(frame.boxes) == (2 if format == "nuscenes" else 0)
    for box in frame.boxes:
        true_from_box = true_from_source @ box.world_from_box
        assert true_from_box[2, 2] > np.cos(np.radians(1))
        assert true_from_box[2, 3] == pytest.approx(box.size_m[2] / 2, abs=0.1)

    beams_m = rotate(true_from_lidar, frame.scan().points_m)
    range_m = np.linalg.norm(beams_m, axis=1)
    origins_m = np.tile(true_from_lidar[:3, 3], (len(range_m), 1))
    true_m = PLACES["street"].cast(origins_m, beams_m / range_m[:, None], 100).range_m
    assert (np.abs(true_m - range_m) < 0.2).sum() > 0.8 * len(log.frames[3].scan())


def test_a_pose_file_and_the_cameras_keep_to_a_world_with_y_down(tmp_path):
    log = simgen.open_log(unpack("0.1.0", tmp_path) / "source")
    made = {}
    for name, world in {"usual": np.eye(4), "turned": Y_DOWN}.items():
        poses = world @ log.trajectory().poses
        source = simgen.write_log(with_poses(log, poses), tmp_path / name, "nuscenes")
        wanted = poses[2:4] @ pose((0.0, 0.1, 0.1))
        (tmp_path / "wanted.txt").write_text(pose_lines(wanted))
        recipe = {
            "sources": [str(source)],
            "reconstruction": {"backend": "surfel", "quality": "draft"},
            "raydrop": {"model": "none"},
            "sensor": {"cameras": [{"name": "new", "size_px": [32, 24]}]},
            "poses": {"mode": "file", "path": str(tmp_path / "wanted.txt")},
        }
        (tmp_path / "recipe.yaml").write_text(json.dumps(recipe))
        root = simgen.run(tmp_path / "recipe.yaml", tmp_path / f"from-{name}")
        frame = simgen.open_log(root).frames[0]
        np.testing.assert_allclose(frame.world_from_lidar, wanted[0], atol=0.02)
        made[name] = invert(world) @ frame.shots[0].world_from_camera, frame.shots[0].load().colour
    np.testing.assert_allclose(made["turned"][0], made["usual"][0], atol=0.01)
    assert np.abs(made["turned"][1].astype(int) - made["usual"][1]).mean() < 5
