"""mmdet3d's info files for a dataset that simgen wrote.

Its own converters assume the official frame counts and splits. These files list every frame that
is there, for training. They are pickles because mmdet3d wants that; simgen never reads them.
"""

import pickle
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from simgen.arrays import Floats
from simgen.errors import SimgenError
from simgen.log.camera import CAMERA_FROM_OPTICAL, Camera
from simgen.log.log import Frame
from simgen.log.poses import assemble, invert, yaw_of
from simgen.sources.dataset import Dataset
from simgen.storage.manifest import latest_run, read_manifest
from simgen.storage.output import check_output, default_folder, holds_dataset, staged

Info = dict[str, Any]
_CATEGORIES = (  # in the order of mmdet3d's NuScenesDataset
    *("car", "truck", "trailer", "bus", "construction_vehicle"),
    *("bicycle", "motorcycle", "pedestrian", "traffic_cone", "barrier"),
)


def export(dataset: Path | None, out: Path | None) -> Path:
    """`simgen infos`. Returns the file that it wrote."""
    dataset = dataset or latest_run()
    folder = (out or default_folder(f"{dataset.resolve().name}-infos")).absolute()
    check_folder(folder, [dataset])
    with staged(folder, [dataset], force=False) as root:
        name = write_infos(dataset, root)
    return folder / name


def check_folder(folder: Path, sources: Sequence[Path]) -> None:
    """Earlier results may be replaced, but never a dataset."""
    check_output(folder, sources, force=True)
    if holds_dataset(folder):
        raise SimgenError(f"{folder}: holds a dataset. Choose another folder with --out.")


def write_infos(dataset: Path, folder: Path) -> str:
    """Returns the file's name."""
    format = read_manifest(dataset)["dataset_format"]
    if format not in _LISTERS:
        raise SimgenError(
            f"{dataset}: mmdet3d cannot read {format}. Use `simgen convert --to nuscenes` first."
        )
    name = f"{format}_infos_train.pkl"
    with (folder / name).open("wb") as file:
        pickle.dump(_LISTERS[format](dataset), file, protocol=4)
    return name


def _semantickitti(root: Path) -> Info:
    source = Dataset.open(root, "semantickitti").source
    frames = [
        {
            "lidar_points": {"lidar_path": _within(frame.scan_file, root), "num_pts_feats": 4},
            "pts_semantic_mask_path": _within(frame.label_files[0], root),
            "sample_id": f"{log.name}{frame.number:06d}",
            "images": _kitti_images(frame, log.rig.cameras, root),
        }
        for log in map(source.read, source.scenes())
        for frame in log.frames
        if frame.scan_file and frame.labelled
    ]
    return {"metainfo": {"DATASET": "SemanticKITTI"}, "data_list": frames}


def _kitti_images(frame: Frame, cameras: Sequence[Camera], root: Path) -> Info:
    """`image_2` is `CAM2`, as in mmdet3d's KITTI infos."""
    intrinsics = {camera.name: camera.intrinsics for camera in cameras}
    return {
        shot.file.parent.name.replace("image_", "CAM"): _image(
            _within(shot.file, root),
            intrinsics[shot.camera],
            invert(shot.world_from_camera @ CAMERA_FROM_OPTICAL) @ frame.world_from_lidar,
        )
        for shot in frame.shots
        if shot.file and shot.file.is_file()
    }


def _image(path: str, intrinsics: Floats, optical_from_lidar: Floats) -> Info:
    return {
        "img_path": path,
        "cam2img": intrinsics.tolist(),
        "lidar2cam": optical_from_lidar.tolist(),
        "lidar2img": (assemble(intrinsics, np.zeros(3)) @ optical_from_lidar).tolist(),
    }


def _within(file: Path, root: Path) -> str:
    return file.relative_to(root).as_posix()


