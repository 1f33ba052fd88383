"""KITTI raw, KITTI-360 and Waymo, on files written to their specifications."""

import contextlib
import io
from functools import partial

import numpy as np
import pyarrow
import pytest
import yard
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from pyarrow import parquet

import simgen
from simgen.converters.kitti.drive import read_timestamps_s
from simgen.errors import SimgenError
from simgen.log.poses import invert, pose, transform, yaw_of
from simgen.recipe.source import SourceSpec
from simgen.sources.dataset import Dataset
from simgen.sources.selection import select

TIMES_S = np.arange(6) / 10
POSES = yard.world_from_lidar(TIMES_S)
ELEVATIONS_DEG = np.linspace(-24, 2, 64)
SCANS = [yard.scan(time_s, ELEVATIONS_DEG, np.zeros(64), columns=90) for time_s in TIMES_S]
PARKED = pose((12.0, 4.0, 0.75), 0.3)
DRIVE_360 = "2013_05_28_drive_0003_sync"


def put(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())


def timestamp_lines(times_s):
    return "".join(f"2011-09-26 13:04:{30 + time_s:012.9f}\n" for time_s in times_s)


def tags(**values):
    return "".join(f"<{key}>{value}</{key}>" for key, value in values.items())


def put_scans(drive):
    put(drive / "velodyne_points/timestamps.txt", timestamp_lines(TIMES_S))
    for number, truth in enumerate(SCANS):
        fields = np.c_[truth.fired_m, truth.intensity][truth.kitti_order()]
        put(drive / f"velodyne_points/data/{number:010d}.bin", fields.astype("f4").tobytes())


def write_raw(root):
    drive, lidar_from_imu = root / "2011_09_26/2011_09_26_drive_0005_sync", pose((-0.8, 0.3, -0.8))
    put_scans(drive)
    put(
        drive.parent / "calib_imu_to_velo.txt",
        "calib_time: 25-May\nR: 1 0 0 0 1 0 0 0 1\nT: -.8 .3 -.8",
    )
    put(drive / "oxts/timestamps.txt", timestamp_lines(TIMES_S + 0.02))
    for number, imu in enumerate(yard.world_from_lidar(TIMES_S + 0.02) @ lidar_from_imu):
        east_deg, north_deg = np.degrees(imu[:2, 3] / 6378137)
        row = [60 + north_deg, 8 + 2 * east_deg, 110 + imu[2, 3], 0, 0, yaw_of(imu), *[0] * 24]
        put(drive / f"oxts/data/{number:010d}.txt", " ".join(f"{value:.12f}" for value in row))
    items = ""
    for time_s in TIMES_S[1:]:  # as the LiDAR faces the box, about 5 ms before it faces forward
        box = invert(yard.world_from_lidar(time_s - 0.006)) @ PARKED
        items += tags(item=tags(tx=box[0, 3], ty=box[1, 3], tz=box[2, 3] - 0.75, rz=yaw_of(box)))
    item = tags(objectType="Van", h=1.5, w=2, l=4, first_frame=1, poses=items)
    put(drive / "tracklet_labels.xml", tags(boost_serialization=tags(tracklets=tags(item=item))))
    return drive


