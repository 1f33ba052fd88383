"""Images through both writers, checked against the official projections and our readers."""

import json
import pickle
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from nuscenes import NuScenes
from PIL import Image
from PIL.PngImagePlugin import PngInfo
from shell import UNCHECKED

import simgen
from simgen.benchmarks.perception.infos import export
from simgen.converters.nuscenes.cameras import channels_of
from simgen.errors import RunError, SimgenError
from simgen.log.camera import Camera, ImageBox, Picture, Shot
from simgen.log.poses import invert, pose, transform

formats = pytest.mark.parametrize("format", ["nuscenes", "semantickitti"])

FRONT = Camera("front", pose((1.5, 0, 1.6), 0.02, 0.03), (50.0, 52.0), (31.0, 19.5), (64, 40))
REAR = Camera("../rear", pose((0, 0.2, 1.4), 3.0, 0, 0.1), (30.0, 30.0), (23.5, 15.5), (48, 32))
STEREO = replace(FRONT, name="stereo", ego_from_camera=FRONT.ego_from_camera @ pose((0, -0.5, 0)))


def picture_of(camera):
    """Sky over a road, the moving car, and a car that has no 3D box."""
    width, height = camera.size_px
    row, column = np.mgrid[:height, :width]
    label, instance = np.where(row < 8, 0, 24).astype("u2"), np.zeros((height, width), "u2")
    label[10:20, 5:25], instance[10:20, 5:15], instance[10:20, 15:25] = 17, 1, 700
    return Picture(
        np.dstack([4 * column, 6 * row, 0 * row + 90]).astype("u1"),
        np.where(row < 8, np.inf, 0.37 * column + row).astype("f4"),
        label,
        instance,
        (ImageBox("driving", 17, 5, 10, 14, 19, 100), ImageBox("far", 17, 15, 10, 24, 19, 100)),
    )


@pytest.fixture(scope="module")
def camera_log(make_log):
    def camera_log(cameras=(FRONT, REAR, STEREO), early_s=0.0):
        def shot(frame, camera):
            ego = frame.world_from_lidar @ invert(log.rig.ego_from_lidar)
            placed = ego @ pose((-8 * early_s, 0, 0)) @ camera.ego_from_camera
            return Shot(camera.name, frame.time_s - early_s, placed, partial(picture_of, camera))

        log = make_log()
        frames = (replace(f, shots=tuple(shot(f, c) for c in cameras)) for f in log.frames)
        return replace(log, rig=replace(log.rig, cameras=cameras), frames=tuple(frames))

    return camera_log


def with_load(log, number, load):
    """The log with another loader for one frame's first shot."""
    frames = list(log.frames)
    first, *others = frames[number].shots
    frames[number] = replace(frames[number], shots=(replace(first, load=load), *others))
    return replace(log, frames=tuple(frames))


def pixels_of(frame, camera, shot, points_m):
    lidar_m = transform(invert(shot.world_from_camera) @ frame.world_from_lidar, points_m)
    return camera.project(lidar_m)


def kitti_calibration(file):
    lines = (line.split(":") for line in file.read_text().splitlines())
    return {key: np.array(text.split(), float).reshape(3, 4) for key, text in lines}


def projected(projection, points_m):
    scaled = np.c_[points_m, np.ones(len(points_m))] @ projection.T
    return scaled[:, :2] / np.where(scaled[:, 2:] > 0, scaled[:, 2:], np.nan)


def devkit_pixels(nusc, sample, channel):
    data = nusc.get("sample", sample)["data"]
    pixels, _, image = nusc.explorer.map_pointcloud_to_image(data["LIDAR_TOP"], data[channel])
    image.close()
    return pixels[:2].T


def assert_among(pixels, ours, within_px):
    ours = ours[np.isfinite(ours).all(axis=1)]
    assert len(pixels) > 100
    assert np.abs(pixels[::7, None] - ours).max(axis=2).min(axis=1).max() < within_px


