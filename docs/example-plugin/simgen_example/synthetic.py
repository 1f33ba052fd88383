"""Writes a synthetic drive for the reader: a level road, a parking lane and a raised footway."""

import sys
from pathlib import Path

import numpy as np

from simgen.log.poses import pose
from simgen_example.reader import COLUMNS, RINGS, TIMING

FRAMES, SPEED_M_S, SENSOR_HEIGHT_M = 6, 5.0, 1.8
PARKING_Y_M, KERB_Y_M, KERB_HEIGHT_M = -3.0, 4.0, 0.15
INTENSITY_OF_CLASS = np.array([0, 51, 102, 153], np.uint8)


def write_drive(folder: Path) -> None:
    ring, column = np.indices((RINGS, COLUMNS)).reshape(2, -1)
    down_rad = np.radians(np.linspace(30, 7.5, RINGS))[ring]
    azimuth_rad, offset_s = TIMING.azimuth_rad(column / COLUMNS), TIMING.offset_s(column / COLUMNS)
    forward, left = np.cos(down_rad) * [np.cos(azimuth_rad), np.sin(azimuth_rad)]
    down = np.sin(down_rad)

    to_kerb_m = KERB_Y_M / np.maximum(left, 1e-9)
    range_m = to_kerb_m.clip((SENSOR_HEIGHT_M - KERB_HEIGHT_M) / down, SENSOR_HEIGHT_M / down)
    points_m = range_m[:, None] * np.stack([forward, left, -down], axis=1)
    points_m[:, 0] += SPEED_M_S * offset_s  # deskewed
    label = np.select([range_m >= to_kerb_m, points_m[:, 1] < PARKING_Y_M], [3, 2], 1)

    folder.mkdir(parents=True, exist_ok=True)
    time_s = TIMING.period_s * np.arange(FRAMES)
    np.savez(
        folder / "drive.npz",
        time_s=time_s,
        world_from_lidar=[pose((SPEED_M_S * t, 0.0, SENSOR_HEIGHT_M)) for t in time_s],
        ego_from_lidar=pose((0.0, 0.0, SENSOR_HEIGHT_M)),
        full_scale=255,
    )
    for number in range(FRAMES):  # the street is the same all along, and so is every scan
        np.savez(
            folder / f"{number:06d}.npz",
            points_m=points_m,
            intensity=INTENSITY_OF_CLASS[label],
            ring=ring,
            offset_s=offset_s,
            label=label,
        )


if __name__ == "__main__":
    write_drive(Path(sys.argv[1]) / "synthetic-street")