def write_360(root):
    put_scans(drive := root / "data_3d_raw" / DRIVE_360)
    imu_from_cam, lidar_from_cam = pose((1.6, 0, 0.1), 1, 2, 3), pose((0.8, 0.3, -0.2), 2, 0, 1)
    put(root / "calibration/calib_cam_to_pose.txt", "image_00: " + yard.pose_lines([imu_from_cam]))
    put(root / "calibration/calib_cam_to_velo.txt", yard.pose_lines([lidar_from_cam]))
    imu = POSES @ lidar_from_cam @ invert(imu_from_cam)
    lines = "".join(f"{n} {yard.pose_lines([imu[n]])}" for n in (0, 1, 2, 4, 5))
    put(root / "data_poses" / DRIVE_360 / "poses.txt", lines)
    matrix = tags(data=" ".join(map(str, (PARKED @ np.diag([4, 2, 1.5, 1])).ravel())))
    span = tags(instanceId=7, start_frame=1, end_frame=99, timestamp=-1, transform=matrix)
    boxes = tags(a=tags(semanticId=13) + span, building=tags(semanticId=11) + span, other="")
    put(root / f"data_3d_bboxes/train/{DRIVE_360}.xml", tags(opencv_storage=boxes))
    world_m = SCANS[3].world_m
    header = f"ply\nformat ascii 1.0\nelement vertex {len(world_m)}\n"
    header += "".join(f"property float {name}\n" for name in (*"xyz", "semantic")) + "end_header\n"
    rows = "".join(f"{x} {y} {z} {7 if z < 1e-6 else 11}\n" for x, y, z in world_m)
    put(root / f"data_3d_semantics/train/{DRIVE_360}/static/{3:010d}_{4:010d}.ply", header + rows)
    return drive


def save_component(root, component, prefix, rows):
    rows = [
        {k if k.startswith("key.") else f"[{prefix}].{k}": v for k, v in row.items()}
        for row in rows
    ]
    (root / "training" / component).mkdir(parents=True)
    file = root / "training" / component / "123_45.parquet"
    parquet.write_table(pyarrow.Table.from_pylist(rows), file, row_group_size=5)
    return file


def write_waymo(root, size_m=(4.0, 2.0, 1.5), at=PARKED, classes=(18, 14)):
    save = partial(save_component, root)

    def key(number, laser=1):
        return {"key.frame_timestamp_micros": 15 * 10**14 + number * 10**5, "key.laser_name": laser}

    def image(number, *channels, laser=1):
        values = np.stack(channels, -1).reshape(90, 64, -1).transpose(1, 0, 2)[::-1]
        parts = {"values": values.ravel().tolist(), "shape": list(values.shape)}
        return key(number, laser) | {f"range_image_return1.{k}": v for k, v in parts.items()}

    lidar_from_ego = pose((-1.4, 0, -1.8))
    ego, ranges, pixel_poses = POSES @ lidar_from_ego, [], []
    for number, truth in enumerate(SCANS):
        range_m, zero = np.linalg.norm(truth.fired_m, axis=1), 0 * truth.intensity
        ranges += [image(number, zero + 1, zero, zero, zero, laser=2)]
        ranges += [image(number, range_m, np.arctanh(truth.intensity), zero, zero)]
        moving = yard.world_from_lidar(TIMES_S[number] + truth.offset_s) @ lidar_from_ego
        pixel_poses += [image(number, zero, zero, yaw_of(moving), *moving[:, :3, 3].T)]
    save("lidar", "LiDARComponent", ranges)
    save("lidar_pose", "LiDARPoseComponent", pixel_poses)
    kind = np.where(SCANS[3].world_m[:, 2] < 1e-6, *classes)
    save("lidar_segmentation", "LiDARSegmentationLabelComponent", [image(3, 0 * kind - 1, kind)])
    calibration = {
        "key.laser_name": 1,
        "extrinsic.transform": (invert(lidar_from_ego) @ pose(yaw_rad=2.6)).ravel().tolist(),
        "beam_inclination.values": np.radians(ELEVATIONS_DEG).tolist(),
    }
    save("lidar_calibration", "LiDARCalibrationComponent", [calibration])
    rows = [key(n) | {"world_from_vehicle.transform": ego[n].ravel().tolist()} for n in range(6)]
    save("vehicle_pose", "VehiclePoseComponent", rows[::-1])
    rows = [
        key(n)
        | {"key.laser_object_id": "a", "type": 1, "box.heading": float(yaw_of(box))}
        | {f"box.center.{axis}": box[row, 3] for row, axis in enumerate("xyz")}
        | {f"box.size.{axis}": side_m for axis, side_m in zip("xyz", size_m, strict=True)}
        for n, box in enumerate(invert(ego[1:]) @ at, start=1)
    ]
    save("lidar_box", "LiDARBoxComponent", rows)
    return root / "training/lidar/123_45.parquet"


