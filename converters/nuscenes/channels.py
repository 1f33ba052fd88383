"""Each sensor's chain of sample_data rows in one scene, with their poses and calibrations."""

from collections import defaultdict
from typing import NamedTuple

from simgen.arrays import Floats
from simgen.log.camera import Camera

from .cameras import calibration_of
from .conventions import LIDAR, pose_fields
from .rows import Spool, links, token
from .tables import Row


class SampleData(NamedTuple):
    sample: str
    timestamp_us: int
    ego_values: Floats  # (7,), as `pose_values` orders them
    filename: str
    camera: Camera | None = None
    keyframe: bool = True


class Channels:
    """Buffers the rows until the scene ends, as a link must skip an image that is left out."""

    def __init__(self, scene: str, lidar_values: Floats) -> None:
        self._scene, self._lidar_values = scene, lidar_values
        self._chains: dict[str, list[SampleData]] = defaultdict(list)

    def add(self, channel: str, entry: SampleData) -> str:
        """Returns the row's token."""
        self._chains[channel].append(entry)
        return token(self._scene, channel, len(self._chains[channel]) - 1)

    def spool(self, spool: Spool) -> None:
        for channel, chain in self._chains.items():
            sensor, modality = token("sensor", channel), "lidar" if channel == LIDAR else "camera"
            spool.add("sensor", {"token": sensor, "channel": channel, "modality": modality})
            calibrations: dict[Camera | None, str] = {}  # a camera may share with a blank one
            tokens = [token(self._scene, channel, at) for at in range(len(chain))]
            for at, entry in enumerate(chain):
                if entry.camera not in calibrations:
                    own = token(self._scene, "calibration", channel, len(calibrations))
                    row = {"token": own, "sensor_token": sensor, **self._calibration(entry.camera)}
                    spool.add("calibrated_sensor", row)
                    calibrations[entry.camera] = own
                pose_row = {"token": tokens[at], "timestamp": entry.timestamp_us}
                spool.add("ego_pose", pose_row | pose_fields(entry.ego_values))
                spool.add("sample_data", _row(links(tokens, at), calibrations[entry.camera], entry))

    def _calibration(self, camera: Camera | None) -> Row:
        if camera is not None:
            return calibration_of(camera)
        return {**pose_fields(self._lidar_values), "camera_intrinsic": []}


def _row(linked: Row, calibration: str, entry: SampleData) -> Row:
    width, height = entry.camera.size_px if entry.camera else (0, 0)
    return {
        **linked,
        "sample_token": entry.sample,
        "ego_pose_token": linked["token"],
        "calibrated_sensor_token": calibration,
        "timestamp": entry.timestamp_us,
        "filename": entry.filename,
        "fileformat": "jpg" if entry.camera else "pcd",
        "is_key_frame": bool(entry.keyframe),
        "width": int(width),
        "height": int(height),
    }