@pytest.mark.parametrize(
    "route", ["nuscenes", "semantickitti", "nuscenes semantickitti nuscenes"], ids=str
)
def test_cameras_and_all_parts_of_a_picture_come_back(camera_log, through, route):
    log = camera_log(early_s=0.03)
    back = through(log, *route.split())
    for new, old in zip(back.rig.cameras, log.rig.cameras, strict=True):
        assert (new.name, new.size_px) == (old.name, old.size_px)
        np.testing.assert_allclose(new.intrinsics, old.intrinsics)
        np.testing.assert_allclose(new.ego_from_camera, old.ego_from_camera, atol=1e-9)
    frame = back.frames[1]
    for new, old in zip(frame.shots, log.frames[1].shots, strict=True):
        assert (new.camera, new.time_s) == (old.camera, pytest.approx(0.47))
        np.testing.assert_allclose(new.world_from_camera, old.world_from_camera, atol=1e-6)
        got, made = new.load(), old.load()
        assert np.abs(got.colour - made.colour.astype(int)).max() <= (4 if "nu" in route else 0)
        np.testing.assert_allclose(got.depth_m, made.depth_m, atol=1 / 512)
        assert (got.instance == made.instance).all()
        sky, road, driving, far = got.label[[0, 30, 12, 12], [0, 0, 6, 16]]
        expected = (0, 40, 252, 10) if route == "semantickitti" else (0, 24, 17, 17)
        assert (sky, road, driving, far) == expected
        assert [replace(box, track="") for box in got.boxes] == [
            replace(box, track="", label=far) for box in made.boxes
        ]
    tracks = [box.track for box in got.boxes]
    if route == "semantickitti":
        assert tracks == ["car-1", "car-700"]
    else:
        assert tracks[0] == next(box.track for box in frame.boxes if box.moving)


def test_an_object_that_gets_another_number_has_it_in_scans_images_and_boxes(camera_log, write):
    def renumbered(instance):
        return np.where(instance == 1, 5000, instance).astype("u2")

    log = camera_log((FRONT,))
    frame, scan, picture = log.frames[0], log.frames[0].scan(), picture_of(FRONT)
    scan = replace(scan, instance=renumbered(scan.instance))
    picture = replace(picture, instance=renumbered(picture.instance))
    boxes = tuple(replace(box, instance=int(renumbered(box.instance))) for box in frame.boxes)
    log = replace(log, frames=(replace(frame, load=lambda labels: scan, boxes=boxes),))
    root = write("nuscenes", with_load(log, 0, lambda: picture))
    frame = simgen.open_log(root).frames[0]
    number = frame.boxes[0].instance
    assert number < 1000 and (frame.scan().instance == number).sum() == (scan.instance > 999).sum()
    assert frame.shots[0].load().instance[12, 6] == number
    content = json.loads(next(root.glob("boxes_2d/CAM_FRONT/*.json")).read_text())
    assert [box["instance"] for box in content["boxes"]] == [number, 700]


def test_the_devkit_projects_points_and_boxes_to_our_pixels(camera_log, write):
    log = camera_log(early_s=0.03)
    nusc = NuScenes("v1.0-mini", str(write("nuscenes", log)), verbose=False)
    frame, sample = log.frames[1], nusc.sample[1]
    assert len(sample["data"]) == 9  # the LiDAR, six usual channels and two others
    for at, channel in enumerate(("CAM_FRONT", "CAM_REAR")):
        ours = pixels_of(frame, log.rig.cameras[at], frame.shots[at], frame.scan().points_m)
        assert_among(devkit_pixels(nusc, sample["token"], channel), ours, 0.01)
    _, (box, *_), intrinsics = nusc.get_sample_data(sample["data"]["CAM_FRONT"])
    car_m = (invert(frame.shots[0].world_from_camera) @ frame.boxes[0].world_from_box)[:3, 3]
    np.testing.assert_allclose((intrinsics @ box.center / box.center[2])[:2], FRONT.project(car_m))


def test_calib_txt_projects_points_to_our_pixels(camera_log, write):
    log = camera_log()
    folder = write("semantickitti", log) / "sequences/00"
    lines = kitti_calibration(folder / "calib.txt")
    assert list(lines) == ["P0", "P1", "P2", "P3", "Tr", "P4"]
    np.testing.assert_allclose(lines["P3"] - lines["P2"], [[0, 0, 0, -25], [0] * 4, [0] * 4])
    frame, points_m = log.frames[1], log.frames[1].scan().points_m.astype(float)
    for number, camera, shot in zip((2, 4, 3), log.rig.cameras, frame.shots, strict=True):
        theirs = projected(lines[f"P{number}"] @ np.r_[lines["Tr"], [[0, 0, 0, 1]]], points_m)
        np.testing.assert_allclose(theirs, pixels_of(frame, camera, shot, points_m), 1e-5, 1e-5)
        with Image.open(folder / f"image_{number}/000001.png") as image:
            assert image.size == camera.size_px
    with Image.open(folder / "depth/image_2/000001.png") as image:
        assert (image.getpixel((0, 0)), image.getpixel((0, 10))) == (0, 2560)