WRITERS = {"kitti_raw": write_raw, "kitti360": write_360, "waymo": write_waymo}


@pytest.mark.parametrize("format", WRITERS)
def test_scans_poses_and_boxes_meet_in_one_world(tmp_path, format):
    scene = WRITERS[format](tmp_path)
    assert {Dataset.open(path).format for path in (tmp_path, scene.parent, scene)} == {format}
    log = simgen.open_log(tmp_path)
    np.testing.assert_allclose([frame.time_s for frame in log.frames], TIMES_S, atol=1e-5)
    frame, truth = log.frames[3], SCANS[3]
    true_from_world = POSES[0] @ invert(log.frames[0].world_from_lidar)
    np.testing.assert_allclose(true_from_world @ log.trajectory().poses, POSES, atol=2e-3)

    scan = frame.scan()
    ours = np.lexsort((scan.offset_s, scan.ring))
    true = np.lexsort((truth.offset_s, truth.ring))
    np.testing.assert_array_equal(scan.ring[ours], truth.ring[true])
    np.testing.assert_allclose(scan.points_m[ours], truth.deskewed_m[true], atol=0.03)
    np.testing.assert_allclose(scan.intensity[ours], truth.intensity[true], atol=1e-5)
    assert not log.frames[0].labelled
    if format != "kitti_raw":
        assert (scan.label[ours] == np.where(truth.world_m[true, 2] < 1e-6, 40, 50)).mean() > 0.99

    (box,) = frame.boxes
    assert (box.label, box.moving) == (10, False)
    assert len(log.frames[0].boxes) == (format == "kitti360")  # whose static boxes go by distance
    np.testing.assert_allclose(box.size_m, [4, 2, 1.5])
    np.testing.assert_allclose(true_from_world @ box.world_from_box, PARKED, atol=0.02)


@pytest.mark.parametrize(
    ("format", "pattern"),
    [
        *(("kitti_raw", name) for name in ("calib_imu*", "timestamps.txt", "*3.txt", "*.xml")),
        *(("kitti360", name) for name in ("poses.txt", "*to_velo.txt", "*to_pose.txt", "*.xml")),
        *(("waymo", f"{name}/*") for name in ("lidar", "vehicle_pose", "lidar_calibration")),
    ],
)
def test_a_truncated_file_is_named(tmp_path, format, pattern):
    WRITERS[format](tmp_path)
    file = min(tmp_path.rglob(pattern))
    file.write_bytes(file.read_bytes()[:40])
    with pytest.raises(SimgenError, match=file.name):
        select(SourceSpec(path=tmp_path))


def encoded(pixels, format):
    Image.fromarray(pixels).save(stream := io.BytesIO(), format, quality=100)
    return stream.getvalue()