def _nuscenes(root: Path) -> Info:
    from nuscenes import NuScenes

    version = next(root.glob("v1.0-*/scene.json")).parent.name
    tables = NuScenes(version, str(root), verbose=False)
    categories = {name: index for index, name in enumerate(_CATEGORIES)}
    return {
        "metainfo": {"categories": categories, "dataset": "nuscenes", "version": version},
        "data_list": [_sample(tables, index, sample) for index, sample in enumerate(tables.sample)],
    }


def _sample(tables: Any, index: int, sample: Info) -> Info:
    data = tables.get("sample_data", sample["data"]["LIDAR_TOP"])
    mount = tables.get("calibrated_sensor", data["calibrated_sensor_token"])
    ego_from_lidar, world_from_ego = _poses([mount, tables.get("ego_pose", data["ego_pose_token"])])
    info = {
        "sample_idx": index,
        "token": sample["token"],
        "timestamp": sample["timestamp"] / 1e6,
        "ego2global": world_from_ego.tolist(),
        "lidar_points": {
            "lidar_path": Path(data["filename"]).name,
            "num_pts_feats": 5,
            "lidar2ego": ego_from_lidar.tolist(),
        },
        "images": dict(_nuscenes_images(tables, sample, world_from_ego @ ego_from_lidar)),
        "instances": list(_instances(tables, sample, invert(world_from_ego @ ego_from_lidar))),
    }
    labels = f"{data['token']}_lidarseg.bin"
    if Path(tables.dataroot, "lidarseg", tables.version, labels).exists():
        info["pts_semantic_mask_path"] = labels
    return info


def _nuscenes_images(
    tables: Any, sample: Info, world_from_lidar: Floats
) -> Iterator[tuple[str, Info]]:
    """By channel, without the blank stand-ins."""
    for channel, token in sample["data"].items():
        data = tables.get("sample_data", token)
        if data["sensor_modality"] != "camera" or "/blank__" in data["filename"]:
            continue
        mount = tables.get("calibrated_sensor", data["calibrated_sensor_token"])
        ego = tables.get("ego_pose", data["ego_pose_token"])
        ego_from_optical, world_from_ego = _poses([mount, ego])
        image = _image(
            Path(data["filename"]).name,
            np.array(mount["camera_intrinsic"]),
            invert(world_from_ego @ ego_from_optical) @ world_from_lidar,
        )
        own = {"sample_data_token": token, "timestamp": data["timestamp"] / 1e6}
        yield channel, image | own | {"cam2ego": ego_from_optical.tolist()}


def _instances(tables: Any, sample: Info, lidar_from_world: Floats) -> Iterator[Info]:
    from nuscenes.eval.detection.utils import category_to_detection_name

    if not (boxes := [tables.get("sample_annotation", token) for token in sample["anns"]]):
        return
    for box, lidar_from_box in zip(boxes, lidar_from_world @ _poses(boxes), strict=True):
        name = category_to_detection_name(box["category_name"])
        label = _CATEGORIES.index(name) if name else -1
        width_m, length_m, height_m = box["size"]
        yaw_rad = float(yaw_of(lidar_from_box))
        yield {
            "bbox_3d": [*lidar_from_box[:3, 3].tolist(), length_m, width_m, height_m, yaw_rad],
            "bbox_label": label,
            "bbox_label_3d": label,
            "bbox_3d_isvalid": box["num_lidar_pts"] > 0,
            "velocity": (lidar_from_world[:2, :3] @ tables.box_velocity(box["token"])).tolist(),
            "num_lidar_pts": box["num_lidar_pts"],
            "num_radar_pts": box["num_radar_pts"],
        }


def _poses(rows: list[Info]) -> Floats:
    rotations = Rotation.from_quat(np.roll([row["rotation"] for row in rows], -1, axis=1))
    return assemble(rotations.as_matrix(), np.array([row["translation"] for row in rows]))


_LISTERS = {"nuscenes": _nuscenes, "semantickitti": _semantickitti}