def test_without_the_sidecar_the_stereo_pair_is_read_as_kittis(camera_log, write, caplog):
    log = camera_log()
    folder = write("semantickitti", log) / "sequences/00"
    (folder / "simgen_sidecar.json").unlink()
    (folder / "image_2/000000.png").write_text("no image")
    (folder / "image_3/000002.png").unlink()
    back, points_m = simgen.open_log(folder), np.array([[9.0, 1, -1], [20, -3, 1]])
    assert [camera.name for camera in back.rig.cameras] == ["image_2", "image_3"]
    old, new = log.frames[2], back.frames[2]
    for at, camera in enumerate(back.rig.cameras):
        expected = pixels_of(old, log.rig.cameras[2 * at], old.shots[2 * at], points_m)
        np.testing.assert_allclose(pixels_of(new, camera, new.shots[at], points_m), expected)
    with pytest.raises(SimgenError, match=r"image_3/000002\.png"):
        new.shots[1].load()

    calib = folder / "calib.txt"
    calib.write_text(calib.read_text().replace("P3", "Q3"))
    assert len(simgen.open_log(folder).rig.cameras) == 1 and "has no 'P3:'" in caplog.text


@formats
def test_each_scan_and_then_its_shots_are_loaded_once(camera_log, write, format):
    log, loads = camera_log((FRONT, REAR)), []

    def noted(name, load):
        return lambda *arguments: (loads.append(name), load(*arguments))[1]

    frames = (
        replace(
            frame,
            load=noted(frame.number, frame.load),
            shots=tuple(replace(s, load=noted(s.camera, s.load)) for s in frame.shots),
        )
        for frame in log.frames
    )
    write(format, replace(log, frames=tuple(frames)))
    assert loads == [name for number in range(3) for name in (number, "front", "../rear")]


@formats
def test_convert_carries_images_and_skips_those_it_cannot_read(camera_log, write, cli, format):
    source = write(format, camera_log())
    frames = simgen.open_log(source).frames
    missing, damaged = frames[1].shots[0].file, frames[1].shots[1].file
    missing.unlink()
    damaged.write_bytes(damaged.read_bytes()[:90])
    said = cli("convert", source, "--to", format, "--out", "out", *UNCHECKED)
    assert said.status == 0
    assert all(file.name in "".join(said.err.split()) for file in (missing, damaged))
    back = simgen.open_log("out").frames
    assert [len(frame.shots) for frame in back] == [3, 1, 3]
    assert back[2].shots[0].file.read_bytes() == frames[2].shots[0].file.read_bytes()
    if format == "nuscenes":
        nusc = NuScenes("v1.0-mini", "out", verbose=False)
        first, second, third = (sample["data"] for sample in nusc.sample)
        assert nusc.get("sample_data", first["CAM_REAR"])["next"] == third["CAM_REAR"]
        assert "blank" in nusc.get("sample_data", second["CAM_FRONT"])["filename"]


@formats
def test_mmdet3d_infos_project_a_scan_file_into_each_image(camera_log, tmp_path, format):
    log = camera_log(early_s=0.03)
    root = simgen.write_log(log, tmp_path / "dataset", format)
    info = pickle.loads(export(root, tmp_path / "infos").read_bytes())["data_list"][1]
    keys = ("CAM2", "CAM4", "CAM3")
    if format == "nuscenes":
        keys = ("CAM_FRONT", "CAM_REAR", "CAM_STEREO")
    assert tuple(info["images"]) == keys
    scan_file = next(root.rglob(info["lidar_points"]["lidar_path"]))
    points_m = np.fromfile(scan_file, "f4").reshape(-1, info["lidar_points"]["num_pts_feats"])[
        :, :3
    ]
    image, frame = info["images"][keys[1]], log.frames[1]
    assert (
        (root / f"samples/{keys[1]}" if format == "nuscenes" else root)
        .joinpath(image["img_path"])
        .exists()
    )
    pixels = projected(image["cam2img"] @ np.array(image["lidar2cam"])[:3], points_m)
    inside = (np.abs(pixels - 20) < 20).all(axis=1) & (np.linalg.norm(points_m, axis=1) > 2)
    ours = pixels_of(frame, REAR, frame.shots[1], frame.scan().points_m)
    assert_among(pixels[inside], ours, 0.01)