def test_kitti360_cameras_follow_the_chain_of_its_scripts(tmp_path):
    write_360(tmp_path)
    imu_from_cam, rectifying = pose((1.5, 0.6, 0.1), 1.1, 2, 3), pose((0, 0, 0), 0.02, -0.01, 0.03)
    with (tmp_path / "calibration/calib_cam_to_pose.txt").open("a") as file:
        file.write("image_01: " + yard.pose_lines([imu_from_cam]))
    put(
        tmp_path / "calibration/perspective.txt",
        "calib_time: 08-Apr\nS_rect_01: 4.0e+01 2.0e+01\n"
        "P_rect_01: 30 0 19 -18 0 31 9 0 0 0 1 0\n"
        f"R_rect_01: {' '.join(map(str, rectifying[:3, :3].ravel()))}\n",
    )
    folder = tmp_path / "data_2d_raw" / DRIVE_360 / "image_01/data_rect"
    put(folder / "0000000002.png", encoded(np.full((20, 40), 77, "u1"), "PNG"))
    log = simgen.open_log(tmp_path)
    (camera,), (shot,) = log.rig.cameras, log.frames[2].shots
    imu = np.loadtxt(tmp_path / "data_poses" / DRIVE_360 / "poses.txt")[2, 1:].reshape(3, 4)
    world_m = imu @ imu_from_cam @ invert(rectifying) @ (1, -2, 10, 1)
    pixel = camera.project(transform(invert(shot.world_from_camera), world_m))
    np.testing.assert_allclose(pixel, (19 + 3, 9 - 6.2), atol=1e-4)
    assert camera.name == "image_01" and (shot.load().colour == (77, 77, 77)).all()
    with pytest.raises(SimgenError, match=r"0000000003\.png"):
        log.frames[3].shots[0].load()


def test_waymo_images_lose_their_distortion_and_keep_their_own_pose(tmp_path, caplog):
    write_waymo(tmp_path)
    lens = {"f_u": 200.0, "f_v": 210.0, "c_u": 160.0, "c_v": 100.0}
    lens |= {"k1": 0.05, "k2": -0.3, "p1": 0.02, "p2": -0.03, "k3": 0.1}
    mount, ego = pose((1.5, 0.1, 2.1), 0.8), pose((100, 50, 3), 0.4)
    u, v = 0.6, -0.3  # of a point that is 10 m ahead, 6 m to the right and 3 m up
    r2 = u * u + v * v
    radial = 1 + 0.05 * r2 - 0.3 * r2**2 + 0.1 * r2**3
    column = 160 + 200 * (u * radial + 2 * 0.02 * u * v - 0.03 * (r2 + 2 * u * u))
    row = 100 + 210 * (v * radial - 2 * 0.03 * u * v + 0.02 * (r2 + 2 * v * v))
    down, across = np.mgrid[:200, :320]
    spot = (255 * np.exp(-((down - row) ** 2 + (across - column) ** 2) / 8)).astype("u1")
    images = [
        {"key.frame_timestamp_micros": 15 * 10**14 + n * 10**5, "key.camera_name": 2}
        | {"image": encoded(spot, "JPEG")[: 99 if n == 4 else None]}
        | {"pose.transform": ego.ravel().tolist(), "pose_timestamp": 15e8 + n / 10 + 0.03}
        for n in range(6)
    ]
    save_component(tmp_path, "camera_image", "CameraImageComponent", images)
    assert not simgen.open_log(tmp_path).rig.cameras and "camera_calibration" in caplog.text

    calibration = {"key.camera_name": 2, "width": 320, "height": 200}
    calibration |= {f"intrinsic.{key}": value for key, value in lens.items()}
    calibration |= {"extrinsic.transform": mount.ravel().tolist()}
    save_component(tmp_path, "camera_calibration", "CameraCalibrationComponent", [calibration])
    log = simgen.open_log(tmp_path)
    (camera,), (shot,) = log.rig.cameras, log.frames[5].shots
    assert (camera.name, shot.time_s) == ("FRONT_LEFT", pytest.approx(0.48, abs=1e-5))
    np.testing.assert_allclose(shot.world_from_camera, ego @ mount)
    brightest = np.unravel_index(shot.load().colour[..., 0].argmax(), (200, 320))
    assert brightest[::-1] == tuple(camera.project(np.array([10.0, -6, 3]))) == (280, 37)
    with pytest.raises(SimgenError, match=r"123_45\.parquet, FRONT_LEFT at 1500000000400000"):
        log.frames[4].shots[0].load()


