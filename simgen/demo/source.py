"""The synthetic street as a source, read like any real log."""

from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np

from simgen.arrays import Floats
from simgen.demo.bends import bends, is_bends
from simgen.demo.scene import EGO_FROM_LIDAR, SyntheticScene
from simgen.errors import SimgenError, suggestion
from simgen.log.camera import Camera, Picture, Shot
from simgen.log.log import Frame, Log, Rig, Scan
from simgen.log.poses import invert, pose
from simgen.log.taxonomy import NUSCENES
from simgen.sensors.lidar import Lidar
from simgen.sensors.presets import PRESETS

_SEEDS = {"street-0": 0, "street-1": 1}
_FRAMES = 30
_FRAME_S = 0.5
_LONGEST_HALF_M = 7.0  # an object whose centre is this far out of range has no points


def _roof_mask(lidar: Lidar) -> Floats:
    """The rays that come down on the ego's roof, 36 cm under the sensor."""
    down_rad = np.maximum(-lidar.elevation_rad, 1e-6)
    out_m = 0.36 / np.tan(down_rad)[:, None]
    x_m, y_m = out_m * np.cos(lidar.azimuth_rad), out_m * np.sin(lidar.azimuth_rad)
    return np.asarray((x_m > -1.4) & (x_m < 0.55) & (np.abs(y_m) < 0.58), np.float32)


LIDAR = replace(PRESETS["hdl32e"], ego_mask=_roof_mask(PRESETS["hdl32e"]))
CAMERAS = tuple(  # each sees 100 degrees, so that neighbours overlap
    Camera(name, pose(place_m, np.radians(yaw_deg)), (168.0, 168.0), (199.5, 112.0), (400, 225))
    for name, place_m, yaw_deg in (
        ("front", (1.5, 0.0, 1.6), 0),
        ("left", (0.9, 0.5, 1.6), 90),
        ("back", (0.1, 0.0, 1.6), 180),
        ("right", (0.9, -0.5, 1.6), -90),
    )
)


class DemoSource:
    def __init__(self, path: Path) -> None:
        self._path = path

    @staticmethod
    def recognises(path: Path) -> bool:
        return path == Path("demo")

    def scenes(self) -> list[str]:
        return list(_SEEDS)

    def training_scenes(self) -> list[str]:
        return self.scenes()[:1]

    def read(self, scene: str) -> Log:
        if scene not in _SEEDS and not is_bends(scene):
            raise SimgenError(f"{self._path}: has no scene '{scene}'. {suggestion(scene, _SEEDS)}")
        frames = round(scene_of(scene).ego.times_s[-1] / _FRAME_S)
        return Log(
            name=scene,
            frames=tuple(_frame(scene, number) for number in range(frames)),
            rig=Rig(EGO_FROM_LIDAR, LIDAR.timing, *LIDAR.shape, CAMERAS),
            taxonomy=NUSCENES,
            description="A synthetic street",
            synthetic=True,
        )

    def check(self, frame: Frame, labels: bool) -> None:
        """There are no files that could be wrong."""


@cache
def scene_of(scene: str) -> SyntheticScene:
    """The truth behind a scene."""
    return bends(scene) if is_bends(scene) else SyntheticScene(_SEEDS[scene], _FRAMES * _FRAME_S)


def _frame(scene: str, number: int) -> Frame:
    synthetic, time_s = scene_of(scene), number * _FRAME_S
    world_from_lidar = synthetic.lidar_path.at(time_s)
    boxes = tuple(
        box
        for box in synthetic.boxes(time_s)
        if np.linalg.norm(box.world_from_box[:3, 3] - world_from_lidar[:3, 3])
        < LIDAR.max_range_m + _LONGEST_HALF_M
    )
    load = partial(_scan, scene, number)
    shots = tuple(_shot(scene, camera, world_from_lidar, time_s) for camera in CAMERAS)
    return Frame(number, time_s, world_from_lidar, load, labelled=True, boxes=boxes, shots=shots)


def _shot(scene: str, camera: Camera, world_from_lidar: Floats, time_s: float) -> Shot:
    world_from_camera = world_from_lidar @ invert(EGO_FROM_LIDAR) @ camera.ego_from_camera
    load = partial(_picture, scene, camera, world_from_camera, time_s)
    return Shot(camera.name, time_s, world_from_camera, load)


def _picture(scene: str, camera: Camera, world_from_camera: Floats, time_s: float) -> Picture:
    return scene_of(scene).picture(camera, world_from_camera, time_s)


def _scan(scene: str, number: int, labels: bool) -> Scan:
    synthetic = scene_of(scene)
    rng = np.random.default_rng([synthetic.seed, 2, number])
    scan = synthetic.scan(LIDAR, synthetic.lidar_path, number * _FRAME_S, rng)
    return scan if labels else replace(scan, label=None, instance=None)