def test_inspect_lists_the_cameras(camera_log, write, cli):
    root = write("nuscenes", camera_log())
    next(root.glob("samples/CAM_REAR/*")).unlink()
    rear = json.loads(cli("inspect", root, "--json").out)["scenes"][0]["cameras"][1]
    assert (rear["name"], rear["images"], rear["size_px"]) == ("../rear", 2, [48, 32])
    assert (rear["fov_deg"], rear["yaw_deg"], rear["position_m"]) == (77.3, 171.9, [0, 0.2, 1.4])
    assert "camera ../rear: 2 images of 48 x 32" in cli("inspect", root).out


def test_an_edited_picture_is_not_replaced_by_its_original_file(camera_log, through):
    log = through(camera_log((FRONT,)), "semantickitti")
    black = Picture(np.zeros((40, 64, 3), "u1"))
    back = through(with_load(log, 0, lambda: black), "semantickitti")
    assert not back.frames[0].shots[0].load().colour.any()


def test_a_failure_of_the_run_is_not_taken_for_a_bad_image(camera_log, write):
    def load():
        raise RunError("the disk is full")

    with pytest.raises(RunError):
        write("semantickitti", with_load(camera_log(), 1, load))


def test_channels_are_distinct_and_safe():
    names = ["front", "CAM_FRONT", "image_02", "../../x", "/", "LIDAR_TOP", "Back left", "前"]
    assert list(channels_of([replace(FRONT, name=name) for name in names]).values()) == [
        *("CAM_FRONT_2", "CAM_FRONT", "CAM_FRONT_3", "CAM_X", "CAM_UNNAMED"),
        *("CAM_LIDAR_TOP", "CAM_BACK_LEFT", "CAM_UNNAMED_2"),
    ]


def test_parts_that_are_newer_or_damaged_are_named(camera_log, write):
    folder = write("semantickitti", camera_log((FRONT,))) / "sequences/00"
    text_chunks = PngInfo()
    text_chunks.add_text("simgen_format", "2")
    Image.new("I;16", FRONT.size_px).save(folder / "depth/image_2/000000.png", pnginfo=text_chunks)
    (folder / "boxes_2d/image_2/000001.json").write_text('{"format": 1, "boxes": [{}]}')
    Image.new("RGB", (9, 9)).save(folder / "image_2/000002.png")
    messages = r"0\.png: has format 2", r"1\.json: is damaged", r"2\.png: has 9 x 9"
    for frame, message in zip(simgen.open_log(folder).frames, messages, strict=True):
        with pytest.raises(SimgenError, match=message):
            frame.shots[0].load()


def test_real_nuscenes_agrees_with_the_devkit(sample_data):
    log = simgen.open_log(sample_data / "nuscenes", "scene-0061")
    nusc = NuScenes("v1.0-mini", str(sample_data / "nuscenes"), verbose=False)
    (camera,), frame = log.rig.cameras, log.frames[0]
    ours = pixels_of(frame, camera, frame.shots[0], frame.scan().points_m)
    scene = next(scene for scene in nusc.scene if scene["name"] == log.name)
    assert_among(devkit_pixels(nusc, scene["first_sample_token"], "CAM_FRONT"), ours, 0.2)
    assert frame.shots[0].load().colour.shape == (900, 1600, 3)


@pytest.mark.parametrize("dataset", ["kitti_raw", "semantickitti"])
def test_real_kitti_agrees_with_its_chain_of_matrices(sample_data, dataset):
    def matrix(file, *keys):
        lines = dict(line.split(":", 1) for line in file.read_text().splitlines())
        top = np.hstack([np.array(lines[key].split(), float).reshape(3, -1) for key in keys])
        return np.block([[top, np.zeros((3, 4 - top.shape[1]))], [np.eye(4)[3]]])

    if dataset == "kitti_raw":
        log, date = simgen.open_log(sample_data / dataset), sample_data / "kitti_raw/2011_09_26"
        file = date / "calib_cam_to_cam.txt"
        chain = matrix(file, "P_rect_02") @ matrix(file, "R_rect_00")
        chain = chain @ matrix(date / "calib_velo_to_cam.txt", "R", "T")
    else:
        log = simgen.open_log(sample_data / dataset, "00")
        file = sample_data / "semantickitti/sequences/00/calib.txt"
        chain = matrix(file, "P2") @ matrix(file, "Tr")
    camera, frame = log.rig.cameras[0], log.frames[3]
    points_m = np.array([[9.0, 1, -1], [20, -3, 1], [5, 0, -1.2]])
    ours = pixels_of(frame, camera, frame.shots[0], points_m)
    np.testing.assert_allclose(ours, projected(chain[:3], points_m), atol=0.01)
    assert frame.shots[0].load().colour.shape[1::-1] == camera.size_px
