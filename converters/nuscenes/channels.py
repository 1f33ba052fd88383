"""Each sensor's chain of sample_data rows in one scene, with their poses and calibrations."""

from collections import defaultdict
from typing import NamedTuple

from simgen.arrays import Floats
from simgen.log.camera import Camera

from .cameras import calibration_of
from .conventions import LIDAR, pose_fields
from .rows import Spool, links, token
from .tables import Row


class Datum(NamedTuple):
    sample: str
    timestamp_us: int
    ego_values: Floats  # (7,), as `pose_values` orders them
    filename: str
    camera: Camera | None = None
    keyframe: bool = True


class Channels:
    """Rows wait here until the scene ends, as a link must pass over an image that is left out."""

    def __init__(self, scene: str, lidar_values: Floats) -> None:
        self._scene, self._lidar_values = scene, lidar_values
        self._chains: dict[str, list[Datum]] = defaultdict(list)

    def add(self, channel: str, datum: Datum) -> str:
        """Returns the row's token."""
        self._chains[channel].append(datum)
        return token(self._scene, channel, len(self._chains[channel]) - 1)

    def spool(self, spool: Spool) -> None:
        for channel, chain in self._chains.items():
            sensor, modality = token("sensor", channel), "lidar" if channel == LIDAR else "camera"
            spool.add("sensor", {"token": sensor, "channel": channel, "modality": modality})
            calibrations: dict[Camera | None, str] = {}  # a camera may share with a blank one
            tokens = [token(self._scene, channel, at) for at in range(len(chain))]
            for at, datum in enumerate(chain):
                if datum.camera not in calibrations:
                    own = token(self._scene, "calibration", channel, len(calibrations))
                    row = {"token": own, "sensor_token": sensor, **self._calibration(datum.camera)}
                    spool.add("calibrated_sensor", row)
                    calibrations[datum.camera] = own
                stamp = {"token": tokens[at], "timestamp": datum.timestamp_us}
                spool.add("ego_pose", stamp | pose_fields(datum.ego_values))
                spool.add("sample_data", _row(links(tokens, at), calibrations[datum.camera], datum))

    def _calibration(self, camera: Camera | None) -> Row:
        if camera is not None:
            return calibration_of(camera)
        return {**pose_fields(self._lidar_values), "camera_intrinsic": []}


def _row(linked: Row, calibration: str, datum: Datum) -> Row:
    width, height = datum.camera.size_px if datum.camera else (0, 0)
    return {
        **linked,
        "sample_token": datum.sample,
        "ego_pose_token": linked["token"],
        "calibrated_sensor_token": calibration,
        "timestamp": datum.timestamp_us,
        "filename": datum.filename,
        "fileformat": "jpg" if datum.camera else "pcd",
        "is_key_frame": bool(datum.keyframe),
        "width": int(width),
        "height": int(height),
    }