def test_waymo_decoding_follows_the_beams_and_the_pixel_poses(tmp_path):
    write_waymo(tmp_path)
    seen = [simgen.open_log(tmp_path).frames[0].decoding]
    file = next(tmp_path.rglob("lidar_calibration/*"))
    (row,) = parquet.read_table(file).to_pylist()
    row["[LiDARCalibrationComponent].beam_inclination.values"][0] -= 0.001
    parquet.write_table(pyarrow.Table.from_pylist([row]), file)
    seen.append(simgen.open_log(tmp_path).frames[0].decoding)
    next(tmp_path.rglob("lidar_pose/*")).unlink()
    assert len({*seen, simgen.open_log(tmp_path).frames[0].decoding}) == 3


def on_a_wall():
    """A box's pose, at the nearest point of scan 3 that is well above the ground."""
    raised_m = SCANS[3].world_m[SCANS[3].world_m[:, 2] > 1]
    return pose(raised_m[np.linalg.norm(raised_m - POSES[3, :3, 3], axis=1).argmin()])


@pytest.mark.parametrize(
    ("size_m", "waymo_class", "by_points", "by_size"),
    [
        ((12.0, 2.9, 3.2), 3, "bus", "truck"),
        ((5.5, 2.2, 2.0), 2, "truck", "car"),
        ((7.0, 2.2, 2.0), 4, "other-vehicle", "truck"),
        ((2.2, 0.9, 1.7), 5, "motorcyclist", "motorcycle"),
        ((2.2, 0.9, 1.7), 14, "motorcycle", "motorcycle"),
        ((2.7, 1.6, 1.5), 14, "car", "car"),
    ],
)
def test_waymo_vehicles_take_the_class_of_their_points(
    tmp_path, size_m, waymo_class, by_points, by_size
):
    write_waymo(tmp_path, size_m, on_a_wall(), classes=(18, waymo_class))

    def classes(log):
        return {log.taxonomy.by_id[box.label].name for f in log.frames for box in f.boxes}

    assert classes(simgen.open_log(tmp_path)) == {by_points}
    for keys in ({"holdout": [3]}, {"labelled": 0}):  # the only labels must not be read
        assert classes(select(SourceSpec(path=tmp_path, **keys))[0].log) == {by_size}


def test_waymo_markings_are_road(tmp_path):
    write_waymo(tmp_path, classes=(20, 14))
    log = simgen.open_log(tmp_path)
    assert set(map(log.taxonomy.kind_of, log.frames[3].scan().label)) == {"road", "manmade"}


def test_a_drive_goes_by_its_number_and_needs_no_held_out_scan(tmp_path):
    (write_raw(tmp_path) / "velodyne_points/data/0000000005.bin").unlink()
    (selection,) = select(SourceSpec(path=tmp_path, scenes=[5], holdout=[5]))
    assert [frame.number for frame in selection.visited("holdout")] == [5]


@pytest.fixture(scope="module")
def drives(tmp_path_factory):
    roots = [tmp_path_factory.mktemp(name) for name in ("raw", "360")]
    write_raw(roots[0]), write_360(roots[1])
    return [(root, f) for root in roots for f in sorted(root.rglob("*.[tx][xm][tl]"))]


@given(st.integers(0, 99), st.integers(0, 900), st.integers(0, 9), st.text("0e-.n <\n", max_size=3))
def test_damaged_text_never_raises_anything_but_our_error(drives, which, at, cut, junk):
    root, file = drives[which % len(drives)]
    text = file.read_text()
    at %= len(text)
    file.write_text(text[:at] + junk + text[at + cut :])
    try:
        with contextlib.suppress(SimgenError):
            simgen.open_log(root)
    finally:
        file.write_text(text)


def test_a_dropped_frame_keeps_its_line(tmp_path):
    put(tmp_path / "timestamps.txt", timestamp_lines([0]) + "\n" + timestamp_lines([0.2]))
    assert np.diff(read_timestamps_s(tmp_path / "timestamps.txt", 3)) == pytest.approx(
        0.1, abs=1e-5
    )
